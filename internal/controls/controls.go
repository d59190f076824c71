// Package controls turns keys and the mouse into commands for a player, and
// decides what the on-screen display shows. It needs no window.
package controls

import (
	"image"
	"time"

	"github.com/pmffplay/pmffplay/internal/osd"
	"github.com/pmffplay/pmffplay/internal/text"
	"github.com/pmffplay/pmffplay/player"
)

const (
	barTime         = 2 * time.Second
	fadeTime        = 250 * time.Millisecond
	messageTime     = 2 * time.Second
	noticeTime      = 4 * time.Second
	doubleClickTime = 400 * time.Millisecond
	// statsInterval keeps the figures still for long enough to be read.
	statsInterval = 250 * time.Millisecond
)

// Window is what some commands act on.
type Window interface {
	Fullscreen() bool
	SetFullscreen(bool)
	Screenshot()
	Quit()
	// Missed counts the pictures that the window had no time to draw.
	Missed() int64
}

// Input is what the user did since the last Update.
type Input struct {
	Now    time.Time
	Screen osd.Screen
	// Keys are characters, or names such as "Space" and "Shift+Left".
	Keys    []string
	Pointer image.Point
	// Left and Right say which buttons are down.
	Left, Right bool
	// Wheel counts notches upwards.
	Wheel float64
}

// Controls is the state of one window's interface.
type Controls struct {
	player *player.Player
	window Window
	last   Input

	barUntil, messageUntil, lastClick, lastInput time.Time

	message             string
	notice              int
	dragging            bool
	dragX               int // the column last sought
	showKeys, showStats bool
	stats               []osd.Row
	statsTime           time.Time
}

// New returns the controls of a player in a window.
func New(p *player.Player, w Window) *Controls { return &Controls{player: p, window: w} }

// Update acts on input and returns what to show.
func (c *Controls) Update(in Input) *osd.Scene {
	before := c.last
	c.last = in
	if before.Now.IsZero() {
		before.Pointer = in.Pointer
	}
	for _, key := range in.Keys {
		c.press(key)
		c.lastInput = in.Now
	}
	c.mouse(before)

	st := c.player.Status()
	c.tell(st.Notice)
	scene := &osd.Scene{Screen: in.Screen, Status: st, Pointer: in.Pointer, Pointing: !c.lastInput.IsZero()}
	if c.dragging || st.Video == nil && st.Audio != nil || scene.Pointing && in.Now.Before(c.barUntil) && in.Screen.Hit(in.Pointer) != osd.Picture {
		c.showBar()
	}
	scene.Bar = min(max(float64(c.barUntil.Sub(in.Now))/float64(fadeTime), 0), 1)
	if c.dragging {
		scene.Status.Position = in.Screen.TimeAt(in.Pointer.X, st.Duration)
	}
	if in.Now.Before(c.messageUntil) {
		scene.Message = c.message
	}
	if c.showKeys {
		scene.Keys, scene.Bar = Help(), 0
	} else if c.showStats {
		if in.Now.Sub(c.statsTime) >= statsInterval {
			c.stats, c.statsTime = statistics(&st, c.window.Missed()), in.Now
		}
		scene.Stats = c.stats
	}
	return scene
}

// Busy reports whether the user is at work, so that input should be read often.
func (c *Controls) Busy() bool { return c.last.Now.Sub(c.lastInput) < doubleClickTime }

// Say shows a line for a moment.
func (c *Controls) Say(line string) {
	c.message, c.messageUntil = text.Safe(line), c.last.Now.Add(messageTime)
}

func (c *Controls) showBar() { c.barUntil = c.last.Now.Add(barTime) }

func (c *Controls) tell(n player.Notice) {
	if n.Serial == c.notice {
		return
	}
	c.notice = n.Serial
	switch n.Kind {
	case player.ItemStarted:
		c.showBar()
		return
	case player.ItemFailed:
		c.Say(n.Name + ": " + n.Text)
	default:
		c.Say(n.Text)
	}
	c.messageUntil = c.last.Now.Add(noticeTime)
}

func (c *Controls) mouse(before Input) {
	in := c.last
	inside := in.Pointer.In(image.Rectangle{Max: in.Screen.Size})
	if inside && in.Pointer != before.Pointer || in.Left || in.Right || in.Wheel != 0 {
		c.lastInput = in.Now
		c.showBar()
	}
	st := c.player.Status()
	target := in.Screen.Hit(in.Pointer)
	if st.State == player.Idle || c.showKeys {
		target = osd.Picture
	}
	switch {
	case in.Wheel != 0 && target == osd.Timeline:
		c.seek(st.Position + time.Duration(in.Wheel*float64(5*time.Second)))
	case in.Wheel != 0:
		c.changeVolume(in.Wheel)
	case in.Right && !before.Right:
		c.togglePause()
	case in.Left && !before.Left:
		c.click(target)
	}
	// While one seek is under way the next waits, or a drag would show no picture.
	if c.dragging && in.Pointer.X != c.dragX && (st.State != player.Loading || !in.Left || !before.Left) {
		c.dragX = in.Pointer.X
		// The very end would move on to the next item under the user's hand.
		c.seek(min(in.Screen.TimeAt(c.dragX, st.Duration), st.Duration-st.Duration/200))
	}
	c.dragging = c.dragging && in.Left
}

func (c *Controls) click(target osd.Target) {
	switch target {
	case osd.Timeline:
		c.dragging, c.dragX = true, -1
	case osd.PauseButton:
		c.togglePause()
	case osd.Picture:
		if c.last.Now.Sub(c.lastClick) < doubleClickTime {
			c.window.SetFullscreen(!c.window.Fullscreen())
			c.lastClick = time.Time{}
		} else {
			c.lastClick = c.last.Now
		}
	}
}
