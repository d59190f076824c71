// Package segmap shows checking and rewriting where the reader placed each
// partial segment, without making that part of package pmff's API.
package segmap

import "io"

// Segment is one 'pseg' as the reader took it.
type Segment struct {
	// At is where the box starts in the partial file.
	At int64
	// Start and End are the bytes of the source that it describes.
	Start, End int64
	// Flags are those of its 'pshd'.
	Flags uint32
	// Store holds its chunks. It is nil if that file is absent.
	Store Store
}

// Store is the partial file itself, or a file that 'dref' names.
type Store interface {
	io.ReaderAt
	Size() int64
}

// Of returns the segments of a *pmff.Source in file order, or none for live
// input. Package pmff sets it once, as it is initialised.
var Of func(source any) []Segment
