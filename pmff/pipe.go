package pmff

import (
	"context"
	"errors"
	"io"
	"sync"
)

const pipeBlock = 64 << 10

// Pipe is a Growing storage in bounded memory, for live input: one goroutine
// writes a file into it, and a File made by New reads it. The File frees what its
// reader has released.
//
// Write blocks while the Pipe is full. If the reader then asks for more all the
// same, the older half is dropped and shows as holes, so neither side can stall
// the other for good.
type Pipe struct {
	mu      sync.Mutex
	changed chan struct{} // closed and replaced at every change
	blocks  [][]byte      // blocks[0] starts at first
	spare   [][]byte
	first   int64
	size    int64
	limit   int64
	err     error // set by Close
}

// NewPipe returns a Pipe that holds about limit bytes, which should be room for
// several segments.
func NewPipe(limit int) *Pipe {
	return &Pipe{limit: int64(max(limit, 4*pipeBlock)), changed: make(chan struct{})}
}

func (p *Pipe) signal() {
	close(p.changed)
	p.changed = make(chan struct{})
}

func (p *Pipe) full() bool { return p.size-p.first >= p.limit }

// Write appends data. It returns io.ErrClosedPipe once the Pipe or its File is closed.
func (p *Pipe) Write(data []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	defer p.signal()
	for n := 0; n < len(data); {
		if p.err != nil {
			return n, io.ErrClosedPipe
		}
		if p.full() {
			p.signal()
			changed := p.changed
			p.mu.Unlock()
			<-changed
			p.mu.Lock()
			continue
		}
		if p.size%pipeBlock == 0 {
			p.blocks = append(p.blocks, p.block())
		}
		k := copy(p.blocks[len(p.blocks)-1][p.size%pipeBlock:], data[n:])
		n, p.size = n+k, p.size+int64(k)
	}
	return len(data), nil
}

func (p *Pipe) block() (b []byte) {
	if n := len(p.spare); n > 0 {
		b, p.spare = p.spare[n-1], p.spare[:n-1]
		return b
	}
	return make([]byte, pipeBlock)
}

// Close ends the input. What was written can still be read.
func (p *Pipe) Close() error { return p.CloseWithError(nil) }

// CloseWithError ends the input, and makes the reader get err in place of io.EOF.
// Only the first call has an effect.
func (p *Pipe) CloseWithError(err error) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err == nil {
		err = io.EOF
	}
	if p.err == nil {
		p.err = err
		p.signal()
	}
	return nil
}

// Size returns how many bytes have been written, freed ones included.
func (p *Pipe) Size() int64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.size
}

// ReadAt implements io.ReaderAt for the bytes that the Pipe still holds.
func (p *Pipe) ReadAt(dst []byte, off int64) (n int, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if off < p.first {
		return 0, errors.New("pmff: those bytes have left the pipe")
	}
	for n < len(dst) && off < p.size {
		b := p.blocks[(off-p.first)/pipeBlock][off%pipeBlock:]
		k := copy(dst[n:], b[:min(int64(len(b)), p.size-off)])
		n, off = n+k, off+int64(k)
	}
	if n < len(dst) {
		err = io.EOF
	}
	return n, err
}

// Wait implements Growing.
func (p *Pipe) Wait(ctx context.Context, size int64) error {
	for {
		p.mu.Lock()
		grown, err := p.size > size, p.err
		// A reader that only looks for news, with a context that is done, is not stuck.
		if !grown && err == nil && p.full() && ctx.Err() == nil {
			p.drop(p.first + p.limit/2)
		}
		changed := p.changed
		p.mu.Unlock()
		if grown {
			return nil
		}
		if err != nil {
			return err
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// start returns the first byte still held.
func (p *Pipe) start() int64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.first
}

// free lets go of the whole blocks before off.
func (p *Pipe) free(off int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.drop(off)
}

func (p *Pipe) drop(off int64) {
	const maxSpare = 16
	n := int((min(off, p.size) - p.first) / pipeBlock)
	if n <= 0 {
		return
	}
	p.spare = append(p.spare, p.blocks[:min(n, maxSpare-len(p.spare))]...)
	clear(p.blocks[:n])
	p.blocks, p.first = p.blocks[n:], p.first+int64(n)*pipeBlock
	p.signal()
}
