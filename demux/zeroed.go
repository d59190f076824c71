package demux

import (
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/internal/zeros"
	"github.com/pmffplay/pmffplay/pmff"
)

// The shortest runs of zeros that stand for loss.
const (
	// Emulation prevention keeps even three out of a NAL unit, but some encoders pad with a few.
	nalRun = 40
	// Arithmetic coders can emit hundreds, and so can the filling of AAC.
	codedRun = 520
	// Sound may be all padding but for its start.
	soundStart = 8
	// checkedRun makes it worth while to verify a frame's checksum.
	checkedRun = 16
)

// appendZeroed adds to holes the runs of zeros that a healthy sample cannot have,
// for a source with no map. The sample is the range r of w.
func (c *codec) appendZeroed(holes []pmff.Range, w *window, r pmff.Range) []pmff.Range {
	n, size, data := len(holes), r.Len(), w.bytes(r)
	start := zeros.Leading(data)
	switch {
	case c.Encrypted || c.Codec == "" || len(data) == 0:
		return holes
	case c.NALLengthSize > 0:
		holes = zeros.Append(holes, data, 0, nalRun)
	case c.Width > 0:
		holes = zeros.Append(holes, data, 0, codedRun)
	case c.Codec == "aac":
		holes = zeros.Append(holes, data[:len(data)-zeros.Trailing(data)], 0, codedRun)
	case c.Codec == "flac" || c.Codec == "ac3" || c.Codec == "eac3":
		if holes = zeros.Append(holes, data, 0, checkedRun); len(holes) > n && checksumHolds(c.Codec, data) {
			holes = holes[:n]
		}
	}
	if start >= soundStart || (start > 0 && start >= c.NALLengthSize && w.zeros(r.Start-overhang)) {
		holes = append(holes, pmff.Range{End: int64(start)})
	}
	if data[len(data)-1] == 0 && w.zeros(r.End) {
		holes = append(holes, pmff.Range{Start: size - int64(zeros.Trailing(data)), End: size})
	}
	if len(holes) > 1 && len(holes) > n {
		return append(holes[:0], ranges.Of(holes...)...)
	}
	return holes
}

// checksumHolds verifies a sample of FLAC, AC-3 or E-AC-3. Each of their frames ends
// in a CRC of the same polynomial, over all of it but the latter two's sync word.
func checksumHolds(codec string, data []byte) bool {
	if codec == "flac" {
		return crc16(data) == 0
	}
	for len(data) >= 6 {
		size := len(data)
		if enhanced := data[5]>>3 > 10; enhanced {
			size = 2 * (int(data[2]&7)<<8 | int(data[3]) + 1)
		} else if codec == "eac3" {
			return true // it has an AC-3 core, whose length is not written out
		}
		if size < 6 || size > len(data) || crc16(data[2:size]) != 0 {
			return false
		}
		data = data[size:]
	}
	return len(data) == 0
}

func crc16(data []byte) (sum uint16) {
	for _, b := range data {
		sum = sum<<8 ^ crcTable[byte(sum>>8)^b]
	}
	return sum
}

var crcTable = func() (table [256]uint16) {
	const polynomial = 0x8005
	for i := range table {
		sum := uint16(i) << 8
		for range 8 {
			sum = sum<<1 ^ polynomial*(sum>>15)
		}
		table[i] = sum
	}
	return table
}()
