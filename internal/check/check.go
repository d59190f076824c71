// Package check tests a file against ISO/IEC 23001-14 and its Amendment 1.
// Unlike the reader, which makes the best of anything, it says what is wrong.
package check

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/pmffplay/pmffplay/internal/outline"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/internal/segmap"
	"github.com/pmffplay/pmffplay/pmff"
)

// maxListed bounds the findings that are kept for one rule. All are counted.
const maxListed = 100

// ErrNotPartial reports input with neither the brand nor the boxes of a partial file.
var ErrNotPartial = errors.New("it is no partial file: it has neither the brand 'paff' or 'pmff' nor a 'pseg' box")

// Finding is one place where the file is at fault.
type Finding struct {
	Level  Level  `json:"level"`
	Rule   Rule   `json:"rule"`
	Clause string `json:"clause"`
	// Offset is where the box at fault starts in the file.
	Offset  int64  `json:"offset"`
	Message string `json:"message"`
}

// Hashes counts the file's hashes by outcome.
type Hashes struct {
	Matched int `json:"matched"`
	Failed  int `json:"failed"`
	// Unchecked hashes are of bytes that did not all arrive.
	Unchecked int `json:"unchecked"`
}

// Report is the outcome of Run.
type Report struct {
	Brand      string `json:"brand"`
	Violations int    `json:"violations"`
	Warnings   int    `json:"warnings"`
	Hashes     Hashes `json:"hashes"`
	// Findings are in file order.
	Findings []Finding `json:"findings"`
}

// checker is one run.
type checker struct {
	ctx     context.Context
	storage pmff.Storage
	report  Report
	listed  map[Rule]int
	err     error // the first failure to read, which ends the run

	boxes   []topBox
	regions []region
	// bare is what good chunks use of the boxes at file level.
	bare []pmff.Range
	// used is the sum of the chunks in the file itself.
	used int64

	movies   func() (outline.Movies, error)
	sources  []*source
	segments map[int64]placement // by the offset of the 'pseg'
	// global counts the children of 'pfil', and references the entries of its 'dref'.
	global     map[string]int
	references int
	// unreachable holds why the file at a location could not be opened.
	unreachable map[string]error
}

// placement is where the reader put a segment.
type placement struct {
	segmap.Segment
	source *source
}

// Run checks the file in s, which it does not close. Only a failure to read and
// input that is no partial file are errors.
func Run(ctx context.Context, s pmff.Storage, o pmff.Options) (Report, error) {
	c := &checker{ctx: ctx, storage: s, listed: map[Rule]int{}, segments: map[int64]placement{}, unreachable: map[string]error{}}
	c.report.Findings, c.movies = []Finding{}, sync.OnceValues(c.findMovies)
	f, err := pmff.New(struct{ pmff.Storage }{s}, pmff.Options{Name: o.Name, External: c.forgiving(o.External)})
	if err != nil {
		return Report{}, err
	}
	defer f.Close()
	c.report.Brand = f.Brand()
	c.walk()
	if c.err == nil && f.Brand() == "" && !slices.ContainsFunc(c.boxes, func(b topBox) bool { return b.typ == "pseg" }) {
		return Report{}, ErrNotPartial
	}
	if f.Brand() != "" {
		c.adopt(f.Sources())
	}
	c.file()
	for _, s := range c.sources {
		c.source(s)
	}
	slices.SortStableFunc(c.report.Findings, func(a, b Finding) int { return cmp.Compare(a.Offset, b.Offset) })
	return c.report, cmp.Or(c.err, ctx.Err())
}

// absent stands for a referenced file that cannot be opened.
type absent struct{ *bytes.Reader }

// forgiving lets the rest of a file be checked when its data is out of reach.
func (c *checker) forgiving(open func(string) (pmff.Storage, error)) func(string) (pmff.Storage, error) {
	return func(location string) (s pmff.Storage, err error) {
		if err = errors.ErrUnsupported; open != nil {
			s, err = open(location)
		}
		if err != nil {
			c.unreachable[location], s = err, absent{bytes.NewReader(nil)}
		}
		return s, nil
	}
}

func (c *checker) adopt(sources []*pmff.Source) {
	for _, s := range sources {
		own := &source{Source: s, segments: segmap.Of(s), holes: ranges.Holes(s, pmff.Range{End: s.Size()}), gaps: ranges.Gaps(s)}
		for _, g := range own.segments {
			c.segments[g.At] = placement{g, own}
		}
		own.survey()
		c.sources = append(c.sources, own)
	}
}

func (c *checker) stopped() bool { return c.err != nil || c.ctx.Err() != nil }

func (c *checker) find(rule Rule, clause string, at int64, format string, args ...any) {
	if rule.level() == Violation {
		c.report.Violations++
	} else {
		c.report.Warnings++
	}
	if c.listed[rule]++; c.listed[rule] <= maxListed {
		c.report.Findings = append(c.report.Findings, Finding{rule.level(), rule, clause, at, fmt.Sprintf(format, args...)})
	}
}

// read returns the bytes of r, or zeros once reading has failed.
func (c *checker) read(from io.ReaderAt, r pmff.Range) []byte {
	data := make([]byte, r.Len())
	if _, err := io.ReadFull(io.NewSectionReader(from, r.Start, r.Len()), data); err != nil && c.err == nil {
		c.err = fmt.Errorf("read at byte %d: %w", r.Start, err)
	}
	return data
}
