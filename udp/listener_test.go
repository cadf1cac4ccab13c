package udp

import (
	"net"
	"os"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// settle returns once the listener has dealt with every packet sent before.
func settle(t *testing.T, dialed, accepted *Conn) {
	t.Helper()
	send(t, dialed, "settle")
	require.Equal(t, "settle", receive(t, accepted))
}

func TestEachPeerGetsItsOwnPackets(t *testing.T) {
	l := listen(t, ListenConfig{})
	var dialed, accepted [50]*Conn
	for i := range dialed {
		dialed[i], accepted[i] = connect(t, l)
	}
	for i := range dialed {
		send(t, dialed[i], strconv.Itoa(i))
	}
	for i := range dialed {
		send(t, accepted[i], receive(t, accepted[i]))
		assert.Equal(t, strconv.Itoa(i), receive(t, dialed[i]))
	}
}

func TestFilterChoosesTheFirstPacket(t *testing.T) {
	l := listen(t, ListenConfig{AcceptFilter: func(packet []byte) bool { return string(packet) == "hello" }})
	send(t, dial(t, l.Addr()), "noise")
	dialed := dial(t, l.Addr())
	require.NoError(t, dialed.WritePackets([][]byte{[]byte("noise"), []byte("hello"), []byte("later")}))
	accepted := accept(t, l)
	assert.Equal(t, dialed.LocalAddr(), accepted.RemoteAddr())
	assert.Equal(t, "hello", receive(t, accepted))
	assert.Equal(t, "later", receive(t, accepted))
}

func TestPeersBeyondTheBacklogMustTryAgain(t *testing.T) {
	l := listen(t, ListenConfig{Backlog: 1})
	dialed, accepted := connect(t, l)
	first, second := dial(t, l.Addr()), dial(t, l.Addr())
	send(t, first, "first")
	send(t, second, "dropped")
	settle(t, dialed, accepted)

	assert.Equal(t, "first", receive(t, accept(t, l)))
	send(t, second, "again")
	assert.Equal(t, "again", receive(t, accept(t, l)))
}

func TestAddressCanReturnAfterItsConnIsClosed(t *testing.T) {
	l := listen(t, ListenConfig{})
	dialed, accepted := connect(t, l)
	require.NoError(t, accepted.Close())
	send(t, dialed, "back")
	assert.Equal(t, "back", receive(t, accept(t, l)))
}

func TestStalledReaderDoesNotHoldUpOthers(t *testing.T) {
	l := listen(t, ListenConfig{})
	dialed, accepted := connect(t, l)
	flooder, _ := connect(t, l)
	for range 4 * acceptedBatches {
		require.NoError(t, flooder.WritePackets([][]byte{make([]byte, 9000), make([]byte, 9000), make([]byte, 9000)}))
		settle(t, dialed, accepted)
	}
}

func TestInboxIsBounded(t *testing.T) {
	expired := make(chan struct{})
	close(expired)
	kept := func(size int, accepted bool) (count int) {
		in := newInbox(nil)
		if accepted {
			in.accept()
		}
		packets := [][]byte{make([]byte, size)}
		for range 50000 {
			in.put(packets)
		}
		for {
			packets, err := in.receive(expired)
			if err != nil {
				require.ErrorIs(t, err, os.ErrDeadlineExceeded)
				return count
			}
			count += len(packets)
		}
	}
	assert.Equal(t, 64, kept(1024, false))
	assert.Equal(t, 4096, kept(1024, true))
	assert.Equal(t, 32768, kept(0, true))
}

func TestAcceptedConnsOutliveTheListener(t *testing.T) {
	l := listen(t, ListenConfig{})
	dialed, accepted := connect(t, l)
	send(t, dial(t, l.Addr()), "never accepted")
	settle(t, dialed, accepted)

	require.NoError(t, l.Close())
	_, err := l.Accept()
	require.ErrorIs(t, err, net.ErrClosed)
	require.ErrorIs(t, l.Close(), net.ErrClosed)
	send(t, dial(t, l.Addr()), "too late")
	settle(t, dialed, accepted)

	require.NoError(t, accepted.Close())
	require.ErrorIs(t, l.socket.Close(), net.ErrClosed, "the last conn closes the socket")
}

func TestCloseEndsABlockedAccept(t *testing.T) {
	l := listen(t, ListenConfig{})
	result := make(chan error)
	go func() {
		_, err := l.Accept()
		result <- err
	}()
	require.NoError(t, l.Close())
	require.ErrorIs(t, <-result, net.ErrClosed)
}

func TestSocketFailureReachesEveryCaller(t *testing.T) {
	l := listen(t, ListenConfig{})
	_, accepted := connect(t, l)
	read := blockedRead(accepted)
	require.NoError(t, l.socket.Close())
	require.ErrorIs(t, <-read, net.ErrClosed)
	_, err := l.Accept()
	require.ErrorIs(t, err, net.ErrClosed)
}
