package check

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sort"

	"github.com/pmffplay/pmffplay/internal/integrity"
	"github.com/pmffplay/pmffplay/internal/outline"
	"github.com/pmffplay/pmffplay/internal/pbox"
	"github.com/pmffplay/pmffplay/internal/pwrite"
	"github.com/pmffplay/pmffplay/pmff"
)

// integrity checks the form of a 'dint' in the index of a box of type of, which
// is empty for one in 'fidx'.
func (c *checker) integrity(n node, of string) {
	list, _ := c.children(n, "dihd")
	seen := map[string]bool{}
	for _, child := range list {
		h, err := pbox.ParseHash(child.body)
		if errors.Is(err, pbox.ErrUnsupported) && child.body[0] == 0 {
			c.find(hashKind, "5.2.5.3", child.at, "%v", err)
			continue
		}
		if !c.parsed(child, err) {
			continue
		}
		c.noFlags(child)
		if h.Mode == pbox.HashSamples && of != "stbl" && of != "traf" {
			c.find(sampleHashPlace, "5.2.5.3", child.at, "a hash of samples may stand only in the index of 'stbl' or 'traf'")
		}
		if h.Mode != pbox.HashChildren && h.SubMode != "sgpd" {
			if seen[h.SubMode] {
				c.find(hashRepeated, "5.2.5.1", child.at, "'dint' has a second hash of mode %d %s", h.Mode, h.SubMode)
			}
			seen[h.SubMode] = true
		}
	}
}

func (c *checker) findMovies() (movies outline.Movies, err error) {
	for _, s := range c.sources {
		err = cmp.Or(err, movies.Add(s.held, s.Size(), s.EntryPoints()))
	}
	return movies, err
}

// verifier returns one that sees no more than the index can be held against.
func (c *checker) verifier(in indexScope) *outline.Verifier {
	held := new(pwrite.Pieces)
	if in.source != nil {
		all := in.source.held
		*held = all[:sort.Search(len(all), func(i int) bool { return all[i].Start >= in.until })]
	}
	return &outline.Verifier{Held: held, Movies: c.movies}
}

// verify counts and reports the hashes that how finds for b, whose entry is n.
func (c *checker) verify(n node, how func(context.Context, pmff.IndexedBox) ([]integrity.Result, error), b pmff.IndexedBox) {
	results, err := how(c.ctx, b)
	c.err = cmp.Or(c.err, err)
	for _, r := range results {
		switch r.Outcome {
		case integrity.Match:
			c.report.Hashes.Matched++
		case integrity.Unchecked:
			c.report.Hashes.Unchecked++
		case integrity.Mismatch:
			c.report.Hashes.Failed++
			kind, of := fmt.Sprintf("mode %d", r.Mode), "the indexed boxes"
			if r.SubMode != "" {
				kind += " '" + r.SubMode + "'"
			}
			if r.Type != "" {
				of = "the '" + r.Type + "'"
			}
			c.find(hashMatches, "5.2.5.3", n.at, "the %s hash of %s at bytes %d-%d of the source does not match", kind, of, r.Box.Start, r.Box.End-1)
		}
	}
}
