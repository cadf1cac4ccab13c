package sctp

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestThePacerMakesUpForALateTimerButNotForAPause(t *testing.T) {
	const size, rate, rtt = 1000, 1e6, 100 * time.Millisecond // a packet a millisecond
	var p pacer
	burstAt := func(now instant) (packets int) {
		for ; p.readyAt(now) == 0; packets++ {
			p.sent(now, size, rate, rtt)
		}
		return packets
	}
	require.Equal(t, 3, burstAt(startOfTime))
	require.Equal(t, 2, burstAt(p.next), "on time")
	require.Equal(t, 2+6, burstAt(p.next.add(6*time.Millisecond)), "late")
	require.Equal(t, 2+10, burstAt(p.next.add(time.Second)), "very late")

	p.sent(p.next, size, rate, rtt) // the last that there was to send
	require.Equal(t, 3, burstAt(p.next.add(time.Second)), "after a pause")
}
