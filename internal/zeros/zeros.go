// Package zeros finds the runs of zero bytes that stand for loss in a file with
// no loss map.
package zeros

import (
	"encoding/binary"

	"github.com/pmffplay/pmffplay/pmff"
)

// Append appends to dst the runs of at least shortest zeros in data, whose first
// byte is at base. shortest is 16 or more. It looks at only one word in every
// stretch of that length, so it runs at nearly the speed of memory.
func Append(dst []pmff.Range, data []byte, base int64, shortest int) []pmff.Range {
	stride := shortest - 7
	for i := 0; i+8 <= len(data); i += stride {
		if binary.LittleEndian.Uint64(data[i:]) != 0 {
			continue
		}
		start := i - Trailing(data[:i])
		end := i + Leading(data[i:])
		if end-start >= shortest {
			dst = append(dst, pmff.Range{Start: base + int64(start), End: base + int64(end)})
		}
		i = end - stride
	}
	return dst
}

// Leading counts the zeros that data starts with.
func Leading(data []byte) (n int) {
	for n+8 <= len(data) && binary.LittleEndian.Uint64(data[n:]) == 0 {
		n += 8
	}
	for n < len(data) && data[n] == 0 {
		n++
	}
	return n
}

// Trailing counts the zeros that data ends with.
func Trailing(data []byte) (n int) {
	for n < len(data) && data[len(data)-1-n] == 0 {
		n++
	}
	return n
}
