package sweep

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/report"
)

// worstName is the file in the commands that reproduce a run.
const worstName = "worst.pmff"

// Result is a whole sweep. Its JSON form is a contract, documented in docs/qa.md.
type Result struct {
	Version int    `json:"version"`
	Source  string `json:"source"`
	// Pictures is the number in the undamaged source.
	Pictures int    `json:"pictures"`
	Packet   int    `json:"packet"`
	Seeds    int    `json:"seeds"`
	Cells    []Cell `json:"cells"`
	// Gains is empty unless the grid has both no index and a full one.
	Gains []Gain `json:"index_gains"`
	Worst Worst  `json:"worst"`
	Runs  []Run  `json:"runs"`

	sound bool
}

// Run is one playback.
type Run struct {
	Case
	Seed uint64 `json:"seed"`
	// Overhead is the share of the source's size that the partial file adds.
	Overhead float64 `json:"overhead"`
	// CleanShare and ShownShare count against the source's pictures: a report
	// cannot expect those of a lost end.
	CleanShare float64      `json:"clean_share"`
	ShownShare float64      `json:"shown_share"`
	SSIM       *float64     `json:"ssim"`
	Video      report.Video `json:"video"`
	Audio      report.Audio `json:"audio"`
	Bytes      report.Bytes `json:"bytes"`
}

// round keeps six places, so that sums give the same text on every platform.
func round(v float64) float64 { return float64(int64(math.Round(v*1e6))) / 1e6 }

func (run *Run) fill(r *report.Report, done damage.Result, pictures int) {
	run.Video, run.Audio, run.Bytes = r.Video, r.Audio, r.Bytes
	run.Overhead = round(float64(done.OverheadBytes) / float64(max(1, done.SourceBytes)))
	run.CleanShare = round(float64(r.Video.Clean) / float64(max(1, pictures)))
	run.ShownShare = round(float64(r.Video.Clean+r.Video.Concealed) / float64(max(1, pictures)))
	if r.Quality != nil {
		run.SSIM = new(round(r.Quality.SSIM))
	}
}

func (run Run) ssim() float64 {
	if run.SSIM == nil {
		return 0
	}
	return *run.SSIM
}

// Spread sums up one figure over the seeds.
type Spread struct {
	Mean float64 `json:"mean"`
	Min  float64 `json:"min"`
	Max  float64 `json:"max"`
}

func spread(runs []Run, value func(Run) float64) Spread {
	s := Spread{Min: math.Inf(1), Max: math.Inf(-1)}
	for _, run := range runs {
		v := value(run)
		s = Spread{s.Mean + v, min(s.Min, v), max(s.Max, v)}
	}
	s.Mean = round(s.Mean / float64(len(runs)))
	return s
}

// Cell sums up the runs of one case. Times are in seconds.
type Cell struct {
	Case
	CleanShare     Spread  `json:"clean_share"`
	ShownShare     Spread  `json:"shown_share"`
	SSIM           *Spread `json:"ssim"`
	FreezeLongest  Spread  `json:"freeze_longest"`
	AudioConcealed Spread  `json:"audio_concealed_total"`
	Overhead       Spread  `json:"overhead"`
}

// Gain is what a full index changes of a cell's means, on the very same losses.
type Gain struct {
	Case
	CleanShare     float64  `json:"clean_share"`
	ShownShare     float64  `json:"shown_share"`
	SSIM           *float64 `json:"ssim"`
	FreezeLongest  float64  `json:"freeze_longest"`
	AudioConcealed float64  `json:"audio_concealed_total"`
	Overhead       float64  `json:"overhead"`
}

// Worst is the run with the lowest SSIM; then the fewest clean pictures, the
// longest freeze and the most concealed sound.
type Worst struct {
	Run
	// Damage and Report are the commands that reproduce it.
	Damage string `json:"damage_command"`
	Report string `json:"report_command"`
}

func (r *Result) sum() {
	plain := map[Case]Cell{}
	for runs := range slices.Chunk(r.Runs, r.Seeds) {
		c := cellOf(runs)
		r.Cells, plain[c.Case] = append(r.Cells, c), c
	}
	r.Gains = []Gain{}
	for _, c := range r.Cells {
		without, ok := plain[Case{c.Rate, c.Burst, damage.NoIndex, c.Policy}]
		if ok && c.Index == damage.FullIndex {
			r.Gains = append(r.Gains, c.gainOver(without))
		}
	}
	worst := slices.MinFunc(r.Runs, func(a, b Run) int {
		return cmp.Or(cmp.Compare(a.ssim(), b.ssim()), cmp.Compare(a.CleanShare, b.CleanShare),
			cmp.Compare(b.Video.FreezeLongest, a.Video.FreezeLongest), cmp.Compare(b.Audio.ConcealedTotal, a.Audio.ConcealedTotal))
	})
	r.Worst = Worst{worst, r.command(worst), "pmff report " + worstName + " --loss " + worst.Policy.String()}
	if worst.SSIM != nil {
		r.Worst.Report += " --reference '" + strings.ReplaceAll(r.Source, "'", `'\''`) + "'"
	}
}

func (r *Result) command(run Run) string {
	o := run.damage(run.Seed, r.Packet)
	if o.Index == damage.NoIndex {
		o.Index = ""
	}
	return o.Command(r.Source, worstName)
}

func cellOf(runs []Run) Cell {
	c := Cell{
		Case:           runs[0].Case,
		CleanShare:     spread(runs, func(r Run) float64 { return r.CleanShare }),
		ShownShare:     spread(runs, func(r Run) float64 { return r.ShownShare }),
		FreezeLongest:  spread(runs, func(r Run) float64 { return r.Video.FreezeLongest.Float() }),
		AudioConcealed: spread(runs, func(r Run) float64 { return r.Audio.ConcealedTotal.Float() }),
		Overhead:       spread(runs, func(r Run) float64 { return r.Overhead }),
	}
	if runs[0].SSIM != nil {
		c.SSIM = new(spread(runs, Run.ssim))
	}
	return c
}

func (c Cell) gainOver(other Cell) Gain {
	gain := func(a, b Spread) float64 { return round(a.Mean - b.Mean) }
	g := Gain{
		Case: c.Case, CleanShare: gain(c.CleanShare, other.CleanShare), ShownShare: gain(c.ShownShare, other.ShownShare),
		FreezeLongest: gain(c.FreezeLongest, other.FreezeLongest), AudioConcealed: gain(c.AudioConcealed, other.AudioConcealed),
		Overhead: gain(c.Overhead, other.Overhead),
	}
	if c.SSIM != nil {
		g.SSIM = new(gain(*c.SSIM, *other.SSIM))
	}
	return g
}
