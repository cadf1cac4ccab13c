package queue

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestSizeClassesFitAndWasteLittle(t *testing.T) {
	lastClass, lastCapacity := sizeClass(0)
	for size := 1; size <= 1<<largestBits; size++ {
		class, capacity := sizeClass(size)
		grew := size > lastCapacity
		if capacity < size || capacity > max(size+size/4, 1<<smallestBits) || class >= sizeClasses ||
			(grew && class != lastClass+1) || (!grew && class != lastClass) {
			t.Fatalf("size %d: class %d of %d bytes, after class %d of %d", size, class, capacity, lastClass, lastCapacity)
		}
		lastClass, lastCapacity = class, capacity
	}
}

func TestBuffersDoNotShareBytesAndComeBackClean(t *testing.T) {
	for _, pool := range []*Pool[int]{{}, {Slabs: true}} {
		for _, size := range []int{1, 100, 1000, 40_000, 1<<largestBits + 1} {
			for range 2 {
				var list List[int]
				for i := range 5 {
					b := pool.Copy(bytes.Repeat([]byte{byte(i)}, size))
					require.Zero(t, b.Meta)
					b.Meta = i + 1
					list.Push(b)
				}
				for i := range 5 {
					require.Equal(t, i+1, list.Front().Meta)
					b := list.Pop()
					require.True(t, bytes.Equal(bytes.Repeat([]byte{byte(i)}, size), b.Data))
					pool.Release(b)
				}
				require.Nil(t, list.Pop())
			}
		}
	}
}
