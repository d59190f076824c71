package kiosk

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/pmffplay/pmffplay/internal/usage"
)

// metrics answers in Prometheus' text format, version 0.0.4.
func (s *server) metrics(w http.ResponseWriter, _ *http.Request) {
	status, used := s.player.Status(), usage.Read()
	stats := status.Stats
	w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
	for _, m := range []struct {
		name, help string
		value      float64
	}{
		{"pmffplay_healthy", "1 while playback advances or is paused on purpose.", one(s.supervisor.healthy.Load())},
		{"pmffplay_paused", "1 while paused.", one(status.Paused)},
		{"pmffplay_position_seconds", "Position in the current item.", status.Position.Seconds()},
		{"pmffplay_buffered_seconds", "Media read beyond the position.", status.Buffered.Seconds()},
		{"pmffplay_played_seconds_total", "Media time played.", stats.Played.Seconds()},
		{"pmffplay_held_seconds_total", "Time played with a picture held in place of lost ones.", stats.Held.Seconds()},
		{"pmffplay_silent_seconds_total", "Time played with the sound lost.", stats.Silent.Seconds()},
		{"pmffplay_pictures_shown_total", "Pictures shown.", float64(stats.Shown)},
		{"pmffplay_pictures_concealed_total", "Pictures shown that were not clean.", float64(stats.Concealed)},
		{"pmffplay_pictures_late_total", "Pictures shown over 40 ms behind the sound.", float64(stats.Late)},
		{"pmffplay_pictures_dropped_total", "Pictures passed over because their time had gone by.", float64(stats.Dropped)},
		{"pmffplay_read_bytes_total", "Sample data read.", float64(stats.Bytes)},
		{"pmffplay_underruns_total", "Times that playback had to wait for input.", float64(stats.Underruns)},
		{"pmffplay_items_started_total", "Items that began to play.", float64(stats.Started)},
		{"pmffplay_items_failed_total", "Items that could not be opened or read to their end.", float64(stats.Failed)},
		{"pmffplay_loops_total", "Returns to the top of the playlist.", float64(stats.Loops)},
		{"pmffplay_restarts_total", "Restarts and skips of a stalled item.", float64(s.supervisor.restarts.Load())},
		{"process_resident_memory_bytes", "Resident memory, that of the decoders included.", float64(used.ResidentBytes)},
		{"process_open_fds", "Open file descriptors.", float64(used.Descriptors)},
		{"go_goroutines", "Goroutines.", float64(used.Goroutines)},
	} {
		if m.value < 0 {
			continue // not known on this system
		}
		kind := "gauge"
		if strings.HasSuffix(m.name, "_total") {
			kind = "counter"
		}
		_, _ = fmt.Fprintf(w, "# HELP %s %s\n# TYPE %[1]s %[3]s\n%[1]s %[4]s\n", // fails only if the client has gone
			m.name, m.help, kind, strconv.FormatFloat(m.value, 'f', -1, 64))
	}
}

func one(b bool) float64 {
	if b {
		return 1
	}
	return 0
}
