package flute

import (
	"cmp"
	"encoding/base64"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/internal/receive/store"
	"github.com/pmffplay/pmffplay/pmff"
)

// Init segments are kept, to start each new file with.
const (
	maxHeaders = 32
	maxHeader  = 256 << 10
)

// output is the state of the partial file.
type output struct {
	store *store.Store
	err   error // the first failure to write
	file  int   // how often the store has rotated
	names names

	headers    []*content
	headersDue bool
}

// content is an object as it is written.
type content struct {
	entry  *entry
	pieces []piece
	// size is -1 when the end is unknown.
	size    int64
	corrupt bool
}

// content returns what can be told of an object's bytes.
func (r *Receiver) content(o *object) *content {
	c := &content{entry: o.entry, size: -1}
	switch {
	case o.distrust && !o.whole():
		c.pieces, c.size, c.corrupt = o.condemned, o.layout.length, true
	case o.layout.valid():
		c.pieces, c.size = o.pieces(), o.layout.length
	default:
		c.pieces, c.size = o.guess()
		if o.entry != nil && o.entry.layout.length >= 0 {
			c.size = o.entry.layout.length
			c.pieces = slices.DeleteFunc(c.pieces, func(p piece) bool { return p.offset+int64(len(p.data)) > c.size })
		}
	}
	if c.entry == nil {
		c.entry = unnamed(o)
	}
	if c.entry.encoding != "" {
		r.unpack(c)
	}
	return c
}

// unpack undoes the content encoding, which is possible up to the first hole.
func (r *Receiver) unpack(c *content) {
	packed := prefix(c.pieces)
	data, err := decode(c.entry.encoding, packed, maxDecoded)
	whole := int64(len(packed)) == c.size
	c.pieces, c.size = []piece{{0, data}}, c.entry.contentLength
	switch {
	case errors.Is(err, errEncoding):
		r.tally.Notef("Content-Encoding %q is not supported: such files are recorded as lost", c.entry.encoding)
	case err == nil:
		c.size = int64(len(data))
	case whole:
		r.tally.Notef("%s cannot be unpacked: %v", c.entry.location, err)
		c.corrupt = c.corrupt || len(data) < maxDecoded
	}
	if c.size < int64(len(data)) || c.size > maxObject {
		c.size = -1
	}
}

// kind says whether c is an init segment, and whether it may be media.
func (c *content) kind() (header, media bool) {
	first, ok := headerAt(c.pieces, 0)
	if !ok && (len(c.pieces) == 0 || c.pieces[0].offset > 0) {
		return false, c.entry.mime == "" || strings.Contains(c.entry.mime, "mp4") || strings.Contains(c.entry.mime, "segment")
	}
	if !slices.Contains([]string{"ftyp", "moov", "styp", "sidx", "moof", "emsg", "prft", "free", "mdat"}, first.Type.String()) {
		return false, false
	}
	if c.size <= maxHeader && !c.corrupt {
		data := prefix(c.pieces)
		_, moov := box.Find(data, "moov")
		_, mdat := box.Find(data, "mdat")
		header = moov && !mdat && (c.size < 0 || int64(len(data)) == c.size)
	}
	return header, !header
}

// write passes on what is new of an object. Unless final is set, the object is
// still arriving, and stays open.
func (r *Receiver) write(o *object, final bool) {
	if !o.pending || r.err != nil {
		return
	}
	defer r.account(o)
	o.pending = false
	if o.entry != nil && o.entry.scheme > 0 {
		return
	}
	c, first := r.content(o), o.url == ""
	header, media := c.kind()
	again := !first && o.out == nil
	switch {
	case header:
		r.emitHeader(o, c)
		o.media = false
	case again && (r.options.Live || o.file != r.file || c.corrupt):
		// Its time has passed, or its file is closed.
	case r.options.Live && !media && first:
		o.url = c.entry.location
	default:
		r.emitObject(o, c, final || !o.layout.valid() || c.entry.encoding != "" || c.corrupt)
		o.media = o.media || media
	}
	if first {
		o.file, o.round = r.file, r.round
	}
	r.settle(o, c)
}

// settle notes what is written, counts the loss, and frees what is of no more use.
func (r *Receiver) settle(o *object, c *content) {
	if o.layout.valid() && !c.corrupt && (c.entry.encoding == "" || o.whole()) {
		list := slices.Clone(o.written)
		for _, s := range o.symbols {
			list = append(list, pmff.Range{Start: s.offset, End: s.offset + int64(len(s.data))})
		}
		o.written = ranges.Of(list...)
	}
	lost := o.lost
	switch {
	case o.out != nil || c.corrupt:
	case o.layout.valid() && (!o.last.IsZero() || !r.closing):
		lost = ceilDiv(o.layout.length-max(o.written.Len(), o.bytes), o.layout.symbol)
	case len(c.pieces) > 0 && len(c.pieces[0].data) > 0:
		lost = max(c.pieces[len(c.pieces)-1].offset/int64(len(c.pieces[0].data))+1-int64(len(c.pieces)), 0)
	}
	r.tally.Lost, o.lost = r.tally.Lost+lost-o.lost, lost
	if len(o.written) > maxRanges {
		// Give up on the later holes, as if they were filled.
		o.written[maxRanges-1].End = o.written[len(o.written)-1].End
		o.written = slices.Clone(o.written[:maxRanges])
	}
	if o.condemned = nil; o.done() {
		o.release()
		if o.file == r.file && !c.corrupt {
			r.names.finished(o.url)
		}
	}
}

func (r *Receiver) emitHeader(o *object, c *content) {
	r.headers = slices.DeleteFunc(r.headers, func(h *content) bool { return h.entry.location == c.entry.location })
	if o.file != r.file {
		o.url = ""
	}
	r.emitObject(o, c, true)
	c.pieces = []piece{{0, prefix(c.pieces)}}
	r.headers = append(r.headers, c)
	if len(r.headers) > maxHeaders {
		r.headers = slices.Delete(r.headers, 0, 1)
	}
}

func (r *Receiver) emitObject(o *object, c *content, final bool) {
	if o.url == "" || o.unsized {
		r.prepare(o.born)
		o.url, o.unsized, o.file = r.name(c), c.size < 0, r.file
	}
	if o.out == nil && r.names.whole(o.url) {
		return // it has come before, under another number
	}
	if o.out == nil {
		o.out, o.flushed = r.create(o.url, c), 0
		if o.out == nil {
			return
		}
	}
	// Symbols from before a part that is already flushed wait for a later round.
	for id, s := range o.symbols {
		if s.offset < o.flushed {
			o.drop(id)
		}
	}
	end := r.fill(o.out, c)
	if final {
		r.finish(o.out, c, end)
		o.out = nil
	} else if end > o.flushed {
		r.check(o.out.Flush(end))
		o.flushed = end
	}
	if o.pending = !final; r.err == nil {
		r.store.Wrote(o.born)
	}
}

// prepare starts the next file if it is due, and repeats the init segments where needed.
func (r *Receiver) prepare(arrival time.Time) {
	if r.store.Due(arrival) && !slices.ContainsFunc(r.objects, func(o *object) bool { return o.out != nil }) {
		r.check(r.store.Rotate())
		r.file++
		r.names, r.headersDue = names{}, true
	}
	if !r.headersDue {
		return
	}
	r.headersDue = false
	for _, h := range r.headers {
		name := r.name(h)
		if out := r.create(name, h); out != nil {
			r.finish(out, h, r.fill(out, h))
			r.names.finished(name)
		}
	}
}

func (r *Receiver) check(err error) { r.err = cmp.Or(r.err, err) }

// create returns nil once writing has failed.
func (r *Receiver) create(url string, c *content) *pmff.Object {
	if r.err != nil {
		return nil
	}
	w, err := r.store.Writer()
	if r.check(err); err != nil {
		return nil
	}
	// A location can be open only once: end an earlier version that still is.
	for _, o := range r.objects {
		if o.out != nil && o.url == url {
			r.check(o.out.Close())
			o.out = nil
		}
	}
	e := c.entry
	info := pmff.ObjectInfo{URLs: []string{url}, MIME: e.mime, Headers: map[string]string{}}
	if e.etag != "" {
		info.Headers["ETag"] = e.etag
	}
	if e.md5 != "" && e.encoding == "" {
		info.Headers["Content-MD5"] = base64.StdEncoding.EncodeToString([]byte(e.md5))
	}
	out, err := w.Create(info)
	if r.check(err); err != nil {
		return nil
	}
	if c.size >= 0 {
		r.check(out.SetSize(c.size))
	}
	r.check(out.Hint(pmff.Hints{EntryPoints: e.entryPoints}))
	return out
}

// fill writes the pieces, and returns where the last ends.
func (r *Receiver) fill(out *pmff.Object, c *content) (end int64) {
	// The Writer takes only so many separate ranges at a time.
	const batch = 1 << 15
	write := out.WriteAt
	if c.corrupt {
		write = out.WriteCorruptAt
	}
	for i, p := range c.pieces {
		if i%batch == batch-1 {
			r.check(out.Flush(end))
		}
		_, err := write(p.data, p.offset)
		r.check(err)
		end = p.offset + int64(len(p.data))
	}
	return end
}

func (r *Receiver) finish(out *pmff.Object, c *content, end int64) {
	if c.size < 0 && end > 0 && !boxesFill(c.pieces, end) {
		r.check(out.Gap(end))
	}
	r.check(out.Close())
}
