package input

import (
	"context"
	"errors"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/testutil"
)

// growing returns a file with the start of data, and a function that adds the rest.
func growing(t *testing.T, data []byte) (path string, finish func()) {
	path = write(t, t.TempDir(), "growing", data[:len(data)/3])
	return path, func() {
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
		if err != nil {
			t.Error(err)
			return
		}
		defer file.Close()
		for piece := range slices.Chunk(data[len(data)/3:], len(data)/5+1) {
			time.Sleep(followPoll)
			if _, err := file.Write(piece); err != nil {
				t.Error(err)
			}
		}
	}
}

func TestFollowEndsWithTheFile(t *testing.T) {
	mfra := box.Make("mfra", box.Make("mfro", box.Words(0, 24)))
	for name, data := range map[string][]byte{
		"paff":         vector(t, "clean.paff"),
		"pmff":         vector(t, "clean.pmff"),
		"mfra":         append(vector(t, "sources/av.mp4"), mfra...),
		"unfragmented": vector(t, "sources/unfragmented.mp4"),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			want, err := content(t.Context(), mustOpen(t, Options{}, write(t, t.TempDir(), "whole", data)))
			if err != nil {
				t.Fatal(err)
			}
			path, finish := growing(t, data)
			f, err := Open(t.Context(), []string{path}, Options{Follow: true})
			if err != nil {
				t.Fatal(err)
			}
			defer f.Close()
			go finish()
			wantContent(t, f, want)
		})
	}
}

func TestFollowEndsOnceAllSourcesAreComplete(t *testing.T) {
	path := testutil.Vector("dash-two-tracks.paff")
	want, err := content(t.Context(), mustOpen(t, Options{}, path))
	if err != nil {
		t.Fatal(err)
	}
	wantContent(t, mustOpen(t, Options{Follow: true}, path), want)
}

func TestFollowWaitsForAnUnfinishedFile(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	f := mustOpen(t, Options{Follow: true, Notify: func(string) { cancel() }}, testutil.Vector("cut-short.paff"))
	if err := AwaitEnd(ctx, f); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v, want a notice and then a wait", err)
	}
}

func TestFollowReportsTruncation(t *testing.T) {
	path, _ := growing(t, vector(t, "clean.paff"))
	f := mustOpen(t, Options{Follow: true}, path)
	if err := os.Truncate(path, 0); err != nil {
		t.Fatal(err)
	}
	wantError(t, AwaitEnd(t.Context(), f), "shorter")
}
