package playcli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pmffplay/pmffplay/internal/input"
	"github.com/pmffplay/pmffplay/internal/kiosk"
	"github.com/pmffplay/pmffplay/internal/receive"
	"github.com/pmffplay/pmffplay/internal/tap"
	"github.com/pmffplay/pmffplay/player"
	"github.com/pmffplay/pmffplay/pmff"
)

// windowDelay is how long the window waits for the first picture, so that it
// opens at the right size, and not at all for input that cannot be played.
const windowDelay = time.Second

// show is one run of the command.
type show struct {
	*flags
	desktop Desktop
	args    []string
	stdout  io.Writer
	console *console
	// note tells the user something: on the console, or in the kiosk's log.
	note func(message string)

	player *player.Player
	// silence is why there is no sound, until that has been told.
	silence    error
	receptions atomic.Int64
}

func (s *show) run(ctx context.Context) error {
	defer s.console.close()
	s.note = s.console.note
	var k *kiosk.Kiosk
	if s.kiosk.Enabled {
		var err error
		if k, err = kiosk.New(s.kiosk, s.console.w); err != nil {
			return err
		}
		defer k.Close()
		s.note, s.console.terminal = k.Note, false
	}
	s.connect()
	header, err := s.input.Header(ctx)
	if err != nil {
		return err
	}
	w, err := s.newWatcher()
	if err != nil {
		return err
	}
	ctx = tap.With(ctx, w.open)

	o := player.Options{Sink: s.desktop.Sink, Policy: s.policy, Init: header, HoldGaps: s.gaps == "hold", Latency: s.latency}
	if o.Speaker, s.silence = s.desktop.OpenSpeaker(); s.silence != nil {
		o.Speaker = nil
	}
	if k != nil {
		err = s.runKiosk(ctx, k, o)
	} else {
		err = s.runDesktop(ctx, o)
	}
	if failed := w.close(); failed != nil {
		return failed
	}
	if err == nil && k == nil && w.recordingFailed.Load() {
		return errTold
	}
	return err
}

// connect joins the inputs to the receiver, and all of them to the user.
func (s *show) connect() {
	s.input.Notify, s.receive.Notify, s.repairs.Notify = s.note, s.note, s.note
	s.receive.Paced = true
	s.receive.Status = func(stats receive.Stats) { s.console.status(stats.String()) }
	s.input.Live = &input.Live{
		Is:   receive.IsLive,
		Open: s.openLive,
	}
}

// openLive gives each reception after the first a recording of its own, such as
// tonight.2.pmff, so that a restart does not write over the one before.
func (s *show) openLive(ctx context.Context, source string) (*pmff.File, error) {
	o := s.receive
	if n := s.receptions.Add(1); n > 1 && o.Record != "" {
		ext := filepath.Ext(o.Record)
		o.Record = fmt.Sprintf("%s.%d%s", strings.TrimSuffix(o.Record, ext), n, ext)
	}
	f, err := receive.Open(ctx, source, o)
	if err != nil {
		s.receptions.Add(-1)
	}
	return f, err
}

func (s *show) item(it input.Item) player.Item {
	return player.Item{Name: it.Name, Stream: it.Stream, Live: it.Live, Open: func(ctx context.Context) (*pmff.File, error) {
		return it.Open(ctx, s.input)
	}}
}

func (s *show) items(ctx context.Context, args []string) (items []player.Item) {
	for _, it := range input.Items(ctx, args, s.input) {
		items = append(items, s.item(it))
	}
	return items
}

// explain adds to a notice the flag that is the way out.
func (s *show) explain(n player.Notice) player.Notice {
	if n.Err != nil {
		n.Text += strings.TrimPrefix(s.input.Explain(n.Err).Error(), n.Err.Error())
	}
	return n
}

// newPlayer makes the player, which is paused until the window with the returned
// options is ready.
func (s *show) newPlayer(o player.Options, items ...player.Item) WindowOptions {
	notify := o.Notify
	o.Notify = func(n player.Notice) {
		notify(n)
		if s.silence != nil && n.Kind == player.ItemStarted && s.player.Status().Audio != nil {
			s.note("no sound device: playing silently")
			s.silence = nil
		}
	}
	s.player = player.New(o, items...)
	s.player.SetVolume(s.volume / 100)
	s.player.SetMuted(s.mute)
	s.player.SetSpeed(s.speed)
	s.player.SetPaused(true)
	return WindowOptions{Fullscreen: s.fullscreen, Ready: func() { s.player.SetPaused(s.pause) }}
}

func (s *show) runKiosk(ctx context.Context, k *kiosk.Kiosk, o player.Options) error {
	o.Loop, o.Notify = true, func(n player.Notice) { k.Notice(s.explain(n)) }
	window := s.newPlayer(o)
	window.Kiosk, window.Slate, window.SlateAfter = true, k.Slate(), s.kiosk.SlateAfter

	ctx, cancel := context.WithCancel(ctx)
	var playing sync.WaitGroup
	defer playing.Wait()
	defer cancel()
	playing.Go(func() { k.Run(ctx, s.player, kiosk.Playlist{Args: s.args, Input: s.input, Item: s.item}) })
	return s.desktop.Window(ctx, s.player, window)
}

func (s *show) runDesktop(ctx context.Context, o player.Options) error {
	items := s.items(ctx, s.args)
	if s.receive.Record != "" && !slices.ContainsFunc(items, func(it player.Item) bool { return it.Live }) {
		return errors.New("--record needs a live input: flute://ADDRESS:PORT or an SDP file")
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	started := make(chan struct{})
	start := sync.OnceFunc(func() { close(started) })
	o.Loop, o.Stay, o.Scan, o.Start = s.loop, len(s.args) == 0, true, time.Duration(s.start)
	o.Notify = func(n player.Notice) {
		if n.Kind == player.ItemStarted {
			start()
			return
		}
		s.note(n.Name + ": " + s.explain(n).Text)
		// A loop would try for ever, which is the kiosk's job.
		if st := s.player.Status(); o.Loop && !o.Stay && st.Stats.Started == 0 && st.Stats.Failed >= int64(st.Items) {
			cancel(errTold)
		}
	}
	window := s.newPlayer(o, items...)
	// Listing a folder may be slow, and the window must not wait for it.
	window.Drop = func(paths []string) {
		go func() {
			s.player.Load(s.items(ctx, paths)...)
			s.player.SetPaused(false)
		}()
	}

	var playing sync.WaitGroup
	playing.Go(func() {
		if err := s.player.Run(ctx); err != nil {
			cancel(errTold)
		}
		cancel(nil)
	})
	if len(items) > 0 {
		select {
		case <-started:
		case <-ctx.Done():
		case <-time.After(windowDelay):
		}
	}
	var err error
	if ctx.Err() == nil {
		err = s.desktop.Window(ctx, s.player, window)
	}
	cancel(err)
	playing.Wait()
	if cause := context.Cause(ctx); errors.Is(cause, errTold) {
		return cause
	}
	return err
}
