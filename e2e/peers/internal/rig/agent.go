// Package rig connects two WebRTC stacks, each in a process of its own, over a link of package wire.
package rig

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync"
	"time"

	"github.com/sctp/sctp/e2e/peers/internal/protocol"
)

// exitGrace is how long an agent has to exit after its input ends.
const exitGrace = 2 * time.Second

// Agent is a process that runs one stack, for any number of connections at once.
type Agent struct {
	process *exec.Cmd
	exited  chan struct{}

	inputMu sync.Mutex
	input   io.WriteCloser

	mu        sync.Mutex
	listeners map[int]func(protocol.Event)
	last      int
}

// Start runs an agent.
func Start(program string, arguments ...string) (*Agent, error) {
	process := exec.Command(program, arguments...)
	process.Stderr = os.Stderr
	input, err := process.StdinPipe()
	if err != nil {
		return nil, err
	}
	output, err := process.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := process.Start(); err != nil {
		return nil, err
	}
	a := &Agent{process: process, exited: make(chan struct{}), input: input, listeners: map[int]func(protocol.Event){}}
	go a.dispatch(output)
	return a, nil
}

// Stop ends the process. It fails if the process had ended by itself.
func (a *Agent) Stop() error {
	select {
	case <-a.exited:
		return errors.Join(fmt.Errorf("%s ended early", a.process), a.process.Process.Kill(), a.process.Wait())
	default:
	}
	err := a.input.Close()
	defer time.AfterFunc(exitGrace, func() { _ = a.process.Process.Kill() }).Stop()
	<-a.exited
	// How a stack tears itself down is not under test.
	_ = a.process.Wait()
	return err
}

func (a *Agent) dispatch(output io.Reader) {
	defer close(a.exited)
	for events := json.NewDecoder(output); ; {
		var event protocol.Event
		if events.Decode(&event) != nil {
			return
		}
		a.mu.Lock()
		listener := a.listeners[event.Connection]
		a.mu.Unlock()
		if listener != nil {
			listener(event)
		}
	}
}

// listen returns the number for a new connection, whose events go to the listener.
func (a *Agent) listen(listener func(protocol.Event)) int {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.last++
	a.listeners[a.last] = listener
	return a.last
}

func (a *Agent) forget(connection int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	delete(a.listeners, connection)
}

func (a *Agent) tell(command protocol.Command) error {
	a.inputMu.Lock()
	defer a.inputMu.Unlock()
	return json.NewEncoder(a.input).Encode(command)
}
