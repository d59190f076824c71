package input

import (
	"container/list"
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"sync"
)

const (
	blockSize   = 128 << 10
	cacheBlocks = 128 // 16 MiB for all the resources of an input
	aheadBlocks = 16  // fetched by one request while reading is sequential

	// maxUnsizedSegment bounds a segment whose size is known only by reading it.
	maxUnsizedSegment = 1 << 30
)

// remote is a resource read by range requests.
type remote struct {
	identity
	name, url string
	patience  patience
	cache     *blockCache
	ctx       context.Context
	cancel    context.CancelFunc
}

// block is a piece of a remote. Its fields are set once ready is closed.
type block struct {
	key   blockKey
	ready chan struct{}
	data  []byte
	err   error
}

type blockKey struct {
	of    *remote
	index int64
}

// blockCache keeps the most recently used blocks, those on their way included.
type blockCache struct {
	mu     sync.Mutex
	byKey  map[blockKey]*list.Element
	recent list.List
}

// add makes an empty block. The caller holds mu.
func (c *blockCache) add(key blockKey) *block {
	if c.byKey == nil {
		c.byKey = map[blockKey]*list.Element{}
	}
	if c.recent.Len() >= cacheBlocks {
		delete(c.byKey, c.recent.Remove(c.recent.Back()).(*block).key)
	}
	b := &block{key: key, ready: make(chan struct{})}
	c.byKey[key] = c.recent.PushFront(b)
	return b
}

// forget drops a block that failed, so that a later read asks again.
func (c *blockCache) forget(b *block) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if e := c.byKey[b.key]; e != nil && e.Value == b {
		c.recent.Remove(e)
		delete(c.byKey, b.key)
	}
}

// openURL opens an http(s) resource. One that is not served in ranges becomes a
// spool, unless it is a segment: there may be thousands, and they are small
// enough to be fetched again from the start.
func (op *opener) openURL(location string, segment bool) (Storage, error) {
	r := &remote{name: redact(location), patience: op.patience, cache: &op.blocks}
	r.ctx, r.cancel = context.WithCancel(op.ctx)
	first, err := r.connect(location, blockSize)
	if err == nil && first.ranged && first.size < 0 {
		_ = first.Close()
		first, err = r.connect(location, 0)
	}
	if err != nil {
		r.cancel()
		return nil, fmt.Errorf("cannot open %s: %w", r.name, err)
	}
	r.identity, r.url = first.identity, first.url
	switch {
	case !first.ranged && !segment:
		return newSpool(r.name, r.stream(first), spoolCapacity())
	case r.size < 0:
		err = r.measure(first)
	case r.size == 0:
		_ = first.Close()
	default:
		r.cache.mu.Lock()
		r.fetch(0, 1, first)
		r.cache.mu.Unlock()
	}
	if err != nil {
		r.cancel()
		return nil, err
	}
	return r, nil
}

func (r *remote) connect(location string, end int64) (first *reply, err error) {
	err = r.patience.retry(r.ctx, func() error {
		first, err = r.patience.get(r.ctx, location, 0, end)
		return err
	})
	return first, err
}

func (r *remote) download(start, end int64, first *reply) *download {
	return &download{patience: r.patience, identity: r.identity, ctx: r.ctx, url: r.url, pos: start, end: end, reply: first}
}

// stream reads on from first. Closing it cancels the request, which frees the
// connection even while another goroutine reads.
func (r *remote) stream(first *reply) io.ReadCloser {
	return struct {
		io.Reader
		io.Closer
	}{r.download(0, r.size, first), r}
}

// measure finds the size by reading everything.
func (r *remote) measure(first *reply) (err error) {
	d := r.download(0, -1, first)
	defer d.hangUp()
	r.size, err = io.CopyN(io.Discard, d, maxUnsizedSegment)
	switch {
	case err == nil:
		return fmt.Errorf("%s is too long for a segment", r.name)
	case errors.Is(err, io.EOF):
		return nil
	}
	return readError(r.name, err)
}

func (r *remote) Size() int64 { return r.size }

func (r *remote) Close() error {
	r.cancel()
	return nil
}

func (r *remote) ReadAt(p []byte, off int64) (int, error) {
	done := 0
	for done < len(p) {
		if off >= r.size {
			return done, io.EOF
		}
		b := r.block(off / blockSize)
		if <-b.ready; b.err != nil {
			return done, readError(r.name, b.err)
		}
		n := copy(p[done:], b.data[off%blockSize:])
		done, off = done+n, off+int64(n)
	}
	return done, nil
}

// block returns a block, perhaps still on its way. Where the block before it
// was read too, it sees to it that those after it are on their way as well.
func (r *remote) block(index int64) *block {
	c := r.cache
	c.mu.Lock()
	defer c.mu.Unlock()
	has := func(i int64) bool { return c.byKey[blockKey{r, i}] != nil }
	count := int64(1)
	if has(index - 1) {
		count = aheadBlocks
	}
	if !has(index) {
		r.fetch(index, count, nil)
	}
	e := c.byKey[blockKey{r, index}]
	c.recent.MoveToFront(e)
	for next := index + 1; next < index+count/2; next++ {
		if !has(next) {
			r.fetch(next, count, nil)
			break
		}
	}
	return e.Value.(*block)
}

// fetch starts one request for up to count absent blocks from index on. first,
// if not nil, is its reply. The caller holds the cache's lock.
func (r *remote) fetch(index, count int64, first *reply) {
	var blocks []*block
	start, end := index*blockSize, index*blockSize
	for i := index; i < index+count && end < r.size && r.cache.byKey[blockKey{r, i}] == nil; i++ {
		blocks = append(blocks, r.cache.add(blockKey{r, i}))
		end += min(blockSize, r.size-end)
	}
	go func() {
		d := r.download(start, end, first)
		defer d.hangUp()
		var err error
		for _, b := range blocks {
			if err == nil {
				b.data = make([]byte, min(blockSize, end-d.pos))
				_, err = io.ReadFull(d, b.data)
			}
			if b.err = err; err != nil {
				r.cache.forget(b)
			}
			close(b.ready)
		}
	}()
}

// redact hides the password of a URL.
func redact(location string) string {
	if u, err := url.Parse(location); err == nil && u.User != nil {
		return u.Redacted()
	}
	return location
}
