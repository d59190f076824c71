package resync

// Method says how a box was found.
type Method string

// The methods, most trusted first. A box that simply follows the one before it
// has the empty Method.
const (
	// ByIndex: the partial file's box index ('bidx').
	ByIndex Method = "bidx"
	// ByEntryPoint: the partial file's entry points ('ptle').
	ByEntryPoint Method = "ptle"
	// BySegmentIndex: the source's own 'sidx'.
	BySegmentIndex Method = "sidx"
	// ByRandomAccess: the source's own 'mfra'.
	ByRandomAccess Method = "mfra"
	// ByTable: a track run says where its data lies and ends.
	ByTable Method = "trun"
	// ByChildren: the surviving children of a box that lost its header.
	ByChildren Method = "children"
	// ByScan: a search for bytes that pass as a box.
	ByScan Method = "scan"
	// NotFound: the source ended first.
	NotFound Method = "none"
)
