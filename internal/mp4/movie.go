// Package mp4 parses the boxes of ISO/IEC 14496-12 that describe media: the
// movie header, sample tables, movie fragments and their indexes. It works on
// bytes in memory, and its results alias them.
package mp4

import (
	"bytes"
	"errors"
	"fmt"
	"math"

	gomp4 "github.com/abema/go-mp4"

	"github.com/pmffplay/pmffplay/internal/box"
)

// Limits on what a header may declare. docs/limits.md lists them.
const (
	MaxTracks  = 256
	maxEntries = 1024 // sample descriptions of a track
	maxEdits   = 1 << 16
)

// Lost reports whether any of the bytes from one offset up to another is missing.
type Lost func(from, to int) bool

// Movie is 'moov'.
type Movie struct {
	// Raw is the whole box.
	Raw       []byte
	Timescale uint32
	// FragmentDuration is that of 'mehd', or 0.
	FragmentDuration uint64
	// Fragmented is set when there is an 'mvex'.
	Fragmented bool
	Tracks     []*Track
	// Dropped counts the tracks that are left out because they cannot be read.
	Dropped int
}

// Track is 'trak', with its 'trex'.
type Track struct {
	// Box is the 'trak'. Its Offset counts in Movie.Raw.
	Box       box.Box
	ID        uint32
	Enabled   bool
	Handler   string
	Language  string
	Timescale uint32
	// Rotation is clockwise, in degrees.
	Rotation int
	Edits    []Edit
	// Entries has at least one element.
	Entries []Entry
	Table   Table
	// Defaults is nil without 'trex', and defaultsLost is set if that may be due to damage.
	Defaults     *Defaults
	defaultsLost bool
}

// Edit is an entry of 'elst'.
type Edit struct {
	// Duration is in the movie's timescale.
	Duration uint64
	// MediaTime is in the track's timescale, and negative for an empty edit.
	MediaTime int64
}

// Defaults are the values that a track run need not repeat.
type Defaults struct {
	Description, Duration, Size uint32
	Flags                       Flags
}

// Track returns the track with that ID, or nil.
func (m *Movie) Track(id uint32) *Track {
	for _, t := range m.Tracks {
		if t.ID == id {
			return t
		}
	}
	return nil
}

// ParseMovie parses a whole 'moov' box. lost may be nil. A track that lost
// bytes or cannot be read is left out; it is an error if that leaves none.
func ParseMovie(raw []byte, lost Lost) (*Movie, error) {
	if lost == nil {
		lost = func(int, int) bool { return false }
	}
	m := &Movie{Raw: raw}
	at := 8
	if h, err := box.ParseHeader(raw); err == nil {
		at = h.Len
	}
	var extends []byte
	damaged := lost(at, len(raw))
	cause := errors.New("it declares no tracks")
	for at+8 <= len(raw) {
		b, err := box.Parse(raw[at:])
		if err != nil || lost(at, at+b.Len) || !b.Type.Printable() {
			at, damaged, cause = nextMovieChild(raw, at+1), true, errors.New("its tracks are lost or malformed")
			continue
		}
		b.Offset, at = at, at+len(b.Raw)
		whole := !lost(b.Offset, at)
		switch b.Type.String() {
		case "mvhd":
			if h := new(gomp4.Mvhd); whole && unmarshal(b, h) {
				m.Timescale = h.Timescale
			}
		case "mvex":
			if m.Fragmented = true; whole {
				extends = b.Body
			}
		case "trak":
			if len(m.Tracks)+m.Dropped == MaxTracks {
				return nil, fmt.Errorf("it declares more than %d tracks", MaxTracks)
			}
			if err := m.addTrack(b, whole); err != nil {
				m.Dropped, cause = m.Dropped+1, err
			}
		}
	}
	if len(m.Tracks) == 0 {
		return nil, cause
	}
	m.extend(extends)
	for _, t := range m.Tracks {
		t.defaultsLost = damaged && t.Defaults == nil
	}
	return m, nil
}

// nextMovieChild finds the next 'trak' or 'mvex' by its type and its first child's.
func nextMovieChild(raw []byte, at int) int {
	for ; at+16 <= len(raw); at++ {
		switch outer, inner := string(raw[at+4:at+8]), string(raw[at+12:at+16]); {
		case outer == "trak" && inner == "tkhd", outer == "mvex" && (inner == "trex" || inner == "mehd"):
			return at
		}
	}
	return len(raw)
}

// unmarshal parses a box of fixed size.
func unmarshal(b box.Box, into gomp4.IBox) bool {
	_, err := gomp4.Unmarshal(bytes.NewReader(b.Body), uint64(len(b.Body)), into, gomp4.Context{})
	return err == nil
}

func (m *Movie) extend(mvex []byte) {
	for b := range box.Each(mvex) {
		switch b.Type.String() {
		case "mehd":
			if h := new(gomp4.Mehd); unmarshal(b, h) {
				m.FragmentDuration = h.GetFragmentDuration()
			}
		case "trex":
			if x := new(gomp4.Trex); unmarshal(b, x) && m.Track(x.TrackID) != nil {
				m.Track(x.TrackID).Defaults = &Defaults{
					x.DefaultSampleDescriptionIndex, x.DefaultSampleDuration, x.DefaultSampleSize, Flags(x.DefaultSampleFlags),
				}
			}
		}
	}
}

func (m *Movie) addTrack(trak box.Box, whole bool) error {
	if !whole {
		return errors.New("part of each track's description is lost")
	}
	find := func(path ...string) box.Box { b, _ := box.Find(trak.Body, path...); return b }
	var tkhd gomp4.Tkhd
	var mdhd gomp4.Mdhd
	if !unmarshal(find("tkhd"), &tkhd) || !unmarshal(find("mdia", "mdhd"), &mdhd) {
		return errors.New("a track's 'tkhd' or 'mdhd' is missing or malformed")
	}
	if mdhd.Timescale == 0 || m.Track(tkhd.TrackID) != nil {
		return fmt.Errorf("track %d has a timescale of 0 or is declared twice", tkhd.TrackID)
	}
	handler := box.NewCursor(find("mdia", "hdlr").Body)
	handler.Skip(8)
	t := &Track{
		Box: trak, ID: tkhd.TrackID, Enabled: tkhd.GetFlags()&1 != 0, Handler: handler.Type().String(),
		Language: language(mdhd.Language), Timescale: mdhd.Timescale, Rotation: rotation(tkhd.Matrix),
		Edits: parseEdits(find("edts", "elst").Body),
	}
	if isExternal(find("mdia", "minf", "dinf", "dref").Body) {
		return fmt.Errorf("track %d keeps its samples in another file", t.ID)
	}
	stbl := find("mdia", "minf", "stbl").Body
	if t.Entries = parseEntries(stbl, t.Handler); len(t.Entries) == 0 {
		return fmt.Errorf("track %d has no sample description", t.ID)
	}
	var err error
	if t.Table, err = parseTable(stbl, t.Handler == "soun"); err != nil {
		return fmt.Errorf("the sample table of track %d: %w", t.ID, err)
	}
	m.Tracks = append(m.Tracks, t)
	return nil
}

// isExternal reports whether a 'dref' names any file but the one it is in.
func isExternal(dref []byte) bool {
	for b := range box.Each(dref[min(8, len(dref)):]) {
		c := box.NewCursor(b.Body)
		if _, flags := c.Full(); flags&1 == 0 && c.Len() > 1 {
			return true
		}
	}
	return false
}

func language(code [3]byte) string {
	for i, c := range code {
		if c < 1 || c > 26 {
			return "und"
		}
		code[i] += 'a' - 1
	}
	return string(code[:])
}

// rotation returns the quarter turn nearest to a display matrix.
func rotation(matrix [9]int32) int {
	quarters := math.Round(math.Atan2(float64(matrix[1]), float64(matrix[0])) / (math.Pi / 2))
	return (int(quarters) + 4) % 4 * 90
}

func parseEdits(body []byte) []Edit {
	c := box.NewCursor(body)
	version, _ := c.Full()
	edits := make([]Edit, min(c.Count(c.U32(), 12), maxEdits))
	for i := range edits {
		edits[i] = Edit{c.Versioned(version), int64(c.Versioned(version))}
		if version == 0 {
			edits[i].MediaTime = int64(int32(edits[i].MediaTime))
		}
		c.Skip(4) // the rate, which is always 1 but for a dwell
	}
	if c.Err() != nil {
		return nil
	}
	return edits
}
