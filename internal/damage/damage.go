package damage

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
)

// Result says what was done.
type Result struct {
	// Format is the one that was written.
	Format Format `json:"format"`
	// SourceBytes is the length of the input's sources, and OutputBytes that of the file.
	SourceBytes int64 `json:"source_bytes"`
	OutputBytes int64 `json:"output_bytes"`
	// OverheadBytes is how many of the file's bytes are not the source's.
	OverheadBytes int64 `json:"overhead_bytes"`
	// Dropped and Corrupted leave out what the input had lost already.
	Dropped   ranges.Set `json:"dropped"`
	Corrupted ranges.Set `json:"corrupted"`
	// Compatible is set when players that know only MP4 find something in a mixed file.
	Compatible bool `json:"compatible"`
}

// Bytes damages a file that is held in memory.
func Bytes(ctx context.Context, source []byte, o Options) ([]byte, Result, error) {
	f, err := pmff.New(bytes.NewReader(source), pmff.Options{})
	if err != nil {
		return nil, Result{}, err
	}
	out := bytes.NewBuffer(make([]byte, 0, len(source)+len(source)/16))
	result, err := Write(ctx, out, f, o)
	return out.Bytes(), result, err
}

// Write writes to w what arrives of f, which must not be growing. If f is itself
// a partial file, what it has lost stays lost.
func Write(ctx context.Context, w io.Writer, f *pmff.File, o Options) (Result, error) {
	j := &job{ctx: ctx, options: o, out: counter{w: w}}
	if err := j.prepare(f); err != nil {
		return Result{}, err
	}
	write := j.writePartial
	if j.result.Format == Plain {
		write = j.writePlain
	}
	err := write()
	j.result.OutputBytes = j.out.n
	j.result.OverheadBytes = j.out.n - j.stored
	return j.result, err
}

// job is one run of Write.
type job struct {
	ctx     context.Context
	options Options
	all     originals
	out     counter
	stored  int64 // bytes of the output that stand for the source's
	result  Result
}

type counter struct {
	w io.Writer
	n int64
}

func (c *counter) Write(p []byte) (int, error) {
	n, err := c.w.Write(p)
	c.n += int64(n)
	return n, err
}

// cancellable ends a long copy when its context does.
type cancellable struct {
	ctx    context.Context
	source io.ReaderAt
}

func (c cancellable) ReadAt(p []byte, off int64) (int, error) {
	if err := c.ctx.Err(); err != nil {
		return 0, err
	}
	return c.source.ReadAt(p, off)
}

func (j *job) prepare(f *pmff.File) (err error) {
	o, r := j.options, &j.result
	if err := o.Validate(); err != nil {
		return err
	}
	for _, s := range f.Sources() {
		source, err := survey(j.ctx, s, r.SourceBytes)
		if err != nil {
			return err
		}
		j.all = append(j.all, source)
		if r.SourceBytes += s.Size(); r.SourceBytes > 1<<61 {
			return errors.New("the input describes too many bytes")
		}
	}
	if len(j.all) == 0 {
		return errors.New("the input holds no source")
	}
	if o.indexed() && !slices.ContainsFunc(j.all, func(s *original) bool { return len(s.boxes) > 0 }) {
		return errors.New("an index and hashes describe boxes, and the source is no MP4 file")
	}
	if r.Format = cmp.Or(o.Format, Mixed); r.Format == Mixed && !j.all.mixable() {
		r.Format = Wrapped
	}
	var outages []pmff.Range
	if len(o.Outages) > 0 || o.Priorities {
		if outages, err = j.all.readSamples(j.ctx, f, o); err != nil {
			return err
		}
	}
	r.Dropped, r.Corrupted, err = j.all.choose(j.ctx, o, outages)
	return err
}

// harm returns the ranges of s that are lost, by now, and those that are wrong.
func (j *job) harm(s *original) (lost, wrong ranges.Set) {
	all := s.global(pmff.Range{End: s.Size()})
	lost = ranges.Of(slices.Concat(s.holes, j.result.Dropped.Within(all).Shift(-s.base))...)
	return lost, j.result.Corrupted.Within(all).Shift(-s.base)
}

// maxPlainHole bounds the zeros that are written for what the input had lost already.
const maxPlainHole = 1 << 36

type zeros struct{}

func (zeros) ReadAt(p []byte, _ int64) (int, error) {
	clear(p)
	return len(p), nil
}

func (j *job) writePlain() (err error) {
	buffer := make([]byte, 128<<10)
	for _, s := range j.all {
		if s.holes.Len() > maxPlainHole {
			return fmt.Errorf("the input has lost %d bytes, too many to write as zeros: write a .paff", s.holes.Len())
		}
		var at int64
		pass := func(from io.ReaderAt, end int64) {
			if err == nil {
				_, err = io.CopyBuffer(&j.out, io.NewSectionReader(cancellable{j.ctx, from}, at, end-at), buffer)
			}
			at = end
		}
		lost, wrong := j.harm(s)
		for _, r := range ranges.Of(pmff.Range{End: s.Size()}).Minus(lost) {
			pass(zeros{}, r.Start)
			for _, w := range wrong.Within(r) {
				pass(s, w.Start)
				pass(scrambled{s, j.options.Loss.Seed}, w.End)
			}
			pass(s, r.End)
		}
		pass(zeros{}, s.Size())
	}
	j.stored = j.out.n
	return err
}

// describe returns what to record about the ith source.
func (j *job) describe(i int, taken map[string]bool) pmff.ObjectInfo {
	o, s := j.options, j.all[i]
	info := pmff.ObjectInfo{URLs: s.URLs(), MIME: cmp.Or(o.MIME, s.MIME()), Headers: map[string]string{}}
	for name, value := range map[string]string{"ETag": cmp.Or(quoteTag(o.ETag), s.Header("ETag")), "Last-Modified": s.Header("Last-Modified")} {
		if value != "" {
			info.Headers[name] = value
		}
	}
	if len(j.all) == 1 {
		if len(o.URLs) > 0 {
			info.URLs = o.URLs
		}
		return info
	}
	// Several sources are told apart by their URLs. A local path is cut to its
	// last part, so that the output does not depend on where the input lies.
	if len(info.URLs) == 0 {
		name := (&url.URL{Path: filepath.Base(s.Name())}).String()
		if u, err := url.Parse(s.Name()); err == nil && u.Host != "" {
			name = s.Name()
		}
		info.URLs = []string{name}
	}
	if len(o.URLs) > 0 {
		name := path.Base(info.URLs[0])
		info.URLs = nil
		for _, folder := range o.URLs {
			info.URLs = append(info.URLs, strings.TrimSuffix(folder, "/")+"/"+name)
		}
	}
	for k, u := range info.URLs {
		if taken[u] || s.Name() == "" {
			info.URLs[k] = fmt.Sprintf("%s#%d", u, i+1)
		}
		taken[info.URLs[k]] = true
	}
	return info
}

// quoteTag restores the quotes of an entity tag, which a shell takes off.
func quoteTag(tag string) string {
	if tag == "" || strings.HasSuffix(tag, `"`) {
		return tag
	}
	return `"` + tag + `"`
}
