package controls

import (
	"fmt"
	"time"

	"github.com/pmffplay/pmffplay/internal/osd"
	"github.com/pmffplay/pmffplay/player"
)

// statistics returns the table that i shows.
func statistics(st *player.Status, missed int64) []osd.Row {
	var rows []osd.Row
	add := func(label, format string, args ...any) {
		rows = append(rows, osd.Row{Label: label, Value: fmt.Sprintf(format, args...)})
	}
	n := st.Stats
	add("Time", "%s, %.1f s read ahead", osd.FineClock(st.Position), st.Buffered.Seconds())
	if st.Video != nil {
		f := st.Video.Formats[0]
		add("Video", "%s, %d×%d", f.Codec, f.Width, f.Height)
	}
	if st.Audio != nil {
		add("Audio", "%s", describeSound(st.Audio))
	}
	add("Loss policy", "%s", st.Policy)
	add("Pictures", "%d clean, %d concealed", n.Shown-n.Concealed, n.Concealed)
	add("Timing", "%d late, %d dropped, %d waits for input", n.Late, n.Dropped+missed, n.Underruns)
	add("Played", "%.1f s: %.1f s held, %.1f s without sound", n.Played.Seconds(), n.Held.Seconds(), n.Silent.Seconds())
	if scanned := st.Damage.Scanned; scanned > 0 {
		if st.Video != nil {
			add("Picture map", "%s", shares(st.Damage.Video, scanned))
		}
		if st.Audio != nil {
			add("Sound map", "%s", shares(st.Damage.Audio, scanned))
		}
	}
	return rows
}

func shares(spans []player.Span, whole time.Duration) string {
	percent := map[player.Quality]float64{}
	for _, s := range spans {
		percent[s.Quality] += 100 * float64(s.End-s.Start) / float64(whole)
	}
	concealed, lost := percent[player.Concealed], percent[player.Lost]
	return fmt.Sprintf("%.1f%% clean, %.1f%% concealed, %.1f%% lost", max(100-concealed-lost, 0), concealed, lost)
}
