package controls

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/osd"
	"github.com/pmffplay/pmffplay/internal/text"
	"github.com/pmffplay/pmffplay/player"
)

// binding is a row of the key table. keys lists names with spaces between them.
// A command that goes two ways has its keys in pairs, and gets -1 for the first
// of a pair and 1 for the second.
type binding struct {
	keys string
	// label stands for keys in the help, where it is not empty.
	label string
	help  string
	do    func(c *Controls, way int)
}

// bindings follow mpv's, where mpv has the command.
var bindings = []binding{
	{"Space p", "", "pause", func(c *Controls, _ int) { c.togglePause() }},
	{"Left Right", "←  →", "seek 5 seconds", seekBy(5 * time.Second)},
	{"Down Up", "↓  ↑", "seek 1 minute", seekBy(time.Minute)},
	{"Shift+Left Shift+Right", "Shift ←  →", "seek 1 second", seekBy(time.Second)},
	{"Home", "", "go to the start", func(c *Controls, _ int) { c.seek(0) }},
	{", .", "", "step one picture", (*Controls).step},
	{"N n PgDn PgUp", "", "previous, next loss", (*Controls).seekLoss},
	{"c", "", "change the loss policy", (*Controls).cyclePolicy},
	{"[ ]", "", "speed down, up by 10%", speedBy(1.1)},
	{"{ }", "", "halve, double the speed", speedBy(2)},
	{"Backspace", "", "normal speed", func(c *Controls, _ int) { c.setSpeed(1) }},
	{"9 0 / *", "", "volume down, up", func(c *Controls, way int) { c.changeVolume(float64(way)) }},
	{"m", "", "mute", (*Controls).toggleMute},
	{"#", "", "next audio track", (*Controls).cycleAudio},
	{"< >", "", "previous, next item", (*Controls).changeItem},
	{"Enter", "", "next item", func(c *Controls, _ int) { c.changeItem(1) }},
	{"f", "", "fullscreen", func(c *Controls, _ int) { c.window.SetFullscreen(!c.window.Fullscreen()) }},
	{"Esc", "", "close panels, leave fullscreen", (*Controls).escape},
	{"s", "", "screenshot", func(c *Controls, _ int) { c.window.Screenshot() }},
	{"o P", "", "show the seek bar", func(c *Controls, _ int) { c.showBar() }},
	{"i I", "", "statistics", func(c *Controls, _ int) { c.showStats = !c.showStats }},
	{"?", "", "these keys", func(c *Controls, _ int) { c.showKeys = !c.showKeys }},
	{"q Q", "", "quit", func(c *Controls, _ int) { c.window.Quit() }},
}

// Help returns the table that ? shows.
func Help() []osd.Row {
	var rows []osd.Row
	for _, b := range bindings {
		if b.label == "" {
			b.label = strings.ReplaceAll(b.keys, " ", "  ")
		}
		rows = append(rows, osd.Row{Label: b.label, Value: b.help})
	}
	return append(rows,
		osd.Row{Label: "Wheel", Value: "volume; on the bar, seek"},
		osd.Row{Label: "Right click", Value: "pause"},
		osd.Row{Label: "Double click", Value: "fullscreen"})
}

func (c *Controls) press(key string) {
	for _, b := range bindings {
		if i := slices.Index(strings.Fields(b.keys), key); i >= 0 {
			b.do(c, i%2*2-1)
		}
	}
}

func (c *Controls) togglePause() {
	c.player.SetPaused(!c.player.Status().Paused)
	c.showBar()
}

func (c *Controls) step(way int) {
	// A step back may take longer than a held key takes to repeat.
	if c.player.Status().State != player.Loading {
		c.player.Step(way)
	}
	c.showBar()
}

func seekBy(step time.Duration) func(*Controls, int) {
	return func(c *Controls, way int) { c.seek(c.player.Status().Position + time.Duration(way)*step) }
}

func (c *Controls) seek(t time.Duration) {
	c.player.Seek(t)
	c.showBar()
}

// seekLoss goes to the start of the nearest stretch of damage in one direction.
func (c *Controls) seekLoss(way int) {
	st := c.player.Status()
	all := losses(st.Damage)
	i, found := slices.BinarySearch(all, st.Position)
	if way < 0 {
		// While playing, a loss that has just begun counts as the current one.
		if i--; i >= 0 && !st.Paused && st.Position-all[i] < time.Second {
			i--
		}
	} else if found {
		i++
	}
	switch {
	case i >= 0 && i < len(all):
		c.seek(all[i])
		c.Say(fmt.Sprintf("Loss %d of %d, at %s", i+1, len(all), osd.FineClock(all[i])))
	case way < 0:
		c.Say("No earlier loss")
	case st.DurationFinal && st.Damage.Scanned >= st.Duration:
		c.Say("No later loss")
	default:
		c.Say("No later loss found so far")
	}
}

// losses returns the start of each stretch in which picture or sound is damaged.
func losses(d player.Damage) []time.Duration {
	spans := slices.Concat(d.Video, d.Audio)
	slices.SortFunc(spans, func(a, b player.Span) int { return int(min(max(a.Start-b.Start, -1), 1)) })
	// A viewer takes damage this close together for one event.
	const together = 250 * time.Millisecond
	var starts []time.Duration
	var end time.Duration
	for i, s := range spans {
		if i == 0 || s.Start > end+together {
			starts = append(starts, max(s.Start, 0))
		}
		end = max(end, s.End)
	}
	return starts
}

func (c *Controls) cyclePolicy(int) {
	next, what := demux.Conceal, "show all that decodes"
	switch c.player.Status().Policy {
	case demux.Conceal:
		next, what = demux.Clean, "show only exact pictures"
	case demux.Clean:
		next, what = demux.Skip, "play only whole fragments"
	}
	c.player.SetPolicy(next)
	c.Say(fmt.Sprintf("Loss: %s (%s)", next, what))
	c.showBar()
}

func speedBy(factor float64) func(*Controls, int) {
	return func(c *Controls, way int) {
		if speed := c.player.Status().Speed; way < 0 {
			c.setSpeed(speed / factor)
		} else {
			c.setSpeed(speed * factor)
		}
	}
}

func (c *Controls) setSpeed(speed float64) {
	if speed > 0.999 && speed < 1.001 {
		speed = 1
	}
	c.player.SetSpeed(speed)
	c.Say(fmt.Sprintf("Speed %.2f×", c.player.Status().Speed))
}

func (c *Controls) changeVolume(steps float64) {
	c.player.SetVolume((c.player.Status().Volume*100 + 2*steps) / 100)
	c.Say(fmt.Sprintf("Volume %.0f%%", 100*c.player.Status().Volume))
}

func (c *Controls) toggleMute(int) {
	muted := !c.player.Status().Muted
	c.player.SetMuted(muted)
	c.Say(map[bool]string{true: "Muted", false: "Sound on"}[muted])
}

func (c *Controls) cycleAudio(int) {
	st := c.player.Status()
	if len(st.AudioTracks) < 2 {
		c.Say("No other audio track")
		return
	}
	i := (slices.Index(st.AudioTracks, st.Audio) + 1) % len(st.AudioTracks)
	t := st.AudioTracks[i]
	c.player.SetAudioTrack(t.ID)
	c.Say(fmt.Sprintf("Audio %d of %d: %s", i+1, len(st.AudioTracks), describeSound(t)))
}

func describeSound(t *demux.Track) string {
	f := t.Formats[0]
	s := fmt.Sprintf("%s, %g kHz, %d ch", f.Codec, float64(f.SampleRate)/1000, f.Channels)
	if t.Language != "" && t.Language != "und" {
		s += ", " + text.Safe(t.Language)
	}
	return s
}

func (c *Controls) changeItem(way int) {
	switch {
	case way > 0 && !c.player.Next():
		c.Say("This is the last item")
	case way < 0 && !c.player.Previous():
		c.Say("This is the first item")
	}
}

func (c *Controls) escape(int) {
	if !c.showKeys && !c.showStats {
		c.window.SetFullscreen(false)
	}
	c.showKeys, c.showStats = false, false
}
