package playcli

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/input"
	"github.com/pmffplay/pmffplay/internal/kiosk"
	"github.com/pmffplay/pmffplay/internal/receive"
	"github.com/pmffplay/pmffplay/internal/repair"
)

type flags struct {
	policy                        demux.Policy
	gaps                          string
	start                         position
	loop, pause, fullscreen, mute bool
	volume, speed                 float64
	latency                       time.Duration
	report                        string
	repair                        bool

	input   input.Options
	receive receive.Options
	repairs repair.Options
	kiosk   kiosk.Options
}

func (f *flags) add(cmd *cobra.Command) {
	set := cmd.Flags()
	set.SortFlags = false
	input.AddLossFlag(set, &f.policy)
	set.StringVar(&f.gaps, "gaps", "jump", "`WHAT` to do at a gap of over 3 s in all tracks: jump or hold")
	set.Var(&f.start, "start", "begin at `TIME`, such as 90 or 1:30")
	set.BoolVar(&f.loop, "loop", false, "play the inputs over and over")
	set.BoolVar(&f.pause, "pause", false, "begin paused")
	set.BoolVar(&f.fullscreen, "fullscreen", false, "fill the screen (also --fs)")
	set.BoolVar(&f.fullscreen, "fs", false, "")
	set.Lookup("fs").Hidden = true
	set.Float64Var(&f.volume, "volume", 100, "loudness in `PERCENT`, up to 130")
	set.BoolVar(&f.mute, "mute", false, "begin muted")
	set.Float64Var(&f.speed, "speed", 1, "play at `FACTOR` times the normal speed, from 0.125 to 8")
	set.StringVar(&f.report, "report", "", "write the playback's quality to `FILE`: JSON, or .html, .xml or .txt")
	f.input.AddInitFlag(set)
	f.input.AddSourceFlags(set)

	set.BoolVar(&f.repair, "repair", false, "fetch lost bytes over HTTP, ahead of playback")
	f.repairs.AddFlags(set)

	set.StringVar(&f.receive.Record, "record", "", "live: keep what is received in `FILE`")
	set.DurationVar(&f.latency, "latency", 150*time.Millisecond, "live: `TIME` to keep in reserve against late packets")
	f.receive.AddFlags(set)
	f.kiosk.AddFlags(set)

	for name, values := range map[string][]string{"loss": {"conceal", "clean", "skip"}, "gaps": {"jump", "hold"}} {
		// This fails only for a flag that does not exist.
		_ = cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(values, cobra.ShellCompDirectiveNoFileComp))
	}
}

func (f *flags) validate(set *pflag.FlagSet) error {
	switch {
	case f.gaps != "jump" && f.gaps != "hold":
		return fmt.Errorf("unknown --gaps %q: use jump or hold", f.gaps)
	case !(f.volume >= 0 && f.volume <= 130):
		return errors.New("--volume must be from 0 to 130")
	case !(f.speed >= 0.125 && f.speed <= 8):
		return errors.New("--speed must be from 0.125 to 8")
	case f.latency <= 0 || f.latency > time.Minute:
		return errors.New("--latency must be a time of up to a minute, such as 200ms")
	case !f.repair && (set.Changed("url") || set.Changed("allow-host") || set.Changed("budget")):
		return errors.New("--url, --allow-host and --budget need --repair")
	case f.kiosk.Enabled && f.start > 0:
		return errors.New("--start does not go with --kiosk, which plays its items whole")
	}
	return cmp.Or(f.repairs.Validate(), f.kiosk.Validate())
}

// position is a flag's time: seconds, [hours:]minutes:seconds, or 1m30s.
type position time.Duration

func (p *position) Type() string { return "time" }
func (p *position) String() string {
	return strconv.FormatFloat(time.Duration(*p).Seconds(), 'f', -1, 64)
}

func (p *position) Set(s string) error {
	if parts := strings.Split(s, ":"); len(parts) <= 3 && strings.Trim(s, "0123456789:.") == "" {
		s = ""
		for i, part := range parts {
			s += part + []string{"h", "m", "s"}[3-len(parts)+i]
		}
	}
	d, err := time.ParseDuration(s)
	if err != nil || d < 0 {
		return errors.New("give a time such as 90, 1:30 or 1m30s")
	}
	*p = position(d)
	return nil
}
