package rawmedia

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/pmffplay/pmffplay/internal/pipeline"
)

const (
	wavHeaderSize = 44
	sampleSize    = 2
	// unknownSize stands in a header that cannot be put right afterwards, or whose
	// sizes overflow. Readers then go on to the end of the file.
	unknownSize = math.MaxUint32
)

// WriteWAV writes an audio track as 16-bit PCM, at the rate and with the channels
// of its first sound. If w is an io.WriterAt, the header gets the true sizes.
func WriteWAV(ctx context.Context, w io.Writer, source pipeline.Source, o Options) error {
	reader := pipeline.NewReader(source, pipeline.Options{Audio: o.Track, OnFault: o.OnFault})
	defer reader.Close()
	out := bufio.NewWriterSize(w, 1<<16)
	var first *pipeline.Sound
	var size int64
	var heard time.Duration // the end of the last sound that was not silence
	for {
		next, err := reader.Next(ctx)
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		s := next.Sound
		if err := o.reach(heard, s.Time+s.Duration); err != nil {
			return err
		}
		if s.PCM != nil {
			heard = s.Time + s.Duration
		}
		if first == nil {
			first = s
			_, _ = out.Write(wavHeader(s, unknownSize)) // an error would come again
		}
		if err := writeSound(out, s); err != nil {
			return err
		}
		size += s.Frames * int64(s.Channels) * sampleSize
	}
	if heard == 0 {
		return fmt.Errorf("%w: no sound is kept that can be decoded", ErrEmpty)
	}
	err := out.Flush()
	if file, ok := w.(io.WriterAt); ok && err == nil {
		_, err = file.WriteAt(wavHeader(first, size), 0)
	}
	return err
}

func wavHeader(s *pipeline.Sound, dataSize int64) []byte {
	const pcm, formatSize = 1, 16
	le, frameSize := binary.LittleEndian, s.Channels*sampleSize
	h := le.AppendUint32([]byte("RIFF"), uint32(min(dataSize+wavHeaderSize-8, unknownSize)))
	h = le.AppendUint32(append(h, "WAVEfmt "...), formatSize)
	h = le.AppendUint16(le.AppendUint16(h, pcm), uint16(s.Channels))
	h = le.AppendUint32(le.AppendUint32(h, uint32(s.Rate)), uint32(s.Rate*frameSize))
	h = le.AppendUint16(le.AppendUint16(h, uint16(frameSize)), 8*sampleSize)
	return le.AppendUint32(append(h, "data"...), uint32(min(dataSize, unknownSize)))
}

func writeSound(out *bufio.Writer, s *pipeline.Sound) (err error) {
	if s.PCM == nil {
		var silence [4096]byte
		for left := s.Frames * int64(s.Channels) * sampleSize; left > 0 && err == nil; left -= int64(len(silence)) {
			_, err = out.Write(silence[:min(left, int64(len(silence)))])
		}
		return err
	}
	data := out.AvailableBuffer()
	for _, v := range s.PCM {
		level := max(min(math.RoundToEven(float64(v)*(1<<15)), math.MaxInt16), math.MinInt16)
		data = binary.LittleEndian.AppendUint16(data, uint16(int16(level)))
	}
	_, err = out.Write(data)
	return err
}
