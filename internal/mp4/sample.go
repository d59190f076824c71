package mp4

// Sample is one row of a sample table or of a track run.
type Sample struct {
	// Offset counts in the source.
	Offset int64
	// DTS counts from the start of the table or of the track fragment.
	DTS               int64
	Size, Duration    uint32
	CompositionOffset int32
	Flags             Flags
	// Description is the index of the sample entry, from 1.
	Description uint32
	// Roll is the distance given by a 'roll' group, or 0.
	Roll int16
	// Access is set for a member of a 'rap ' or 'sync' group.
	Access bool
	Doubt  Doubt
}

// End returns the offset just past the sample.
func (s *Sample) End() int64 { return s.Offset + int64(s.Size) }

// Flags are the sample flags of clause 8.8.3.1.
type Flags uint32

// The flags that a writer needs.
const (
	NonSync       Flags = 1 << 16
	Independent   Flags = 2 << 24
	Dependent     Flags = 1 << 24
	NotDependedOn Flags = 2 << 22
)

// Sync reports whether the sample is a sync sample.
func (f Flags) Sync() bool { return f&NonSync == 0 }

// Disposable reports whether no other sample depends on this one.
func (f Flags) Disposable() bool { return f&(3<<22) == NotDependedOn }

// Leading returns is_leading: 1 for a leading sample that depends on samples
// before its entry point, 3 for one that does not, 2 for no leading sample.
func (f Flags) Leading() int { return int(f >> 26 & 3) }

// withDependency merges a byte of 'sdtp', which has the layout of bits 27 to 20.
func (f Flags) withDependency(b byte) Flags {
	if b == 0 {
		return f
	}
	return f&^(0xff<<20) | Flags(b)<<20
}

// Doubt says which parts of a Sample were not read from the file.
type Doubt uint8

// The doubts. They arise only from a 'moof' that lost bytes.
const (
	// RowLost: only DTS and Duration mean anything.
	RowLost Doubt = 1 << iota
	// FromEnd: Offset is reckoned backwards from where the run is taken to end.
	FromEnd
	// Inferred: the times or the track are a best guess.
	Inferred
)
