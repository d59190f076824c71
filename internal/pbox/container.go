package pbox

import "github.com/pmffplay/pmffplay/internal/box"

// HoldsOnlyBoxes reports whether ISO/IEC 14496-12 gives a box of type t child
// boxes and no fields. Its 'bidx' may have no 'frpa' (5.2.3.1).
func HoldsOnlyBoxes(t box.Type) bool {
	switch t.String() {
	case "moov", "trak", "edts", "mdia", "minf", "dinf", "stbl", "mvex", "moof", "traf", "mfra", "tref", "trgr":
		return true
	}
	return false
}
