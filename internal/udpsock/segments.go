package udpsock

// The most that the kernel segments in one call.
const (
	// MaxBatchPackets is UDP_MAX_SEGMENTS of the oldest kernels that have GSO.
	MaxBatchPackets = 64
	// MaxBatchBytes is the largest UDP payload of IPv4.
	MaxBatchBytes = 65507
)

// segmentRun counts the leading packets that GSO can send together: all of one size, but
// for a last one that may be shorter. An empty packet would vanish, so it goes alone.
func segmentRun(packets [][]byte) int {
	size := len(packets[0])
	count, total := 1, size
	for count < min(len(packets), MaxBatchPackets) {
		next := len(packets[count])
		if next == 0 || next > size || total+next > MaxBatchBytes {
			break
		}
		count++
		total += next
		if next < size {
			break
		}
	}
	return count
}
