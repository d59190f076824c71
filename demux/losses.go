package demux

import (
	"slices"

	"github.com/pmffplay/pmffplay/internal/mp4"
	"github.com/pmffplay/pmffplay/pmff"
)

// maxRegions bounds the lost regions that are kept for carving.
const maxRegions = 128

// losses is a lane's record of where tables went missing. Each track compares it
// with its own mark to learn what was lost since its last fragment.
type losses struct {
	tally
	// regions are those of the latest losses.
	regions []region
	// sequence is the number of the last fragment. counting is set once two
	// neighbours have had consecutive numbers, and strided once two have not.
	sequence                    uint32
	numbered, counting, strided bool
	// promised is how far past the end of the last source its 'sidx' reaches.
	promised int64
	reported int64 // the end of the last stretch that got a Resync
	tail     tail
}

// tally counts losses from the start of a lane.
type tally struct {
	count int
	bytes int64
	// irregular counts the fragments whose number was not the next, and skipped the
	// numbers that were passed over.
	irregular int
	skipped   int64
}

// region is bytes whose table is lost. It is empty for a loss of unknown size.
type region struct {
	pmff.Range
	source *pmff.Source
}

// tail is the last rows of a run whose start is lost, and with it their time. They
// end where the track's next fragment starts, if nothing more is lost till then.
type tail struct {
	track   *mp4.Track
	source  *pmff.Source
	samples []mp4.Sample
	// end is the end of their 'mdat'.
	end int64
}

func (x *losses) add(s *pmff.Source, r pmff.Range) {
	x.count, x.bytes = x.count+1, min(x.bytes+r.Len(), maxTime)
	if len(x.regions) == maxRegions {
		x.regions = slices.Delete(x.regions, 0, maxRegions/2)
	}
	x.regions = append(x.regions, region{r, s})
}

// clone returns a copy that keeps only the regions lost after mark.
func (x *losses) clone(mark tally) losses {
	c := *x
	c.regions = slices.Clone(x.since(mark))
	return c
}

// since returns the regions lost after mark, as far as they are kept.
func (x *losses) since(mark tally) []region {
	return x.regions[max(len(x.regions)-(x.count-mark.count), 0):]
}

func (x *losses) endsAt(s *pmff.Source, off int64) bool {
	n := len(x.regions)
	return n > 0 && x.regions[n-1].source == s && x.regions[n-1].End == off
}

// number takes in a fragment's sequence number. Anything but the next one may mean
// that fragments are missing; whether they are, the times will show.
func (x *losses) number(f *mp4.Fragment) {
	if !f.HasSequence {
		x.sequence++
		return
	}
	switch step := f.Sequence - x.sequence; {
	case !x.numbered:
	case step == 1:
		x.counting = true
	default:
		x.irregular++
		// Some muxers number fragments by their first sample, or across tracks.
		if x.strided = x.strided || (!x.counting && step > 8); step > 1 && step < 1<<20 && !x.strided {
			x.skipped += int64(step - 1)
		}
	}
	x.sequence, x.numbered = f.Sequence, true
}
