package demux

import (
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/pmffplay/pmffplay/internal/mp4"
	"github.com/pmffplay/pmffplay/pmff"
	"github.com/pmffplay/pmffplay/resync"
)

// match returns the header that fits the media segment c best, or nil. Track IDs
// often collide, so the segment's first sample, its MIME type and its name decide.
func (b *binder) match(c *candidate) (*header, error) {
	candidates := b.headers
	if b.init != nil {
		candidates = append([]*header{b.init}, candidates...)
	}
	usual := b.series[shape(c.source.Name())]
	var best *header
	bestScore := 0
	for _, h := range candidates {
		f, err := firstFragment(c.source, c.moof, h)
		if err != nil {
			return nil, err
		}
		fit, err := contentFit(c.source, f)
		if err != nil {
			return nil, err
		}
		if (len(f.Tracks) == 0 && !f.Broken) || (fit < 0 && h != usual) {
			continue
		}
		score := 1<<24 + fit<<22 + nameFit(c.source, h)
		if h == usual {
			score += 1 << 10
		}
		if score >= bestScore {
			best, bestScore = h, score
		}
	}
	return best, nil
}

// matchName returns the header for a source of which only the name is known.
func (b *binder) matchName(s *pmff.Source) *header {
	if s.Name() == "" {
		return b.last
	}
	best, bestScore := b.series[shape(s.Name())], 0
	for _, h := range b.headers {
		if score := nameFit(s, h); score >= bestScore && b.series[shape(s.Name())] == nil && h.lane != nil {
			best, bestScore = h, score
		}
	}
	return best
}

// mayBeMedia rules out the manifests and such that a session carries beside its segments.
func mayBeMedia(s *pmff.Source) bool {
	name, mime := strings.ToLower(s.Name()), strings.ToLower(s.MIME())
	other := func(suffix string) bool { return strings.HasSuffix(name, suffix) || strings.HasSuffix(mime, suffix) }
	return !strings.HasPrefix(mime, "text/") && !strings.HasPrefix(mime, "image/") &&
		!slices.ContainsFunc([]string{".mpd", ".m3u8", "xml", "json", "mpegurl"}, other)
}

func firstFragment(s *pmff.Source, moof resync.Box, h *header) (*mp4.Fragment, error) {
	const enough = 1 << 16
	moof.End = min(moof.End, moof.Start+maxMoof)
	data, holes, err := resync.NewWalker(s).Read(nil, moof)
	f := new(mp4.Fragment)
	f.Parse(h.movie, mp4.Input{Data: data, Size: int(moof.Len()), Offset: moof.Start, Lost: lostIn(holes, moof.Start), MaxSamples: enough})
	return f, err
}

// contentFit returns 1 if the first samples look like what their track declares, -1 if they
// look like something else, and 0 if they cannot tell.
func contentFit(s *pmff.Source, f *mp4.Fragment) (int, error) {
	const tried = 8
	if len(f.Tracks) == 0 {
		return 0, nil
	}
	t := &f.Tracks[0]
	fit := 0
	for _, sample := range t.Samples[:min(tried, len(t.Samples))] {
		e := t.Track.Entries[min(max(sample.Description, 1), uint32(len(t.Track.Entries)))-1]
		if sample.Doubt != 0 || e.Encrypted {
			continue
		}
		own, err := probe(s, &sample, &Format{Codec: e.Codec, NALLengthSize: e.NALLengthSize})
		if err != nil || own == inPlace {
			return 1, err
		}
		video, err := probe(s, &sample, &Format{Codec: "h264", NALLengthSize: 4})
		if err != nil {
			return 0, err
		}
		if (own == outOfPlace && e.NALLengthSize > 0) || (video == inPlace && t.Track.Handler == "soun") {
			fit = -1
		}
	}
	return fit, nil
}

// nameFit scores how much the MIME type and name of a segment resemble h's.
func nameFit(s *pmff.Source, h *header) (score int) {
	if h.source == nil {
		return 0
	}
	major := func(s *pmff.Source) string { m, _, _ := strings.Cut(s.MIME(), "/"); return m }
	if major(s) == major(h.source) {
		score += 1 << 20
	}
	name, other := s.Name(), h.source.Name()
	own := words(shape(name))
	for _, word := range words(other) {
		if i := slices.Index(own, word); i >= 0 {
			own, score = slices.Delete(own, i, i+1), score+1<<11
		}
	}
	common := 0
	for common < min(len(name), len(other), 1<<10-1) && name[common] == other[common] {
		common++
	}
	return score + common
}

// words cuts a name at everything but letters and digits.
func words(name string) []string {
	const most = 256
	list := strings.FieldsFunc(name, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
	return list[max(len(list)-most, 0):]
}

// shape returns a segment's name without its number: the last run of digits
// before the query or the extension.
func shape(name string) string {
	stem, _, _ := strings.Cut(name, "?")
	if dot := strings.LastIndexByte(stem, '.'); dot > strings.LastIndexByte(stem, '/') && strings.ContainsFunc(stem[dot:], unicode.IsLetter) {
		stem = stem[:dot]
	}
	end := strings.LastIndexFunc(stem, unicode.IsDigit) + 1
	return strings.TrimRightFunc(stem[:end], unicode.IsDigit) + "*" + stem[end:]
}

// isAlternative reports whether c, the first segment under h, covers time that l
// already has: then h is another rendition, and not l's next period. A live sender
// that restarts goes back further than renditions differ.
func (b *binder) isAlternative(c *candidate, h *header, l *lane) (bool, error) {
	const liveSkew = 30 * time.Second
	if l.boundFirst.Type == "" {
		return true, nil
	}
	start := func(s *pmff.Source, moof resync.Box, h *header) (time.Duration, bool, error) {
		f, err := firstFragment(s, moof, h)
		if err != nil || len(f.Tracks) == 0 || !f.Tracks[0].HasTime {
			return 0, false, err
		}
		return time.Duration(rescale(f.Tracks[0].Time, int64(time.Second), int64(f.Tracks[0].Track.Timescale))), true, nil
	}
	own, ok, err := start(c.source, c.moof, h)
	if !ok {
		return false, err
	}
	other, ok, err := start(l.boundSource, l.boundFirst, l.bound)
	if !ok && b.demuxer.live && len(l.streams) > 0 {
		// The lane has read that segment and let go of it.
		clock := &l.streams[0].clock
		other, ok = clock.view.Duration(clock.last), clock.started
	}
	return ok && own <= other && (!b.demuxer.live || other-own < liveSkew), err
}
