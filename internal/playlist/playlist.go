// Package playlist reads M3U playlists as people and programs save them.
//
// A playlist is untrusted text. An entry never stands for standard input, and a
// playlist from the network can name only http and https URLs.
package playlist

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// maxSize is room for some hundred thousand entries.
const maxSize = 16 << 20

// Entry is one presentation in a playlist.
type Entry struct {
	// Title is from #EXTINF, or empty.
	Title string
	// Locations is one path or URL or, for an HLS media playlist, those of its
	// init and media segments.
	Locations []string
	// Err says why the entry cannot be played. The others are not affected.
	Err error
}

// Read parses the playlist that was found at location, a path or an http(s)
// URL, against which it resolves relative entries.
func Read(r io.Reader, location string) ([]Entry, error) {
	data, err := io.ReadAll(io.LimitReader(r, maxSize+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxSize {
		return nil, fmt.Errorf("a playlist may not exceed %d MiB", maxSize>>20)
	}
	content := decode(data)
	if strings.ContainsRune(content, 0) {
		return nil, errors.New("not an M3U playlist: it holds binary data")
	}
	p := parser{base: location}
	for i, line := range strings.Split(lineEnds.Replace(content), "\n") {
		if err := p.line(i+1, trim(line)); err != nil {
			return nil, err
		}
	}
	return p.finish()
}

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

type parser struct {
	base    string
	title   string // for the next entry
	entries []Entry
	hls     bool // the entries are segments (RFC 8216)
	hasInit bool
}

func (p *parser) line(number int, line string) error {
	tag, value, _ := strings.Cut(line, ":")
	switch strings.ToUpper(tag) {
	case "#EXTINF":
		p.title = title(value)
	case "#EXT-X-STREAM-INF":
		return errors.New("an HLS multivariant playlist: give one of the media playlists that it lists")
	case "#EXT-X-KEY":
		if !strings.Contains(value, "METHOD=NONE") {
			return errors.New("an HLS playlist of encrypted segments, which cannot be played")
		}
	case "#EXT-X-TARGETDURATION":
		p.hls = true
	case "#EXT-X-MAP":
		_, uri, _ := strings.Cut(value, `URI="`)
		uri, _, _ = strings.Cut(uri, `"`)
		p.hls, p.hasInit = true, true
		p.add(number, uri)
	default:
		if line != "" && line[0] != '#' {
			p.add(number, line)
		}
	}
	return nil
}

func (p *parser) add(number int, written string) {
	e := Entry{Title: p.title}
	if location, err := resolve(p.base, written); err != nil {
		e.Err = fmt.Errorf("line %d: %w", number, err)
	} else {
		e.Locations = []string{location}
	}
	p.entries, p.title = append(p.entries, e), ""
}

func (p *parser) finish() ([]Entry, error) {
	switch {
	case len(p.entries) == 0:
		return nil, errors.New("the playlist has no entries")
	case !p.hls:
		return p.entries, nil
	case !p.hasInit:
		return nil, errors.New("an HLS playlist without #EXT-X-MAP: only fragmented MP4 segments can be played")
	}
	var segments []string
	for _, e := range p.entries {
		if e.Err != nil {
			return nil, e.Err
		}
		segments = append(segments, e.Locations...)
	}
	// Byte ranges of one file name it again and again.
	return []Entry{{Locations: slices.Compact(segments)}}, nil
}

// title returns what follows the first comma that is not inside the quoted
// value of an attribute.
func title(extinf string) string {
	quoted := false
	for i, r := range extinf {
		if r == '"' {
			quoted = !quoted
		} else if r == ',' && !quoted {
			return trim(fromCodePage(extinf[i+1:]))
		}
	}
	return ""
}
