package pmff

// Range is the bytes from Start up to, but not including, End.
type Range struct {
	Start int64 `json:"start"`
	End   int64 `json:"end"`
}

// Len returns the number of bytes in r.
func (r Range) Len() int64 { return r.End - r.Start }

// Hole is a range of a source that is lost or cannot be trusted.
type Hole struct {
	Range
	// Corrupt is set when the file stores bytes for the range but marks them wrong.
	Corrupt bool
	// UnknownSize marks the loss of an unknown number of bytes at Start. The
	// Range is empty, and later offsets may differ from the original's.
	UnknownSize bool
}

func (r Range) shift(by int64) Range { return Range{r.Start + by, r.End + by} }
