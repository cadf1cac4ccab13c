package sctp

import (
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// Every way to start an association must select the drop-in's behaviour. The rest of that
// behaviour is tested in the root module, which has the simulated network.
func TestBothEndsOutliveASilentPeerAndReportItsAbortAsPionDoes(t *testing.T) {
	for _, aborting := range []int{0, 1} {
		synctest.Test(t, func(t *testing.T) {
			near, far := net.Pipe()
			mute := &mutedConn{Conn: near, from: time.Now().Add(time.Second), until: time.Now().Add(time.Hour)}
			served := make(chan *Association)
			go func() {
				server, _ := Server(Config{NetConn: far})
				served <- server
			}()
			client, err := Client(Config{NetConn: mute})
			if err != nil {
				t.Fatal(err)
			}
			ends := []*Association{client, <-served}
			time.Sleep(2 * time.Hour)
			stream, err := ends[1-aborting].OpenStream(1, PayloadTypeWebRTCBinary)
			if err != nil {
				t.Fatal(err)
			}

			ends[aborting].Abort("bye")
			_, err = stream.Read(nil)
			if !errors.Is(err, ErrChunk) || !strings.Contains(err.Error(), "User Initiated Abort: bye") {
				t.Errorf("Read: %v", err)
			}
			for _, other := range []error{ErrResetPacketInStateNotExist, ErrPayloadDataStateNotExist, ErrShutdownNonEstablished, io.EOF} {
				if errors.Is(err, other) {
					t.Errorf("%v matches %v", err, other)
				}
			}
		})
	}
}

// mutedConn loses what is written for a time.
type mutedConn struct {
	net.Conn
	from, until time.Time
}

func (c *mutedConn) Write(packet []byte) (int, error) {
	if now := time.Now(); now.After(c.from) && now.Before(c.until) {
		return len(packet), nil
	}
	return c.Conn.Write(packet)
}
