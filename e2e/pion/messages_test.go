package pion

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

const (
	maxMessage   = 64 << 10
	smallMessage = 2000
)

// numbered returns count messages that name their tag and place, and take the sizes in turn.
func numbered(tag string, count int, sizes ...int) []string {
	messages := make([]string, count)
	for i := range messages {
		unit, size := fmt.Sprintf("%d of %s;", i, tag), sizes[i%len(sizes)]
		messages[i] = strings.Repeat(unit, size/len(unit)+1)[:size]
	}
	return messages
}

func writeAll(w io.Writer, messages []string) error {
	for _, m := range messages {
		if _, err := io.WriteString(w, m); err != nil {
			return err
		}
	}
	return nil
}

// readAll returns the messages up to io.EOF.
func readAll(r io.Reader) ([]string, error) {
	var messages []string
	buf := make([]byte, smallMessage)
	for {
		n, err := r.Read(buf)
		if errors.Is(err, io.ErrShortBuffer) && len(buf) < maxMessage {
			buf = make([]byte, maxMessage)
			continue
		}
		if err == io.EOF {
			return messages, nil
		}
		if err != nil {
			return messages, err
		}
		messages = append(messages, string(buf[:n]))
	}
}

// echo sends back each small message, and closes at the end of them.
func echo(s io.ReadWriteCloser) {
	defer s.Close()
	buf := make([]byte, smallMessage)
	for {
		n, err := s.Read(buf)
		if err != nil {
			return
		}
		if _, err := s.Write(buf[:n]); err != nil {
			return
		}
	}
}

// serveEcho echoes on every stream until the association ends.
func serveEcho(e end) {
	for {
		s, err := e.acceptStream()
		if err != nil {
			return
		}
		go echo(s)
	}
}

// roundTrip opens the id, writes the messages, closes, and reads their echo up to io.EOF.
func roundTrip(e end, id uint16, messages []string) error {
	s, err := e.openStream(id)
	if err != nil {
		return err
	}
	if err := errors.Join(writeAll(s, messages), s.Close()); err != nil {
		return err
	}
	echoed, err := readAll(s)
	if err == nil && !slices.Equal(echoed, messages) {
		err = fmt.Errorf("stream %d: sent %.24q, and the echo was %.24q", id, messages, echoed)
	}
	return err
}
