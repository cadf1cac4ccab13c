package rig

import (
	"net"
	"sync"
)

// chosenLoss drops outgoing packets by what they hold, which a link beneath DTLS cannot see.
type chosenLoss struct {
	mu     sync.Mutex
	chosen func(packet []byte) bool
	lost   int
}

// Lose has the Direct stack drop the SCTP packets chosen, or none if that is nil. It returns how
// many have been dropped so far.
func (c *Connection) Lose(chosen func(packet []byte) bool) int {
	loss := &c.stack.(*directStack).loss
	loss.mu.Lock()
	defer loss.mu.Unlock()
	loss.chosen = chosen
	return loss.lost
}

func (l *chosenLoss) takes(packet []byte) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.chosen == nil || !l.chosen(packet) {
		return false
	}
	l.lost++
	return true
}

type lossyConn struct {
	net.Conn
	loss *chosenLoss
}

func (c lossyConn) Write(packet []byte) (int, error) {
	if c.loss.takes(packet) {
		return len(packet), nil
	}
	return c.Conn.Write(packet)
}
