// Package booth watches and listens to a player from outside, for tests and
// benchmarks: it has a virtual screen, a stand-in for a sound card, and clips
// whose pictures say which they are.
package booth

import (
	"bufio"
	"fmt"
	"image"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/jezek/xgb"
	"github.com/jezek/xgb/xproto"
)

// Screen is an X server of its own, with no window manager.
type Screen struct {
	Size    image.Point
	display string
	server  *exec.Cmd
	conn    *xgb.Conn
	root    xproto.Window
}

// NewScreen starts Xvfb on a display that is free.
func NewScreen(size image.Point) (*Screen, error) {
	s := &Screen{Size: size}
	s.server = exec.Command("Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-noreset", "-screen", "0", fmt.Sprintf("%dx%dx24", size.X, size.Y))
	out, err := s.server.StdoutPipe()
	if err == nil {
		err = s.server.Start()
	}
	if err != nil {
		return nil, err
	}
	number, err := bufio.NewReader(out).ReadString('\n')
	if err == nil {
		s.display = ":" + strings.TrimSpace(number)
		xgb.Logger.SetOutput(io.Discard)
		s.conn, err = xgb.NewConnDisplay(s.display)
	}
	if err != nil {
		s.Close()
		return nil, fmt.Errorf("starting Xvfb: %w", err)
	}
	s.root = xproto.Setup(s.conn).DefaultScreen(s.conn).Root
	return s, nil
}

// Close stops the server.
func (s *Screen) Close() {
	if s.conn != nil {
		s.conn.Close()
	}
	_ = s.server.Process.Signal(syscall.SIGTERM)
	_ = s.server.Wait()
}

// Command returns a command that uses the screen, and has no sound device.
func (s *Screen) Command(name string, args ...string) *exec.Cmd {
	cmd := exec.Command(name, args...)
	cmd.Env = append(os.Environ(), "DISPLAY="+s.display, "WAYLAND_DISPLAY=", "ALSA_CONFIG_PATH="+os.DevNull, "NOTIFY_SOCKET=")
	return cmd
}

// Grab returns a part of the screen.
func (s *Screen) Grab(r image.Rectangle) (*image.RGBA, error) {
	reply, err := xproto.GetImage(s.conn, xproto.ImageFormatZPixmap, xproto.Drawable(s.root),
		int16(r.Min.X), int16(r.Min.Y), uint16(r.Dx()), uint16(r.Dy()), ^uint32(0)).Reply()
	if err != nil {
		return nil, err
	}
	pix := reply.Data
	for i := 0; i+3 < len(pix); i += 4 {
		pix[i], pix[i+2], pix[i+3] = pix[i+2], pix[i], 0xff
	}
	return &image.RGBA{Pix: pix, Stride: 4 * r.Dx(), Rect: r}, nil
}

// Build builds a command of the module at root into dir, and returns its path.
func Build(root, pkg, dir string) (string, error) {
	path := filepath.Join(dir, filepath.Base(pkg))
	cmd := exec.Command("go", "build", "-o", path, pkg)
	cmd.Dir = root
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("go build %s: %w\n%s", pkg, err, out)
	}
	return path, nil
}
