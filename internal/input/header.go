package input

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"path"
	"strings"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/pmff"
)

const (
	// maxHeaderBox is room for the sample tables of a recording of days.
	maxHeaderBox = 256 << 20
	// maxLeadingBoxes bounds the boxes that may stand before a file's moov or media.
	maxLeadingBoxes = 64
)

// role is the part that a file plays in a presentation.
type role int

const (
	roleNone  role = iota // not ours, as far as can be told
	roleWhole             // a header and media
	roleInit              // a header alone
	roleMedia             // media alone
)

// mediaExtensions gives the role of a file whose start is too damaged to tell.
var mediaExtensions = map[string]role{
	".m4s": roleMedia, ".cmfv": roleMedia, ".cmfa": roleMedia,
	".mp4": roleWhole, ".m4v": roleWhole, ".m4a": roleWhole, ".mov": roleWhole, ".pmff": roleWhole, ".paff": roleWhole,
}

func roleByName(location string) role { return mediaExtensions[extension(location)] }

// extension returns that of a path or URL, in lower case.
func extension(location string) string { return strings.ToLower(path.Ext(withoutQuery(location))) }

func roleOf(f *pmff.File, location string) role {
	sources := f.Sources()
	if len(sources) != 1 {
		return roleWhole
	}
	var (
		ftyp, moov bool
		end        int64
	)
	for at, h := range leadingBoxes(sources[0]) {
		switch h.Type.String() {
		case "ftyp":
			ftyp = true
		case "moov":
			moov = true
		case "styp", "moof":
			// A segment that has an ftyp of its own is called so.
			if !moov && (!ftyp || roleByName(location) == roleMedia) {
				return roleMedia
			}
			return roleWhole
		case "mdat":
			return roleWhole
		}
		end = at + cmp.Or(h.Size, sources[0].Size()-at)
	}
	switch {
	case moov && end == sources[0].Size():
		return roleInit
	case moov, ftyp:
		return roleWhole
	}
	return roleByName(location)
}

// leadingBoxes yields the offsets and headers of a source's first boxes, up to
// the first that cannot be read. A Size of 0 runs to the end.
func leadingBoxes(s pmff.Storage) iter.Seq2[int64, box.Header] {
	return func(yield func(int64, box.Header) bool) {
		var (
			buf [box.MaxHeader]byte
			at  int64
		)
		for range maxLeadingBoxes {
			n, _ := s.ReadAt(buf[:], at)
			h, err := box.ParseHeader(buf[:n])
			if err != nil || !h.Type.Printable() {
				return
			}
			if !yield(at, h) || h.Size == 0 || h.Size >= s.Size()-at {
				return
			}
			at += h.Size
		}
	}
}

// Header returns the ftyp and moov of the input that Init names, which may be
// an init segment or any file of the same stream. It is nil if Init is empty.
func (o Options) Header(ctx context.Context) ([]byte, error) {
	if o.Init == "" {
		return nil, nil
	}
	header, err := o.readHeader(ctx)
	if err != nil {
		return nil, fmt.Errorf("--init: %w", err)
	}
	return header, nil
}

func (o Options) readHeader(ctx context.Context) ([]byte, error) {
	o.Follow = false
	s, parsing, err := OpenRaw(ctx, o.Init, o)
	if err != nil {
		return nil, err
	}
	f, err := pmff.New(s, parsing)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	for _, source := range f.Sources() {
		if header, err := headerOf(source); header != nil || err != nil {
			return header, err
		}
	}
	return nil, fmt.Errorf("%s has no intact moov: give the init segment of the stream", parsing.Name)
}

func headerOf(s *pmff.Source) ([]byte, error) {
	var header []byte
	for at, h := range leadingBoxes(s) {
		typ := h.Type.String()
		h.Size = cmp.Or(h.Size, s.Size()-at)
		if typ != "moov" && (typ != "ftyp" || header != nil) {
			continue
		}
		if h.Size > min(maxHeaderBox, s.Size()-at) || len(s.Holes(nil, pmff.Range{Start: at, End: at + h.Size})) > 0 {
			continue
		}
		data := make([]byte, h.Size)
		if _, err := s.ReadAt(data, at); err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
		if header = append(header, data...); typ == "moov" {
			return header, nil
		}
	}
	return nil, nil
}
