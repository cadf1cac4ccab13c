package main

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"io"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/sctp/sctp/cmd/sctp/internal/progress"
	"github.com/sctp/sctp/datachannel"
)

const (
	fileChannels = 4
	blockSize    = 32 << 10
	chatInterval = 5 * time.Millisecond
)

// transfer sends the source over several channels and closes them, while chat carries small messages.
func (d *demo) transfer(ctx context.Context, chat channelEnds) error {
	var channels []channelEnds
	var writers []io.WriteCloser
	var readers []io.Reader
	var ids []uint16
	for i := range fileChannels {
		ends, err := d.open(ctx, "file "+strconv.Itoa(i+1), d.client.channels.Open)
		if err != nil {
			return err
		}
		channels, ids = append(channels, ends), append(ids, ends.client.ID())
		writers, readers = append(writers, ends.client), append(readers, ends.server)
	}
	d.say("opened", "\"chat\" on id %d, and %d channels for the file on ids %v", chat.client.ID(), fileChannels, ids)

	sent, received := newTally(), newTally()
	stopProgress := progress.Show(d.stderr, func(elapsed time.Duration) string {
		return fmt.Sprintf("received %s, %s", formatBytes(received.size.Load()), formatRate(received.size.Load(), elapsed))
	})
	var (
		start      = time.Now()
		elapsed    time.Duration
		roundTrips []time.Duration
		complete   = make(chan struct{})
	)
	err := parallel(ctx,
		func() error { return deal(io.TeeReader(d.source, sent), writers) },
		func() error {
			defer close(complete)
			err := gather(readers, received)
			elapsed = time.Since(start)
			return err
		},
		func() (err error) {
			roundTrips, err = chatUntil(complete, chat)
			return err
		},
		func() error { return awaitClosed(ctx, channels...) })
	stopProgress()
	if err != nil {
		return err
	}

	slices.Sort(roundTrips)
	size := received.size.Load()
	d.say("sent", "%s, %s in %s: %s", d.name, formatBytes(size), formatDuration(elapsed), formatRate(size, elapsed))
	d.say("chatted", "%d round trips meanwhile: median %s, slowest %s",
		len(roundTrips), formatDuration(roundTrips[len(roundTrips)/2]), formatDuration(slices.Max(roundTrips)))
	d.say("closed", "ids %v by stream reset, each after its last message", ids)
	if err := sent.match(received); err != nil {
		return err
	}
	d.say("verified", "SHA-256 %x", received.hash.Sum(nil))
	return nil
}

// tally counts and hashes what is written to it.
type tally struct {
	size atomic.Int64
	hash hash.Hash
}

func newTally() *tally { return &tally{hash: sha256.New()} }

func (t *tally) Write(p []byte) (int, error) {
	t.size.Add(int64(len(p)))
	return t.hash.Write(p)
}

func (t *tally) match(received *tally) error {
	if want, got := t.hash.Sum(nil), received.hash.Sum(nil); !bytes.Equal(want, got) {
		return fmt.Errorf("sent %d bytes with SHA-256 %x, but received %d with %x", t.size.Load(), want, received.size.Load(), got)
	}
	return nil
}

// deal gives each channel a block in turn, and closes them all behind the last.
func deal(source io.Reader, channels []io.WriteCloser) error {
	block := make([]byte, blockSize)
	for turn := 0; ; turn++ {
		n, err := io.ReadFull(source, block)
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil && !errors.Is(err, io.ErrUnexpectedEOF) {
			return err
		}
		if _, err := channels[turn%len(channels)].Write(block[:n]); err != nil {
			return err
		}
	}
	for _, channel := range channels {
		if err := channel.Close(); err != nil {
			return err
		}
	}
	return nil
}

// gather undoes deal. It returns when every channel has ended, one after the other.
func gather(channels []io.Reader, file io.Writer) error {
	block := make([]byte, blockSize)
	for turn, ended := 0, 0; ended < len(channels); turn++ {
		n, err := channels[turn%len(channels)].Read(block)
		switch {
		case errors.Is(err, io.EOF):
			ended++
		case err != nil:
			return err
		case ended > 0:
			return errors.New("a channel ended before its last message")
		default:
			if _, err := file.Write(block[:n]); err != nil {
				return err
			}
		}
	}
	return nil
}

// chatUntil sends small messages there and back, at least once, and returns how long each took.
func chatUntil(stop <-chan struct{}, chat channelEnds) (roundTrips []time.Duration, err error) {
	for {
		start, text := time.Now(), "message "+strconv.Itoa(len(roundTrips)+1)
		if err := tell(chat.client, chat.server, text); err != nil {
			return nil, err
		}
		if err := tell(chat.server, chat.client, "got "+text); err != nil {
			return nil, err
		}
		roundTrips = append(roundTrips, time.Since(start))
		select {
		case <-stop:
			return roundTrips, nil
		case <-time.After(chatInterval):
		}
	}
}

func tell(from, to *datachannel.Channel, text string) error {
	if err := from.WriteMessage([]byte(text), datachannel.Text); err != nil {
		return err
	}
	got := make([]byte, 100)
	n, kind, err := to.ReadMessage(got)
	if err == nil && (kind != datachannel.Text || string(got[:n]) != text) {
		err = fmt.Errorf("sent the text %q, but %v %q arrived", text, kind, got[:n])
	}
	return err
}
