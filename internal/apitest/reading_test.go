package apitest

import (
	"bufio"
	"encoding/json"
	"io"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"
)

func TestReadNeverReportsMoreThanItsBufferHolds(t *testing.T) {
	const size = 40_000
	for name, read := range map[string]func(io.Reader) (int64, error){
		"Read":         func(r io.Reader) (int64, error) { n, err := r.Read(make([]byte, 1)); return int64(n), err },
		"io.ReadAll":   func(r io.Reader) (int64, error) { b, err := io.ReadAll(r); return int64(len(b)), err },
		"io.ReadFull":  func(r io.Reader) (int64, error) { n, err := io.ReadFull(r, make([]byte, 8)); return int64(n), err },
		"io.Copy":      func(r io.Reader) (int64, error) { return io.Copy(io.Discard, r) },
		"bufio":        func(r io.Reader) (int64, error) { _, err := bufio.NewReader(r).ReadByte(); return 0, err },
		"json.Decoder": func(r io.Reader) (int64, error) { return 0, json.NewDecoder(r).Decode(new(int)) },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p := newPair(t, 1, cleanLink)
				writeMany(t, openStream(t, p.a, 1), 1, size)
				s := acceptStream(t, p.b)
				n, err := read(s)
				require.Same(t, io.ErrShortBuffer, err)
				require.Zero(t, n)

				needed, _, _ := s.ReadSCTP(make([]byte, 1))
				require.Equal(t, size, needed)
				needed, _ = s.Read(nil)
				require.Equal(t, size, needed)
				readMany(t, s, 1, size)
			})
		})
	}
}
