package apitest

import (
	"context"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/internal/netsim"
)

func (p *pair) cutLink(down bool) {
	p.connA.Out().SetDown(down)
	p.connB.Out().SetDown(down)
}

func writeMany(t *testing.T, s *sctp.Stream, count, size int) {
	t.Helper()
	message := make([]byte, size)
	for range count {
		_, err := s.Write(message)
		require.NoError(t, err)
	}
}

func readMany(t *testing.T, s *sctp.Stream, count, size int) {
	t.Helper()
	buffer := make([]byte, size)
	for range count {
		n, err := s.Read(buffer)
		require.NoError(t, err)
		require.Equal(t, size, n)
	}
}

func requireTimeout(t *testing.T, err error) {
	t.Helper()
	var netErr net.Error
	require.ErrorAs(t, err, &netErr)
	require.True(t, netErr.Timeout())
	require.ErrorIs(t, err, os.ErrDeadlineExceeded)
	require.ErrorIs(t, err, context.DeadlineExceeded)
}

func TestWritesQueueUpTo64MiBAndThenWaitForRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, 1, cleanLink)
		s := openStream(t, p.a, 1)
		p.cutLink(true)
		began := time.Now()
		writeMany(t, s, 1024, 64<<10)
		require.Zero(t, time.Since(began))

		require.NoError(t, s.SetWriteDeadline(time.Now().Add(time.Second)))
		_, err := s.Write([]byte{1})
		requireTimeout(t, err)
		require.Equal(t, 64<<20, p.a.BufferedAmount())
		_, err = s.WriteSCTP([]byte{2}, sctp.PayloadTypeWebRTCDCEP)
		require.NoError(t, err, "a channel's control message does not wait")

		p.cutLink(false)
		require.NoError(t, s.SetWriteDeadline(time.Time{}))
		writeMany(t, s, 1, 1)
	})
}

func TestABlockingWriteThatTimesOutLeavesNoHole(t *testing.T) {
	inBothFormats(t, 1, func(t *testing.T, seed uint64, format sctp.ClientOption) {
		p := newPair(t, seed, cleanLink, format, sctp.WithBlockWrite(true), sctp.WithMaxReceiveBufferSize(8000))
		s := openStream(t, p.a, 1)
		var accepted [][]byte
		write := func(patience time.Duration) error {
			message := append(make([]byte, 999), byte(len(accepted)))
			require.NoError(t, s.SetWriteDeadline(time.Now().Add(patience)))
			_, err := s.Write(message)
			if err == nil {
				accepted = append(accepted, message)
			}
			return err
		}
		requireTimeout(t, write(-1))
		for write(5*time.Second) == nil {
			require.Less(t, len(accepted), 14)
		}
		require.LessOrEqual(t, p.a.BufferedAmount(), 2000)

		read := make(chan [][]byte)
		reader := openStream(t, p.b, 1)
		go func() {
			messages, _ := readToEOF(reader)
			read <- messages
		}()
		for range 50 {
			require.NoError(t, write(time.Minute))
		}
		require.NoError(t, s.Close())
		require.Equal(t, accepted, <-read)
	})
}

func TestSizeLimitsLeaveTheStreamUsable(t *testing.T) {
	inBothFormats(t, 1, func(t *testing.T, seed uint64, format sctp.ClientOption) {
		p := newPair(t, seed, cleanLink, format)
		s, reader := openStream(t, p.a, 1), openStream(t, p.b, 1)
		writeMany(t, s, 1, 65536)
		_, err := s.Write(make([]byte, 65537))
		require.ErrorIs(t, err, sctp.ErrOutboundPacketTooLarge)
		writeMany(t, s, 1, 0)
		p.a.SetMaxMessageSize(65537)
		writeMany(t, s, 1, 65537)

		size, ppi, err := reader.ReadSCTP(make([]byte, 65535))
		require.ErrorIs(t, err, io.ErrShortBuffer)
		require.Equal(t, 65536, size)
		require.Equal(t, sctp.PayloadTypeWebRTCBinary, ppi)
		readMany(t, reader, 1, 65536)
		readMany(t, reader, 1, 65537)
	})
}

func TestAReadDeadlineCanBeMovedWhileTheReadWaits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, 1, cleanLink)
		s := openStream(t, p.a, 1)
		for _, moved := range []time.Duration{time.Second, 10 * time.Second} {
			began := time.Now()
			require.NoError(t, s.SetDeadline(began.Add(5*time.Second)))
			time.AfterFunc(time.Millisecond, func() { _ = s.SetReadDeadline(began.Add(moved)) })
			_, err := s.Read(nil)
			requireTimeout(t, err)
			require.ErrorIs(t, err, sctp.ErrReadDeadlineExceeded)
			require.Equal(t, moved, time.Since(began))
		}
		require.NoError(t, s.SetReadDeadline(time.Time{}))
		writeMany(t, openStream(t, p.b, 1), 1, 10)
		readMany(t, s, 1, 10)
	})
}

func TestAStalledReaderClosesTheWindowAndTheAssociationLives(t *testing.T) {
	inBothFormats(t, 1, func(t *testing.T, seed uint64, format sctp.ClientOption) {
		for _, loseUpdate := range []bool{false, true} {
			p := newPair(t, seed, cleanLink, format, sctp.WithMaxReceiveBufferSize(100_000))
			writeMany(t, openStream(t, p.a, 1), 300, 1000)
			time.Sleep(10 * time.Second)
			taken := p.a.BufferedAmount()
			require.InDelta(t, 200_000, taken, 2000)
			time.Sleep(10 * time.Minute)
			require.Equal(t, taken, p.a.BufferedAmount(), "probes are refused")
			require.Zero(t, p.b.Stats().ReceiveWindow)

			reader := openStream(t, p.b, 1)
			p.connB.Out().SetDown(loseUpdate)
			readMany(t, reader, 100, 1000)
			synctest.Wait()
			p.connB.Out().SetDown(false)
			began := time.Now()
			readMany(t, reader, 200, 1000)
			if loseUpdate {
				require.Less(t, time.Since(began), 4*time.Second)
			} else {
				require.Less(t, time.Since(began), 400*time.Millisecond)
			}
		}
	})
}

func TestAFullWindowBehindOneLostChunkResumes(t *testing.T) {
	inBothFormats(t, 1, func(t *testing.T, seed uint64, format sctp.ClientOption) {
		p := newPair(t, seed, cleanLink, format, sctp.WithMaxReceiveBufferSize(20_000))
		healAt := time.Now().Add(2 * time.Second)
		p.connA.Out().SetFilter(func(packet []byte) bool { return len(packet) < 1100 || time.Now().After(healAt) })
		s := openStream(t, p.a, 1)
		writeMany(t, s, 1, 1100)
		writeMany(t, s, 2000, 30)
		reader := openStream(t, p.b, 1)
		readMany(t, reader, 1, 1100)
		readMany(t, reader, 2000, 30)
	})
}

func TestMessagesLargerThanTheWindowArriveOnManyStreamsAtOnce(t *testing.T) {
	lossy := cleanLink
	lossy.Loss = 0.02
	inBothFormats(t, 1, func(t *testing.T, seed uint64, format sctp.ClientOption) {
		for _, window := range []uint32{1500, 16_000, 100_000} {
			p := newPair(t, seed, lossy, format, sctp.WithMaxReceiveBufferSize(window))
			go echoStreams(p.b)
			sent := randomBytes(rand.New(rand.NewPCG(seed, 0)), 60_000)
			echoes := make(chan [][]byte)
			for id := range uint16(6) {
				s := openStream(t, p.a, id)
				_, err := s.Write(sent)
				require.NoError(t, err)
				require.NoError(t, s.Close())
				require.NoError(t, s.SetReadDeadline(time.Now().Add(time.Minute)))
				go func() {
					messages, _ := readToEOF(s)
					echoes <- messages
				}()
			}
			for range 6 {
				require.Equal(t, [][]byte{sent}, <-echoes, "window %d", window)
			}
		}
	})
}

func TestAMessageBeyondTheReassemblyLimitAbortsAndNamesIt(t *testing.T) {
	inBothFormats(t, 1, func(t *testing.T, seed uint64, format sctp.ClientOption) {
		p := newPair(t, seed, cleanLink, format, sctp.WithMaxMessageSize(1<<20),
			sctp.WithMaxReceiveBufferSize(64<<10), sctp.WithMaxReassemblySize(256<<10))
		s, reader := openStream(t, p.a, 1), openStream(t, p.b, 1)
		writeMany(t, s, 1, 256<<10)
		readMany(t, reader, 1, 256<<10)
		writeMany(t, s, 1, 300<<10)
		_, err := reader.Read(nil)
		require.ErrorContains(t, err, "262144 bytes (WithMaxReassemblySize)")
		<-p.a.Done()
		var abort *sctp.AbortError
		require.ErrorAs(t, p.a.Err(), &abort)
		require.True(t, abort.Remote)
	})
}

func TestASlowAcceptLosesNoStreamAndNoMessage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, 1, cleanLink)
		const streams = 3000
		for id := range uint16(streams) {
			s := openStream(t, p.a, id)
			writeMany(t, s, 1, 1+int(id%100))
			require.NoError(t, s.Close())
		}
		time.Sleep(time.Minute)
		require.NoError(t, p.a.Shutdown(t.Context()))
		seen := map[uint16]bool{}
		for range streams {
			s, err := p.b.AcceptStream()
			require.NoError(t, err)
			messages, err := readToEOF(s)
			require.NoError(t, err)
			require.Equal(t, [][]byte{make([]byte, 1+s.StreamIdentifier()%100)}, messages)
			seen[s.StreamIdentifier()] = true
		}
		require.Len(t, seen, streams)
		_, err := p.b.AcceptStream()
		require.Equal(t, io.EOF, err)
	})
}

func TestCloseReadFreesTheWindowForOtherStreams(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, 1, cleanLink, sctp.WithMaxReceiveBufferSize(50_000))
		writeMany(t, openStream(t, p.a, 1), 200, 1000)
		time.Sleep(time.Second)
		writeMany(t, openStream(t, p.a, 2), 100, 1000)
		unwanted := openStream(t, p.b, 1)
		require.NoError(t, unwanted.CloseRead())
		readMany(t, openStream(t, p.b, 2), 100, 1000)
		_, err := unwanted.Read(nil)
		require.ErrorIs(t, err, sctp.ErrStreamClosed)
		time.Sleep(time.Second)
		require.Zero(t, p.a.BufferedAmount())
		require.Equal(t, 50_000, p.b.Stats().ReceiveWindow)
	})
}

func TestDataFlowsWithin5sOfTheEndOfAnOutage(t *testing.T) {
	for _, control := range []sctp.CongestionControl{sctp.CongestionBBR, sctp.CongestionCUBIC, sctp.CongestionReno} {
		t.Run(control.String(), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p := newPair(t, 1, cleanLink, sctp.WithCongestionControl(control))
				s, reader := openStream(t, p.a, 1), openStream(t, p.b, 1)
				for _, outage := range []time.Duration{time.Second, 17 * time.Second, time.Minute, time.Minute} {
					p.cutLink(true)
					writeMany(t, s, 100, 1000)
					time.Sleep(outage)
					p.cutLink(false)
					began := time.Now()
					readMany(t, reader, 100, 1000)
					require.Less(t, time.Since(began), 5*time.Second, "after %v", outage)
				}
			})
		})
	}
}

func TestAPeerThatIsGoneFailsEveryBlockedCallWithin3Minutes(t *testing.T) {
	for _, delay := range []time.Duration{0, 15 * time.Millisecond, 600 * time.Millisecond} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t, 1, netsim.Profile{Delay: delay}, sctp.WithSendBufferSize(1000))
			p.cutLink(true)
			began := time.Now()
			for _, err := range collect(blockedCalls(t, p.a)) {
				require.ErrorIs(t, err, sctp.ErrPeerUnreachable)
			}
			require.Less(t, time.Since(began), 3*time.Minute)
		})
	}
}

func TestLargeMessagesOfALegalSizeNeverAddUpToAnAbort(t *testing.T) {
	const mib = 1 << 20
	link := netsim.Profile{Rate: 200 * netsim.Mbps, Delay: 25 * time.Millisecond, Queue: 50 * time.Millisecond}
	for _, sizes := range [][]int{{15 * mib, 15 * mib}, {16 * mib, 2 * mib, mib / 2}} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t, 1, link, sctp.WithMaxMessageSize(16*mib))
			results := make(chan error, len(sizes))
			for id, size := range sizes {
				in := openStream(t, p.b, uint16(id))
				go func() { _, err := in.Read(make([]byte, size)); results <- err }()
				writeMany(t, openStream(t, p.a, uint16(id)), 1, size)
				time.Sleep(750 * time.Millisecond / time.Duration(len(sizes)-1)) // the window grows meanwhile
			}
			for range sizes {
				require.NoError(t, <-results, "sizes %v", sizes)
			}
		})
	}
}

// Each answer then comes too soon for the retransmission that drew it.
func TestAFlightThatIsLostWhileThePathGetsShorterIsRepairedAtOnce(t *testing.T) {
	for _, after := range []time.Duration{25 * time.Millisecond, 24 * time.Millisecond, 10 * time.Millisecond, time.Millisecond} {
		for _, outage := range []time.Duration{60 * time.Millisecond, 130 * time.Millisecond, time.Second} {
			synctest.Test(t, func(t *testing.T) {
				p := newPair(t, 1, netsim.Profile{Rate: 50 * netsim.Mbps, Delay: 25 * time.Millisecond, Queue: 50 * time.Millisecond})
				out, in := openStream(t, p.a, 1), openStream(t, p.b, 1)
				writeMany(t, out, 1000, 1100)
				readMany(t, in, 1000, 1100)
				time.Sleep(200 * time.Millisecond)

				p.connA.Out().SetDown(true)
				writeMany(t, out, 200, 1100)
				time.Sleep(outage)
				p.connA.Out().Update(func(link *netsim.Profile) { link.Down, link.Delay = false, after })
				p.connB.Out().Update(func(link *netsim.Profile) { link.Delay = after })
				back := time.Now()
				readMany(t, in, 200, 1100)
				require.Less(t, time.Since(back), 2*time.Second, "an outage of %v, and then a delay of %v", outage, after)
			})
		}
	}
}
