package repair

import (
	"fmt"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/loss"
)

func awaitFilled(t *testing.T, r *Runner, n int64) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); r.Filled() < n; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("%d bytes of %d are filled", r.Filled(), n)
		}
	}
}

func TestAheadFillsAnOpenFile(t *testing.T) {
	data := media(t, "av.mp4")
	f := open(t, harm(t, data, damage.Options{Loss: loss.Model{Rate: 0.1}, DropBoxes: []string{"moov"}, Hash: "md5"}))
	s := f.Sources()[0]
	lost := holes(s).Len()
	r := Ahead(t.Context(), f, from(serveFile(t, data, "")))
	defer r.Close()
	r.HeadStart(t.Context())
	if awaitFilled(t, r, lost); len(faithful(t, s, data)) > 0 {
		t.Errorf("%v is lost", holes(s))
	}
}

func TestAheadFollowsThePlayheadAndNeverBlocksReading(t *testing.T) {
	data := slices.Repeat(media(t, "notes.txt"), 9*stride/len(media(t, "notes.txt")))
	f := open(t, harm(t, data, damage.Options{Drop: drop(1000, 10, 2*stride, 10, 4*stride, 10, 6*stride, 10)}))
	s, asked, answer := f.Sources()[0], make(chan bool), make(chan bool)
	server := serve(t, func(w http.ResponseWriter, r *http.Request, n int) {
		if n == 1 {
			close(asked)
			<-answer
		}
		send(w, r, data)
	})
	r := Ahead(t.Context(), f, from(server))
	defer r.Close()
	<-asked
	r.Playhead(s, 3*stride)
	faithful(t, s, data)
	close(answer)
	awaitFilled(t, r, 40)
	var want []string
	for _, at := range []int{1000, 4 * stride, 6 * stride, 2 * stride} {
		want = append(want, fmt.Sprintf("bytes=%d-%d", at-overlap, at+9+overlap))
	}
	if got := server.headers("Range"); !slices.Equal(got, want) {
		t.Errorf("asked for %q, want %q", got, want)
	}
}

func TestAheadFillsNothingThatFailsAHash(t *testing.T) {
	data := media(t, "av.mp4")
	f := open(t, harm(t, data, damage.Options{Drop: drop(9000, 1400), Hash: "md5"}))
	o, said := from(serveFile(t, altered(data, drop(9500, 1)...), "")), make(chan string, 9)
	o.Notify = func(message string) { said <- message }
	r := Ahead(t.Context(), f, o)
	message := <-said
	if err := r.Close(); err != nil || faithful(t, f.Sources()[0], data).Len() != 1400 {
		t.Errorf("%s; %v", message, err)
	}
}

func TestAheadDeclinesAPlainFile(t *testing.T) {
	said := ""
	r := Ahead(t.Context(), open(t, media(t, "av.mp4")), Options{Notify: func(message string) { said = message }})
	r.HeadStart(t.Context())
	r.Playhead(nil, 0)
	if r != nil || r.Close() != nil || r.Filled() != 0 || said == "" {
		t.Errorf("got %v and %q", r, said)
	}
}
