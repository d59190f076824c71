package pipeline

import (
	"slices"

	"github.com/pmffplay/pmffplay/internal/conceal"
)

// maxCatchUp bounds the pixels decoded to catch up, and so the stall that damage
// can cause: about 120 reference pictures of 1080p.
const maxCatchUp = 1 << 28

// remembered is how many clean pictures are kept to estimate lost ones from.
const remembered = 3

// rescue is the source of concealed pictures. It keeps a conceal.Decoder in step
// with the stream, but only as far as damage calls for.
type rescue struct {
	decoder conceal.Decoder
	// next is the serial of the sample that the decoder expects, if it is inStep.
	next   int64
	inStep bool
	recent []*Picture // the last clean pictures
}

func (r *rescue) remember(p *Picture) {
	if r.recent = append(r.recent, p.Clone()); len(r.recent) > remembered {
		shift(&r.recent).Release()
	}
}

// decode emits what can be made of c. drained says that the exact decoder is
// empty: before that, which pictures have come out of it depends on its threads.
func (r *rescue) decode(c *coded, b *backlog, sets *parameterSets, drained bool, emit func(*Picture)) {
	if r.decoder == nil {
		var err error
		if r.decoder, err = conceal.Open(c.Format); err != nil {
			return // the last picture is held
		}
	}
	if drained {
		for _, p := range r.recent {
			r.decoder.Remember(p.Frame, p.PTS)
		}
		releaseAll(r.recent)
		r.recent = nil
	}
	afterGap, ok := r.catchUp(c, b, sets)
	if !ok {
		return
	}
	r.next, r.inStep = c.serial+1, true
	for _, f := range r.decoder.Decode(&c.Sample, c.serial, afterGap) {
		if of := b.between(f.Tag, f.Tag+1); len(of) == 1 && !of[0].Exact {
			emit(newPicture(f, &of[0].Sample, false))
		} else {
			f.Release()
		}
	}
}

// catchUp brings the decoder to just before c, and reports whether it has a gap to
// cross from there. It fails if that is not worth it.
func (r *rescue) catchUp(c *coded, b *backlog, sets *parameterSets) (afterGap, ok bool) {
	start := b.first()
	switch origin := b.origin(c); {
	case r.decoder.Restarts(&c.Sample):
		start = c.serial
	case origin == c:
		// What damage leaves of an entry may be followed by leading pictures.
		if earlier := b.entryAt(c.serial - 1); earlier != nil {
			start = earlier.serial
		}
	case origin != nil:
		start = origin.serial
	}
	resumes := r.inStep && r.next >= start && r.next <= c.serial
	if resumes {
		start = r.next
	}

	missed := b.between(start, c.serial)
	pixels := 0
	for _, old := range missed {
		if !old.Disposable && pixels <= maxCatchUp {
			pixels += c.Format.Width * c.Format.Height
		}
	}
	if pixels > maxCatchUp {
		if c.Disposable {
			return false, false
		}
		missed, resumes = nil, false
	}

	if !resumes {
		r.decoder.Restart(sets.before(append(slices.Clip(missed), c)[0]))
	}
	for _, old := range missed {
		if afterGap = afterGap || old.afterGap; old.Disposable {
			continue
		}
		for _, f := range r.decoder.Decode(&old.Sample, old.serial, afterGap) {
			f.Release()
		}
		afterGap = false
	}
	return afterGap || c.afterGap, true
}

// forget drops all pictures, since the times that follow do not continue theirs.
func (r *rescue) forget() {
	if r.decoder != nil {
		r.decoder.Forget()
	}
	releaseAll(r.recent)
	r.recent, r.inStep = nil, false
}

func (r *rescue) close() {
	r.forget()
	if r.decoder != nil {
		r.decoder.Close()
		r.decoder = nil
	}
}
