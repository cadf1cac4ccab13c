package tshark

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/internal/netsim"
	"github.com/sctp/sctp/internal/wire"
	"github.com/sctp/sctp/trace"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// Fields of tshark's.
const (
	chunk     = "sctp.chunk_type"
	parameter = "sctp.parameter_type"
	cause     = "sctp.cause_code"
	result    = "sctp.parameter_reconfig_response_result"
	gaps      = "sctp.sack_number_of_gap_blocks"
	repeats   = "sctp.sack_number_of_duplicated_tsns"
	dcep      = "rtcdc.message_type"
	checksum  = "sctp.checksum"

	checksumStatus = "sctp.checksum.status"
	severity       = "_ws.expert.severity"
	group          = "_ws.expert.group"
	complaint      = "_ws.expert.message"
	protocols      = "frame.protocols"
	direction      = "frame.packet_flags_direction"
	epochTime      = "frame.time_epoch"
)

// Values of those fields.
const (
	checksumGood    = 1
	severityWarning = 0x600000
	groupChecksum   = 0x1000000
	groupSequence   = 0x2000000
)

// frame is what tshark made of one packet: each field's values.
type frame map[string][]string

func (f frame) numbers(t *testing.T, field string) []uint64 {
	var numbers []uint64
	for _, text := range f[field] {
		n, err := strconv.ParseUint(text, 0, 64)
		require.NoError(t, err, field)
		numbers = append(numbers, n)
	}
	return numbers
}

func decode(t *testing.T, file []byte, algorithm string) []frame {
	fields := []string{
		chunk, parameter, cause, result, gaps, repeats, dcep, checksum,
		checksumStatus, severity, group, complaint, protocols, direction, epochTime,
	}
	args := []string{"-n", "-r", "-", "-o", "sctp.checksum:" + algorithm, "-T", "fields", "-E", "aggregator=|"}
	for _, field := range fields {
		args = append(args, "-e", field)
	}
	var stderr bytes.Buffer
	command := exec.CommandContext(t.Context(), "tshark", args...)
	command.Stdin, command.Stderr = bytes.NewReader(file), &stderr
	command.Env = append(os.Environ(), "WIRESHARK_CONFIG_DIR="+t.TempDir()) // not the user's preferences
	output, err := command.Output()
	require.NoError(t, err, "tshark: %s", &stderr)

	var frames []frame
	for line := range strings.Lines(string(output)) {
		f := frame{}
		for i, values := range strings.Split(strings.TrimSuffix(line, "\n"), "\t") {
			if values != "" {
				f[fields[i]] = strings.Split(values, "|")
			}
		}
		frames = append(frames, f)
	}
	return frames
}

// complaints leaves out remarks on sequence, which loss and repair rightly cause.
func complaints(t *testing.T, f frame, zeroChecksum bool) []string {
	var found []string
	excused := zeroChecksum && slices.Equal(f.numbers(t, checksum), []uint64{0})
	if !excused && !slices.Equal(f.numbers(t, checksumStatus), []uint64{checksumGood}) {
		found = append(found, "the checksum was not found good")
	}
	groups := f.numbers(t, group)
	for i, level := range f.numbers(t, severity) {
		if level >= severityWarning && groups[i] != groupSequence && (groups[i] != groupChecksum || !excused) {
			found = append(found, f[complaint][i])
		}
	}
	return found
}

func TestTsharkDecodesWhatWeSend(t *testing.T) {
	for name, s := range scenarios {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var w *world
			synctest.Test(t, func(t *testing.T) {
				w = newWorld(t)
				s.play(w)
				time.Sleep(time.Second) // for the last answers
			})
			algorithm := "CRC-32C"
			if s.adler {
				algorithm = "Adler-32"
			}
			require.NoError(t, w.recorder.Flush())
			frames := decode(t, w.file.Bytes(), algorithm)
			require.Len(t, frames, len(w.sent))

			seen := fieldValues{}
			for i, f := range frames {
				packet := w.sent[i]
				require.Empty(t, complaints(t, f, s.zeroChecksum), "packet %d, seed %d: %x", i+1, seed, packet)
				// A chunk quoted in an error cause is listed too.
				require.Subset(t, f.numbers(t, chunk), chunkTypes(packet), "packet %d, seed %d: %x", i+1, seed, packet)
				for field := range s.shows {
					seen[field] = append(seen[field], f.numbers(t, field)...)
				}
			}
			for field, values := range s.shows {
				assert.Subset(t, slices.Compact(slices.Sorted(slices.Values(seen[field]))), values, "%s, seed %d", field, seed)
			}
		})
	}
}

func TestTsharkShowsDirectionAndTime(t *testing.T) {
	var file bytes.Buffer
	var start time.Time
	synctest.Test(t, func(t *testing.T) {
		recorder := trace.NewWriter(&file)
		w := newWorld(t)
		w.conns[client], w.conns[server] = netsim.NewPair(seed, netsim.Profile{Delay: 12_345_678 * time.Nanosecond})
		start = time.Now()
		w.connect([]sctp.AssociationOption{sctp.WithPacketTap(recorder.Tap)}, nil)
		require.NoError(t, recorder.Flush())
	})

	var got []string
	for _, f := range decode(t, file.Bytes(), "CRC-32C") {
		got = append(got, fmt.Sprint(f[protocols], f.numbers(t, chunk), f.numbers(t, direction), f[epochTime]))
	}
	const inbound, outbound = 1, 2
	want := func(chunk, direction, nanoseconds int) string {
		return fmt.Sprintf("[sctp] [%d] [%d] [%d.%09d]", chunk, direction, start.Unix(), nanoseconds)
	}
	assert.Equal(t, []string{
		want(wire.ChunkInit, outbound, 0), want(wire.ChunkInitAck, inbound, 24_691_356),
		want(wire.ChunkCookieEcho, outbound, 24_691_356), want(wire.ChunkCookieAck, inbound, 49_382_712),
	}, got)
}

// The check above is worth something only if tshark does object to a bad packet.
func TestTsharkComplainsOfBadPackets(t *testing.T) {
	wrongChecksum := seal(1, item(wire.ChunkCookieAck<<8))
	wrongChecksum[8]++
	var file bytes.Buffer
	recorder := trace.NewWriter(&file)
	for _, packet := range [][]byte{
		wrongChecksum,
		seal(1, item(wire.ChunkSack<<8, u32(1))),
		seal(1, item(wire.ChunkReconfig<<8, item(13, u32(1)))),
	} {
		recorder.Tap(sctp.Outgoing, packet)
	}
	require.NoError(t, recorder.Flush())

	frames := decode(t, file.Bytes(), "CRC-32C")
	require.Len(t, frames, 3)
	for i, f := range frames {
		assert.NotEmpty(t, complaints(t, f, true), "packet %d", i+1)
	}
}
