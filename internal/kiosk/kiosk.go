// Package kiosk keeps a player playing with nobody in attendance: it restarts
// what stalls, reads the playlist again, logs, feeds systemd's watchdog, and
// serves health, metrics and controls over HTTP.
package kiosk

import (
	"context"
	"fmt"
	"image"
	"io"
	"net"
	"sync"
	"time"

	"github.com/pmffplay/pmffplay/internal/version"
	"github.com/pmffplay/pmffplay/player"
)

// Player is what a kiosk needs of a *player.Player, which must have Loop set.
type Player interface {
	Run(context.Context) error
	Status() player.Status
	Load(...player.Item)
	Play(index int) bool
	Next() bool
	Seek(time.Duration)
	SetPaused(bool)
}

// Kiosk supervises one Player.
type Kiosk struct {
	options  Options
	log      *journal
	slate    image.Image
	token    string
	listener net.Listener
}

// New loads the slate and binds the address to listen on, so that a mistake in
// either shows at once. The log goes to w. Close the Kiosk when done.
func New(o Options, w io.Writer) (*Kiosk, error) {
	err := o.Validate()
	if err != nil {
		return nil, err
	}
	k := &Kiosk{options: o}
	if o.Slate != "" {
		if k.slate, err = loadSlate(o.Slate); err != nil {
			return nil, fmt.Errorf("--slate: %w", err)
		}
	}
	if o.Listen != "" {
		if err := k.listen(); err != nil {
			return nil, err
		}
	}
	k.log = newJournal(w, o.LogFormat)
	return k, nil
}

func (k *Kiosk) listen() (err error) {
	if k.token, err = k.options.token(); err != nil {
		return err
	}
	address, err := listenAddress(k.options.Listen, k.token != "")
	if err != nil {
		return err
	}
	if k.listener, err = net.Listen("tcp", address); err != nil {
		return fmt.Errorf("--listen: %w", err)
	}
	return nil
}

// Slate returns the image of --slate, or nil.
func (k *Kiosk) Slate() image.Image { return k.slate }

// Notice logs what a player tells. It is for player.Options.Notify.
func (k *Kiosk) Notice(n player.Notice) {
	switch n.Kind {
	case player.ItemStarted:
		k.log.info(string(n.Kind), "item", n.Name)
	case player.GapJumped:
		k.log.info(string(n.Kind), "item", n.Name, "detail", n.Text)
	default:
		k.log.warn(string(n.Kind), "item", n.Name, "error", n.Text)
	}
}

// Note logs a message that on a desktop would go to standard error.
func (k *Kiosk) Note(message string) { k.log.info("note", "detail", message) }

// Run plays the playlist on p until ctx is done.
func (k *Kiosk) Run(ctx context.Context, p Player, list Playlist) {
	var (
		programme  = &programme{Playlist: list, player: p, log: k.log, again: make(chan struct{}, 1)}
		supervisor = &supervisor{player: p, programme: programme, log: k.log, stall: k.options.Stall}
		systemd    = newSystemd(k.log)
		tasks      sync.WaitGroup
	)
	k.log.info("started", "version", version.String())
	if k.listener != nil {
		k.log.info("listening", "address", k.listener.Addr().String())
		s := &server{player: p, programme: programme, supervisor: supervisor, log: k.log, token: k.token}
		tasks.Go(func() { s.serve(ctx, k.listener) })
	}
	tasks.Go(func() { k.play(ctx, p) })
	// Not waited for: a listing may hang on a mount that has gone away.
	go programme.keep(ctx)
	systemd.ready()
	supervisor.run(ctx, systemd.feed)
	systemd.stopping()
	tasks.Wait()
	k.log.info("stopped")
}

// play runs p again should it ever end.
func (k *Kiosk) play(ctx context.Context, p Player) {
	for {
		err := p.Run(ctx)
		if ctx.Err() != nil {
			return
		}
		k.log.warn("player ended", "error", fmt.Sprint(err))
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Second):
			p.Play(0)
		}
	}
}

// Close frees the address and writes out the log.
func (k *Kiosk) Close() {
	if k.listener != nil {
		_ = k.listener.Close() // Run has, if it ran
	}
	k.log.close()
}
