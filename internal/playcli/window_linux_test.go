package playcli_test

import (
	"bytes"
	"context"
	"fmt"
	"image"
	"image/color"
	"image/png"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/pmffplay/pmffplay/internal/booth"
	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/testutil"
)

// patience is how long anything may take on a loaded machine.
const patience = time.Minute

// theatre is the real program on a screen of its own.
type theatre struct {
	*testing.T
	*booth.Screen
	program, dir string
	cmd          *exec.Cmd
	stderr       bytes.Buffer
	exited       context.Context
}

// TestProgram has the tests of the built program, which share one build.
func TestProgram(t *testing.T) {
	testutil.Run(t, "xdotool", "--version")
	dir := t.TempDir()
	program, err := booth.Build(testutil.Root(), "./cmd/pmffplay", dir)
	check(t, err)
	clip := filepath.Join(dir, "clip.mp4")
	check(t, booth.Clip{Size: image.Pt(320, 180), Rate: 25, Seconds: 12, Encoder: "-preset ultrafast"}.Write(clip))
	// The third second is lost: pictures 50 to 74.
	damaged := filepath.Join(dir, "damaged.pmff")
	data, _, err := damage.Bytes(t.Context(), testutil.Read(t, clip), damage.Options{Format: damage.Mixed, DropBoxes: []string{"moof:3", "mdat:3"}})
	check(t, err)
	check(t, os.WriteFile(damaged, data, 0o600))

	t.Run("no display", func(t *testing.T) { testNoDisplay(t, program, clip) })
	for name, test := range map[string]func(*theatre){
		"gap":    func(th *theatre) { testGap(th, damaged) },
		"keys":   func(th *theatre) { testKeys(th, damaged) },
		"sound":  func(th *theatre) { testSound(th, damaged) },
		"kiosk":  testKiosk,
		"colour": testColour,
		"idle":   testIdle,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			screen, err := booth.NewScreen(image.Pt(480, 270))
			check(t, err)
			t.Cleanup(screen.Close)
			test(&theatre{T: t, Screen: screen, program: program, dir: t.TempDir()})
		})
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (th *theatre) start(env []string, args ...string) {
	th.cmd = th.Command(th.program, args...)
	th.cmd.Dir, th.cmd.Stderr, th.cmd.Env = th.dir, &th.stderr, append(th.cmd.Env, env...)
	check(th, th.cmd.Start())
	var exited context.CancelFunc
	th.exited, exited = context.WithCancel(context.Background())
	go func() {
		_ = th.cmd.Wait()
		exited()
	}()
	th.Cleanup(func() {
		_ = th.cmd.Process.Kill()
		if <-th.exited.Done(); th.Failed() {
			th.Logf("stderr: %s", &th.stderr)
		}
	})
}

// end waits for the program to exit with status 0.
func (th *theatre) end() {
	th.Helper()
	th.until("the program ends", func() bool { return th.exited.Err() != nil })
	if !th.cmd.ProcessState.Success() {
		th.Fatal(th.cmd.ProcessState)
	}
}

func (th *theatre) until(what string, ok func() bool) {
	th.Helper()
	for deadline := time.Now().Add(patience); !ok(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) || th.exited.Err() != nil && !ok() {
			th.Fatalf("waited in vain until %s; picture %d is on the screen", what, th.Number())
		}
	}
}

func (th *theatre) sees(number int) {
	th.Helper()
	th.until(fmt.Sprint("picture ", number, " is shown"), func() bool { return th.Number() == number })
}

func (th *theatre) xdotool(args string) {
	th.Helper()
	if out, err := th.Command("xdotool", strings.Fields(args)...).CombinedOutput(); err != nil {
		th.Fatalf("xdotool %s: %v\n%s", args, err, out)
	}
}

func (th *theatre) titled(pattern string) {
	th.Helper()
	th.until("the title matches "+pattern, func() bool { return th.Command("xdotool", "search", "--name", pattern).Run() == nil })
}

func (th *theatre) grab() *image.RGBA {
	img, err := th.Grab(image.Rectangle{Max: th.Size})
	check(th, err)
	return img
}

// count returns how many pixels in a part of the screen have a colour.
func (th *theatre) count(part image.Rectangle, c color.RGBA) (n int) {
	img, err := th.Grab(part)
	check(th, err)
	for pixel := range slices.Chunk(img.Pix, 4) {
		if [4]byte(pixel) == [4]byte{c.R, c.G, c.B, c.A} {
			n++
		}
	}
	return n
}

func testNoDisplay(t *testing.T, program, clip string) {
	for _, c := range []struct {
		display, args, out string
		status             int
	}{
		{"", "--help", "Usage:", 0},
		{"", "--version", "pmffplay version", 0},
		{"", "__complete --ki", "--kiosk\n:0", 0},
		{"", clip, "'pmff ", 2},
		{"nonsense", clip, "'pmff ", 2},
	} {
		cmd := exec.Command(program, strings.Fields(c.args)...)
		cmd.Env = []string{"DISPLAY=" + c.display}
		out, _ := cmd.CombinedOutput()
		if cmd.ProcessState.ExitCode() != c.status || !bytes.Contains(out, []byte(c.out)) || c.status != 0 && bytes.Count(out, []byte("\n")) != 1 {
			t.Errorf("%+v: %v\n%s", c, cmd.ProcessState, out)
		}
	}
}

func testGap(th *theatre, damaged string) {
	th.start(nil, "--fs", "--start", "1", damaged)
	watching, stop := context.WithCancel(th.exited)
	var seen []booth.Sighting
	var watcher sync.WaitGroup
	watcher.Go(func() { seen = th.Watch(watching) })
	th.until("the gap is past", func() bool { return th.Number() > 85 })
	stop()
	watcher.Wait()
	th.xdotool("mousemove 200 100 key braceright braceright braceright")
	th.end()

	after := slices.IndexFunc(seen, func(s booth.Sighting) bool { return s.Number >= 50 })
	if after < 1 || seen[after].Number < 75 || !slices.IsSortedFunc(seen, func(a, b booth.Sighting) int { return a.Number - b.Number }) {
		th.Fatalf("the pictures went %v", seen)
	}
	// Load can only make the picture before the gap late, and never by this much.
	if held := seen[after].At.Sub(seen[after-1].At); held < 500*time.Millisecond {
		th.Errorf("the picture was held for %v of the lost second", held)
	}
	if got := th.stderr.String(); got != "pmffplay: no sound device: playing silently\n" {
		th.Errorf("stderr has %q", got)
	}
}

func testKeys(th *theatre, damaged string) {
	lost := color.RGBA{0xff, 0x4d, 0x62, 0xff}
	bar, badge := image.Rect(120, 205, 450, 250), image.Rect(300, 14, 466, 42)
	th.start(nil, "--fs", "--pause", damaged)
	th.sees(0)
	th.xdotool("mousemove 200 100")
	for _, c := range []struct {
		key  string
		want int
	}{{"period", 1}, {"period", 2}, {"comma", 1}, {"Right", 126}, {"Home", 0}, {"shift+Right", 25}, {"period", 26}, {"Right", 151}, {"Left", 26}} {
		th.xdotool("key " + c.key)
		th.sees(c.want)
	}

	th.until("the bar shows the loss", func() bool { th.xdotool("key o"); return th.count(bar, lost) > 100 })
	th.xdotool("key n")
	th.until("the loss is reached", func() bool { n := th.Number(); return n >= 45 && n < 50 })
	th.xdotool("mousemove 188 217 click 1")
	th.until("the badge says that the picture is held", func() bool { return th.count(badge, lost) > 10 })
	// The lanes run from column 120 to 448.
	th.xdotool("mousemove 284 217 mousedown 1")
	th.until("the badge goes", func() bool { return th.count(badge, lost) == 0 })
	th.xdotool("mousemove 284 100") // the time under the pointer hides the number
	th.until("a click seeks", func() bool { n := th.Number(); return n >= 149 && n <= 151 })
	th.xdotool("mousemove 243 100")
	th.until("a drag seeks", func() bool { n := th.Number(); return n >= 111 && n <= 113 })
	th.xdotool("mouseup 1 key s")
	th.until("the screenshot is saved", func() bool {
		data, _ := os.ReadFile(filepath.Join(th.dir, "pmffplay-shot0001.png"))
		img, err := png.Decode(bytes.NewReader(data))
		return err == nil && img.Bounds().Dx() == 320
	})

	th.xdotool("key space")
	th.until("playback goes on", func() bool { return th.Number() > 115 })
	th.xdotool("key space")
	th.titled(`^\(paused\) .*damaged.pmff`)
	th.until("the bar fades", func() bool { return th.count(bar, lost) == 0 })
	paused := th.Number()
	th.xdotool("key period")
	th.sees(paused + 1)
	th.xdotool("key q")
	th.end()
}

// testSound shows that sound reaches the device along with its pictures. How
// closely is for bench/window to measure.
func testSound(th *theatre, damaged string) {
	card, err := booth.NewCard(th.dir)
	check(th, err)
	th.start([]string{card.Env}, "--fs", "--start", "1.5", damaged)
	var seen []booth.Sighting
	var beeps []time.Time
	var senses sync.WaitGroup
	senses.Go(func() { seen = th.Watch(th.exited) })
	senses.Go(func() { beeps = card.Listen(th.exited) })
	var offsets []time.Duration
	th.until("three seconds have begun", func() bool { return th.Number() > 130 })
	check(th, th.cmd.Process.Signal(syscall.SIGTERM))
	th.end()
	senses.Wait()

	// A dropped picture is no flash, so each is taken for the one that began its second.
	for i, s := range seen {
		if into := s.Number % 25; s.Number > 75 && into < 10 {
			seen[i] = booth.Sighting{Number: s.Number - into, At: s.At.Add(-time.Duration(into) * 40 * time.Millisecond)}
		}
	}
	offsets = booth.Offsets(seen, beeps, 25)
	if slices.Sort(offsets); len(beeps) < 2 || len(offsets) == 0 || offsets[len(offsets)/2].Abs() > 200*time.Millisecond || th.stderr.Len() > 0 {
		th.Errorf("%d beeps, with pictures off by %v", len(beeps), offsets)
	}
}

func testKiosk(th *theatre) {
	green := color.RGBA{0, 0xc0, 0, 0xff}
	var slate bytes.Buffer
	check(th, png.Encode(&slate, image.NewPaletted(image.Rect(0, 0, 160, 90), color.Palette{green})))
	check(th, os.WriteFile(filepath.Join(th.dir, "slate.png"), slate.Bytes(), 0o600))
	check(th, os.WriteFile(filepath.Join(th.dir, "bad.mp4"), []byte("no movie"), 0o600))
	coming := filepath.Join(th.dir, "coming.mp4")
	check(th, booth.Clip{Size: th.Size, Rate: 25, Seconds: 1, Encoder: "-preset ultrafast"}.Write(coming))

	th.start(nil, "--kiosk", "--slate", "slate.png", "--slate-after", "1s", "bad.mp4", "clip.mp4")
	whole := image.Rectangle{Max: th.Size}
	th.until("the slate fills the screen", func() bool { return th.count(whole, green) > th.Size.X*th.Size.Y*9/10 })
	check(th, os.Rename(coming, filepath.Join(th.dir, "clip.mp4")))
	th.until("the missing item plays", func() bool { return th.Number() >= 0 })
	th.xdotool("mousemove 200 220 key question")
	for loops, last := 0, 0; loops < 2; time.Sleep(2 * time.Millisecond) {
		n := th.Number()
		if n < 0 {
			th.Fatalf("something else was on the screen after picture %d", last)
		}
		if n < last {
			loops++
		}
		last = n
	}
	check(th, th.cmd.Process.Signal(syscall.SIGTERM))
	th.end()
	for line := range strings.Lines(th.stderr.String()) {
		if !strings.HasPrefix(line, "time=") {
			th.Errorf("the log has %q", line)
		}
	}
}

func testIdle(th *theatre) {
	th.start(nil, "--fs")
	th.until("the window asks for a file", func() bool {
		return th.count(image.Rect(60, 130, 420, 180), color.RGBA{0xf4, 0xf6, 0xfa, 0xff}) > 200
	})
	th.xdotool("mousemove 200 100 key q")
	th.end()
}
