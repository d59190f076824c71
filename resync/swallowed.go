package resync

import "github.com/pmffplay/pmffplay/pmff"

// maxSwallowed is how much of the end of an 'mdat' is searched for a 'moof'.
const maxSwallowed = 64 << 10

// endBeforeSwallowed returns where the body of an 'mdat' really ends. If just as many
// bytes were cut out of it as the next boxes have, its size still ends at a box. So
// where what follows is not the start of the next fragment, its last bytes are searched.
func (w *Walker) endBeforeSwallowed(from, end int64) int64 {
	h, ok := w.header(end)
	name, _ := topLevel(h.Type)
	last, _ := w.sequence(w.lastMoof)
	next, numbered := w.sequence(end)
	if name == "mdat" || name == "mfra" || (!ok && w.complete) || (numbered && next != last+1) {
		if found, _ := w.scan(max(from, end-maxSwallowed), end, from, false); found.Type != "" && found.Type != "mdat" {
			return found.Start
		}
	}
	if ok && w.led && name != "styp" {
		// Other types, such as 'emsg', may be the content of a sample.
		if first := w.leadIn(Box{Range: pmff.Range{Start: end}}, from); leads(first.Type) {
			return first.Start
		}
	}
	return end
}

// leads reports whether a type is one that stands only before a fragment.
func leads(typ string) bool { return typ == "styp" || typ == "sidx" || typ == "prft" }
