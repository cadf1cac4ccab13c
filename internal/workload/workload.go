// Package workload runs bulk transfers and small messages over a simulated bottleneck, for any
// SCTP stack, and measures them from outside. Call it inside testing/synctest.
package workload

import (
	"errors"
	"io"
	"net"
	"sync"
	"time"

	"github.com/sctp/sctp/internal/netsim"
)

// Overhead is what IPv4, UDP and DTLS add to a packet.
const Overhead = 65

// Stream is what a workload needs of a stream.
type Stream interface {
	io.ReadWriter
	BufferedAmount() uint64
}

// Association is what a workload needs of an association.
type Association interface {
	io.Closer
	Open(id uint16) (Stream, error)
}

// Stack starts one end of an association.
type Stack func(conn net.Conn, client bool) (Association, error)

// Path is a bottleneck with the same properties both ways.
type Path struct {
	Rate    netsim.Rate
	RTT     time.Duration
	Queue   time.Duration
	Loss    float64
	Reorder float64 // the share of packets that are late by up to a quarter of the RTT
}

// Scene is a path, and the flows that share it.
type Scene struct {
	Forward, Back *netsim.Link

	path    Path
	flows   []*Flow
	done    chan struct{}
	workers sync.WaitGroup
}

// NewScene returns a scene whose random choices follow from seed.
func NewScene(seed uint64, path Path) *Scene {
	profile := netsim.Profile{
		Rate: path.Rate, Delay: path.RTT / 2, Queue: path.Queue, Overhead: Overhead,
		Loss: path.Loss, Reorder: path.Reorder, ReorderDelay: path.RTT / 4,
	}

	return &Scene{
		Forward: netsim.NewLink(2*seed, profile),
		Back:    netsim.NewLink(2*seed+1, profile),
		path:    path,
		done:    make(chan struct{}),
	}
}

// Connect adds an association, which carries nothing yet.
func (s *Scene) Connect(sender, receiver Stack) (*Flow, error) {
	near, far := netsim.Pipe(s.Forward, s.Back)
	flow := &Flow{scene: s, wire: &wireCounter{Conn: near}}
	served := make(chan error)
	go func() {
		var err error
		flow.Receiver, err = receiver(far, false)
		served <- err
	}()
	var err error
	if flow.Sender, err = sender(flow.wire, true); err != nil {
		_ = far.Close()
	}
	if err = errors.Join(err, <-served); err != nil {
		return nil, err
	}
	s.flows = append(s.flows, flow)

	return flow, nil
}

// Share runs the scene for a while, and returns the payload that each flow delivered in that
// time as a share of what the given raw rate carries.
func (s *Scene) Share(rate netsim.Rate, duration time.Duration) []float64 {
	shares := make([]float64, len(s.flows))
	for i, flow := range s.flows {
		shares[i] = -float64(flow.delivered.Load())
	}
	time.Sleep(duration)
	for i, flow := range s.flows {
		shares[i] = (shares[i] + float64(flow.delivered.Load())) / rate.Bytes(duration)
	}

	return shares
}

// Close ends every flow, and returns what went wrong in any of them before that.
func (s *Scene) Close() error {
	var err error
	for _, flow := range s.flows {
		err = errors.Join(err, flow.failure())
	}
	close(s.done)
	for _, flow := range s.flows {
		_ = flow.Sender.Close()
		_ = flow.Receiver.Close()
	}
	s.workers.Wait()

	return err
}

// every calls step at each interval until it fails or the scene ends.
func (s *Scene) every(interval time.Duration, step func() error) error {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		if err := step(); err != nil {
			return err
		}
		select {
		case <-ticker.C:
		case <-s.done:
			return nil
		}
	}
}
