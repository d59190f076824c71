package report

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"
)

// Gates are the limits that a report must keep. A nil one does not apply.
type Gates struct {
	MaxFreeze, MaxAudioGap *time.Duration
	// MinClean is a share of the expected pictures and MinSSIM a mean, from 0 to 1.
	MinClean, MinSSIM *float64
}

// Verdict is the outcome of one gate.
type Verdict struct {
	// Name is the gate's flag, without the dashes.
	Name string `json:"name"`
	// Limit and Value are in seconds, or from 0 to 1. Value is nil where there
	// was nothing to measure, which misses the gate.
	Limit   float64  `json:"limit"`
	Value   *float64 `json:"value"`
	Passed  bool     `json:"passed"`
	Message string   `json:"message"`
}

// AddFlags declares a flag for each gate.
func (g *Gates) AddFlags(flags *pflag.FlagSet) {
	flags.Func("max-freeze", "fail if a freeze lasts longer than this `time`, such as 500ms", setter(&g.MaxFreeze, parseTime))
	flags.Func("min-clean", "fail if less than this `share` of the pictures is clean, such as 95%", setter(&g.MinClean, parseShare))
	flags.Func("min-ssim", "fail if the mean SSIM against --reference is below this `value`, such as 0.98", setter(&g.MinSSIM, parseShare))
	flags.Func("max-audio-gap", "fail if sound is concealed for longer than this `time` at a stretch", setter(&g.MaxAudioGap, parseTime))
}

func setter[T any](dst **T, parse func(string) (T, error)) func(string) error {
	return func(s string) error {
		v, err := parse(s)
		*dst = &v
		return err
	}
}

func parseTime(s string) (time.Duration, error) {
	d, err := time.ParseDuration(s)
	if err != nil || d < 0 {
		return 0, errors.New("give a time with its unit, such as 500ms or 2s")
	}
	return d, nil
}

func parseShare(s string) (float64, error) {
	// Moving the point in the text keeps 87.5% and 0.875 the very same number.
	if number, ok := strings.CutSuffix(s, "%"); ok {
		s = number + "e-2"
	}
	v, err := strconv.ParseFloat(s, 64)
	if err != nil || !(v >= 0 && v <= 1) {
		return 0, errors.New("give a share from 0 to 1, or a percentage such as 95%")
	}
	return v, nil
}

// Judge sets r.Gates and r.Passed.
func (g Gates) Judge(r *Report) {
	r.Gates, r.Passed = []Verdict{}, true
	add := func(v Verdict, lacking bool, what string) {
		if lacking {
			v.Value, v.Passed, v.Message = nil, false, "there is no "+what+" to measure"
		}
		r.Gates, r.Passed = append(r.Gates, v), r.Passed && v.Passed
	}
	if g.MaxFreeze != nil {
		add(atMost("max-freeze", "longest freeze", r.Video.FreezeLongest, Seconds(*g.MaxFreeze)), r.Video.FirstPicture == nil, "picture")
	}
	if g.MinClean != nil {
		add(atLeast("min-clean", "clean pictures", r.Video.CleanShare(), *g.MinClean, Percent), r.Video.Expected == 0, "picture")
	}
	if g.MinSSIM != nil {
		var ssim float64
		if r.Quality != nil {
			ssim = r.Quality.SSIM
		}
		add(atLeast("min-ssim", "mean SSIM", ssim, *g.MinSSIM, formatSSIM), r.Quality == nil, "SSIM")
	}
	if g.MaxAudioGap != nil {
		add(atMost("max-audio-gap", "longest audio gap", r.Audio.ConcealedLongest, Seconds(*g.MaxAudioGap)), r.Audio.Track == 0, "sound")
	}
}

func atMost(name, what string, value, limit Seconds) Verdict {
	return Verdict{
		Name: name, Limit: limit.Float(), Value: new(value.Float()), Passed: value.Float() <= limit.Float(),
		Message: fmt.Sprintf("%s %v, at most %v allowed", what, value, limit),
	}
}

func atLeast(name, what string, value, limit float64, format func(float64) string) Verdict {
	return Verdict{
		Name: name, Limit: limit, Value: &value, Passed: value >= limit,
		Message: fmt.Sprintf("%s %s, at least %s required", what, format(value), format(limit)),
	}
}

// Percent formats a share. It rounds down, so that 100% means all.
func Percent(share float64) string {
	return strconv.FormatFloat(math.Floor(share*1e4+1e-9)/100, 'f', -1, 64) + "%"
}

func formatSSIM(ssim float64) string { return strconv.FormatFloat(ssim, 'f', 6, 64) }

// Missed returns the flags of the gates that r missed.
func (r *Report) Missed() []string {
	var names []string
	for _, v := range r.Gates {
		if !v.Passed {
			names = append(names, "--"+v.Name)
		}
	}
	return names
}
