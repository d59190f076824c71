package pmff

import (
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"sync"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/pbox"
	"github.com/pmffplay/pmffplay/internal/pwrite"
)

// WriterOptions says what kind of file a Writer writes.
type WriterOptions struct {
	// Mixed writes a mixed partial file ('pmff'), in which the MP4 fragments that
	// lost nothing stay playable for players that do not know the format.
	// Otherwise all data is wrapped ('paff'), which suits sources of any format
	// and files with more than one 'moov'.
	Mixed bool
	// Source describes, once for the whole file, the object that is created
	// without URLs.
	Source ObjectInfo
	// Hints are those of that object that are known in advance. A kind of hint
	// that is given here cannot be given again through Object.Hint.
	Hints Hints
	// OriginalType is the 'ftyp' box that starts that object, with any 'etyp' and
	// 'otyp' after it. It is stored in an 'otyp' box, and counts as received.
	OriginalType []byte
	// DataRefs names other files that hold data, for Object.WriteExternal.
	DataRefs []string
	// MaxBuffer bounds the memory, in bytes, for data that is not yet written;
	// 0 means 32 MiB. What does not fit waits in a temporary file.
	MaxBuffer int
}

// Writer writes a partial file from front to back, as a receiver gets the parts
// of one or more source files, called objects. Each segment is passed to the
// io.Writer as soon as it is settled, and a file that is cut at any byte holds
// all the segments before the cut.
//
// A Writer and its Objects are safe for concurrent use. Once writing has
// failed, every call returns that error. A call with bad arguments returns an
// error and changes nothing.
type Writer struct {
	mu      sync.Mutex
	out     *pwrite.Stream
	options WriterOptions
	pages   pageStore
	open    []*Object
	// originalAt is where the content of 'otyp' lies in the file.
	originalAt int64
	// unnamed is set once the object without URLs exists, and used once any does.
	unnamed, used, closed bool
}

var errWriterClosed = errors.New("the partial file or object is already closed")

// NewWriter writes the header of a partial file to w.
func NewWriter(w io.Writer, o WriterOptions) (*Writer, error) {
	header, err := fileBox(o)
	if err != nil {
		return nil, err
	}
	out := pwrite.NewStream(w, o.Mixed)
	writer := &Writer{out: out, options: o, pages: newPageStore(o.MaxBuffer)}
	if o.Mixed {
		// 'iso6' has 'tfdt', 'styp' and offsets that count from the 'moof'.
		out.Put(box.Make("ftyp", []byte("pmff\x00\x00\x00\x00pmffiso6")))
	} else {
		out.Put(box.Make("ftyp", []byte("paff\x00\x00\x00\x00paff")))
	}
	if len(o.OriginalType) > 0 {
		writer.options.OriginalType = slices.Clone(o.OriginalType)
		out.Put(box.Make("otyp", o.OriginalType))
		writer.originalAt = out.Pos() - int64(len(o.OriginalType))
	}
	out.Put(header)
	if err := out.Flush(); err != nil {
		return nil, err
	}
	return writer, nil
}

// fileBox checks the options and returns the 'pfil' for them.
func fileBox(o WriterOptions) ([]byte, error) {
	for b, err := range box.All(o.OriginalType) {
		if typ := b.Type.String(); err != nil || (b.Offset == 0) != (typ == "ftyp") || !slices.Contains([]string{"ftyp", "etyp", "otyp"}, typ) {
			return nil, errors.New("OriginalType is not an 'ftyp' box followed only by 'etyp' and 'otyp' boxes")
		}
	}
	if len(o.DataRefs) > math.MaxUint16 {
		return nil, fmt.Errorf("%d data references are more than a file can use", len(o.DataRefs))
	}
	names, err := o.Source.boxes()
	if err = errors.Join(err, checkStrings(o.DataRefs...)); err != nil {
		return nil, err
	}
	var hints hintQueue
	if err := hints.add(o.Hints); err != nil {
		return nil, err
	}
	if len(o.Hints.Index) > 0 && o.Hints.IndexStart != 0 {
		return nil, errors.New("the index of a whole file must start at its first byte")
	}
	boxes, complete := hints.take(0, maxWriteOffset, false)
	var flags uint32
	if complete {
		flags = pbox.FileCompleteIndex
	}
	if len(o.DataRefs) > 0 {
		boxes = pbox.AppendDataReferences(boxes, o.DataRefs)
	}
	return box.Make("pfil", box.Make("pfhd", box.Words(flags)), names, boxes), nil
}

func (w *Writer) usable() error {
	if w.closed && w.out.Err() == nil {
		return errWriterClosed
	}
	return w.out.Err()
}

// Create starts an object. Any number may be open, but no two with the same URL.
// One object may have no URLs: it is the one that WriterOptions.Source describes.
func (w *Writer) Create(info ObjectInfo) (*Object, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if err := w.usable(); err != nil {
		return nil, err
	}
	names, err := info.boxes()
	if err != nil {
		return nil, err
	}
	o := &Object{w: w, size: -1, names: names, urls: slices.Clone(info.URLs), buffer: pageBuffer{store: &w.pages}}
	for _, url := range info.URLs {
		if slices.Contains(w.options.Source.URLs, url) ||
			slices.ContainsFunc(w.open, func(other *Object) bool { return slices.Contains(other.urls, url) }) {
			return nil, fmt.Errorf("another object already has the URL %q", url)
		}
	}
	if len(info.URLs) == 0 {
		if w.unnamed {
			return nil, errors.New("a second object needs a URL to tell it from the first")
		}
		if len(names) > 0 && len(w.options.Source.URLs) > 0 {
			return nil, errors.New("the object is already described by WriterOptions.Source")
		}
		w.unnamed = true
		if n := int64(len(w.options.OriginalType)); n > 0 {
			o.pieces, o.reach = pwrite.Pieces{{End: n, Place: pwrite.InFile, At: w.originalAt}}, n
			o.splitter.Restart(n)
		}
	}
	w.open, w.used = append(w.open, o), true
	return o, nil
}

// Compatible reports whether a player that does not know the format would find
// a header and at least one fragment in what has been written. It would not if
// the source is not a fragmented MP4, finds its samples by absolute offsets, or
// lost its header.
func (w *Writer) Compatible() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.out.Compatible()
}

// Close closes the open objects, oldest first, and frees the Writer's buffers
// even after an error. It does not close the io.Writer.
func (w *Writer) Close() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.closed {
		return w.out.Err()
	}
	for len(w.open) > 0 {
		w.open[0].finish()
	}
	if !w.used {
		// A file needs at least one segment (5.1.3.1).
		w.out.Segment(pwrite.Segment{UnknownSize: true, Flags: pbox.LastSegment})
	}
	w.closed = true
	return errors.Join(w.out.Flush(), w.pages.close())
}
