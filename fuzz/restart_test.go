package fuzz

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/sctp/sctp"
)

// restart has the dialing end vanish and come back afresh (RFC 9260 §5.2.4). The other's streams
// and calls must all end, and its association must carry on.
func (w *world) restart() {
	const lastDuplicate = 20 * time.Second
	a, b := w.ends[0], w.ends[1]
	defer func() { _ = blocking(w, b.Close) }()
	w.logf("A vanishes")
	w.ending, w.restarting = true, true
	for _, addr := range a.addresses {
		w.network.setDown(addr, true)
	}
	_ = blocking(w, a.Close)
	w.heal()
	w.sleep(w.running, lastDuplicate)
	for _, addr := range a.addresses {
		w.network.setDown(addr, false)
	}

	var local []netip.AddrPort
	paths, _ := b.Paths()
	for _, path := range paths {
		if path.State != sctp.PathUnconfirmed { // from which an INIT starts another association
			local = append(local, path.Addr)
		}
	}
	if local == nil {
		return
	}
	remote, _ := b.LocalAddrs()
	a.hooks.Seed += 2
	var again *sctp.Association
	var err error
	if w.Block(func() { again, err = sctp.Dial(w.running, local, remote, forClient(a.options)...) }); err != nil {
		// An end that was swapping its only address has none to answer from.
		if !errors.Is(err, sctp.ErrPeerUnreachable) || len(remote) > 1 {
			w.failf("A dials again: %v", err)
		}
		return
	}
	defer func() { _ = blocking(w, again.Close) }()
	if w.await(w.callsReturned, w.readersFinished) && b.Err() == nil {
		w.useAfterRestart(again)
	}
}

func (w *world) useAfterRestart(again *sctp.Association) {
	a, b := w.ends[0], w.ends[1]
	handle, err := again.OpenStream(0, sctp.PayloadTypeWebRTCBinary)
	if err != nil {
		w.failf("OpenStream after the restart: %v", err)
		return
	}
	there, back := &message{size: 3000, reliable: true}, &message{size: 3000, reliable: true}
	a.adopt(handle).write(there, time.Time{})
	if s := b.open(0); s != nil {
		s.write(back, time.Time{})
	}
	w.await(func() error {
		if stats := b.Stats(); !there.read || !back.read || stats.BufferedAmount != 0 || stats.ReceiveWindow != stats.ReceiveBuffer {
			return fmt.Errorf("after the restart, B read: %v, A read: %v, and B has %+v", there.read, back.read, stats)
		}
		return nil
	})
}
