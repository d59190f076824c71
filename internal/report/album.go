package report

import (
	"bytes"
	"cmp"
	"image"
	"image/jpeg"
	"slices"
	"sort"

	"github.com/pmffplay/pmffplay/internal/pipeline"
)

const (
	thumbnailWidth, thumbnailHeight = 200, 113
	// albumSize bounds the JPEG bytes that one playback keeps.
	albumSize = 32 << 20
	// concealedStep is how many concealed pictures in a row share a thumbnail.
	concealedStep = 5
)

type thumbnail struct {
	at    Seconds
	clean bool
	// held marks a picture that stands in for missing ones.
	held bool
	jpeg []byte
}

func (t *thumbnail) caption() string {
	state := "concealed"
	if t.held {
		state = "held"
	} else if t.clean {
		state = "clean"
	}
	return t.at.String() + ", " + state
}

// album keeps thumbnails of the pictures at the edges of damage, and of some
// within it. Incidents are known only at the end, and choose among them.
type album struct {
	shots []*thumbnail
	size  int
	// previous is the last picture offered, unless it is in shots already.
	previous *pipeline.Picture
	end      Seconds
	streak   int // concealed pictures in a row
}

func (a *album) offer(p *pipeline.Picture) {
	jumped := Seconds(p.Time-p.Duration/2) > a.end
	if a.previous != nil && (jumped || (a.streak == 0) != p.Clean) {
		a.keep(a.previous)
	}
	a.forget()
	if jumped || (p.Clean && a.streak > 0) || (!p.Clean && a.streak%concealedStep == 0) {
		a.keep(p)
	} else {
		a.previous = p.Clone()
	}
	if a.end, a.streak = Seconds(p.Time+p.Duration), a.streak+1; p.Clean {
		a.streak = 0
	}
}

// cut ends a stretch of playback, whose last pictures may have been missing.
func (a *album) cut() {
	if a.previous != nil {
		a.keep(a.previous)
	}
	a.forget()
	a.end, a.streak = 0, 0
}

func (a *album) forget() {
	if a.previous != nil {
		a.previous.Release()
		a.previous = nil
	}
}

// keep adds a thumbnail. One that cannot be made is left out of the page.
func (a *album) keep(p *pipeline.Picture) {
	if a.size >= albumSize {
		return
	}
	aspect := float64(p.Width) / float64(p.Height)
	if p.AspectX > 0 && p.AspectY > 0 {
		aspect *= float64(p.AspectX) / float64(p.AspectY)
	}
	width, height := float64(thumbnailWidth), float64(thumbnailHeight)
	if p.Track.Rotation%180 != 0 {
		width, height = height, width
	}
	img, err := p.Image(max(2, int(min(width, height*aspect))), max(2, int(min(height, width/aspect))))
	if err != nil {
		return
	}
	for range p.Track.Rotation / 90 {
		img = turn(img)
	}
	var out bytes.Buffer
	if jpeg.Encode(&out, img, &jpeg.Options{Quality: 70}) == nil {
		a.shots = append(a.shots, &thumbnail{at: Seconds(p.Time), clean: p.Clean, jpeg: bytes.Clone(out.Bytes())})
		a.size += out.Len()
	}
}

// turn returns img turned a quarter clockwise.
func turn(img *image.RGBA) *image.RGBA {
	w, h := img.Rect.Dx(), img.Rect.Dy()
	out := image.NewRGBA(image.Rect(0, 0, h, w))
	for y := range h {
		for x := range w {
			out.SetRGBA(h-1-y, x, img.RGBAAt(x, y))
		}
	}
	return out
}

// illustrate gives thumbnails to each incident that cost pictures.
func (a *album) illustrate(r *Report) {
	slices.SortStableFunc(a.shots, func(x, y *thumbnail) int { return cmp.Compare(x.at, y.at) })
	from := func(t Seconds) int {
		return sort.Search(len(a.shots), func(i int) bool { return a.shots[i].at >= t-slack })
	}
	for i := range r.Incidents {
		in := &r.Incidents[i]
		k := slices.IndexFunc(in.Effects, func(e Effect) bool { return e.Track == r.Video.Track })
		if k < 0 {
			continue
		}
		first, last := from(in.Effects[k].Start), from(in.Effects[k].End)
		if first > 0 {
			before := a.shots[first-1]
			in.thumbnails[0], in.thumbnails[1] = before, &thumbnail{at: in.Effects[k].Start, held: true, jpeg: before.jpeg}
		}
		// The middle shows how the damage spread. Clean pictures may lie among it.
		for _, t := range slices.Concat(a.shots[(first+last)/2:last], a.shots[first:(first+last)/2]) {
			if !t.clean {
				in.thumbnails[1] = t
				break
			}
		}
		if last < len(a.shots) {
			in.thumbnails[2] = a.shots[last]
		}
	}
}
