package pbox

import "iter"

// Placed is an index entry, and the bytes of the source that its box takes up.
type Placed struct {
	*Index
	Start, End int64
}

// Inner yields the entries of p's children. They fill the end of its box, after
// any fields of its own. It yields none if they do not fit.
func (p Placed) Inner() iter.Seq[Placed] {
	return func(yield func(Placed) bool) {
		body, at := p.Start+int64(p.Len), p.End
		for _, c := range p.Children {
			if c.Size == 0 {
				at = body + int64(len(p.Front))
				break
			}
			if at -= c.Size; at < body {
				return
			}
		}
		for i := range p.Children {
			c := Placed{&p.Children[i], at, at + p.Children[i].Size}
			if c.Size == 0 {
				c.End = p.End
			}
			if c.End > p.End || c.End-c.Start < int64(c.Len) || !yield(c) {
				return
			}
			at = c.End
		}
	}
}

// All yields p and all its descendants, each before its children.
func (p Placed) All() iter.Seq[Placed] {
	return func(yield func(Placed) bool) { p.walk(yield) }
}

func (p Placed) walk(yield func(Placed) bool) bool {
	if !yield(p) {
		return false
	}
	for c := range p.Inner() {
		if !c.walk(yield) {
			return false
		}
	}
	return true
}
