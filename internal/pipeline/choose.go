// Package pipeline turns a demuxer's events into labelled pictures and unbroken
// sound. Playback, listings, renderings and reports all go through it, so they
// agree.
//
// [Video] and [Audio] are the stages, which are pushed events. [Reader] pulls
// events through both, and [Timeline] lays the pictures out at a fixed rate.
// None of them is safe for concurrent use.
package pipeline

import (
	"errors"
	"fmt"
	"strings"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/decode"
)

// Choice is the tracks to play. Video or Audio may be nil, but not both.
type Choice struct {
	Video, Audio *demux.Track
	// Notes has a line for each track that would have been chosen if it could be played.
	Notes []string
}

// Choose picks the first playable video track and the first playable audio track.
func Choose(tracks []*demux.Track) (Choice, error) {
	video, videoFaults := first(tracks, demux.Video)
	audio, audioFaults := first(tracks, demux.Audio)
	c, faults := Choice{Video: video, Audio: audio}, append(videoFaults, audioFaults...)
	if video == nil && audio == nil {
		return c, refusal(tracks, "video or audio", faults)
	}
	for _, fault := range faults {
		c.Notes = append(c.Notes, fault.Error())
	}
	return c, nil
}

// Pick returns the track of one kind that Choose would, or why there is none.
func Pick(tracks []*demux.Track, kind demux.Kind) (*demux.Track, error) {
	t, faults := first(tracks, kind)
	if t == nil {
		return nil, refusal(tracks, string(kind), faults)
	}
	return t, nil
}

// Playable returns nil if t can be decoded, else the reason in one line.
func Playable(t *demux.Track) error {
	if t.Kind != demux.Video && t.Kind != demux.Audio {
		return trackError(t, errors.New("it is neither video nor audio"))
	}
	return trackError(t, decode.Check(t.Formats[0]))
}

func trackError(t *demux.Track, err error) error {
	if err == nil || errors.Is(err, decode.ErrUnavailable) {
		return err
	}
	return fmt.Errorf("%s track %d cannot be played: %w", t.Kind, t.ID, err)
}

// first returns the first enabled, playable track of a kind, and what is wrong
// with those before it.
func first(tracks []*demux.Track, kind demux.Kind) (found *demux.Track, faults []error) {
	for _, t := range tracks {
		if t.Kind != kind || !t.Enabled {
			continue
		}
		err := Playable(t)
		if err == nil {
			return t, faults
		}
		faults = append(faults, err)
	}
	return nil, faults
}

func refusal(tracks []*demux.Track, wanted string, faults []error) error {
	if len(faults) > 0 {
		return faults[0]
	}
	if len(tracks) == 0 {
		return fmt.Errorf("no playable track: the input declares no %s track, nor any other", wanted)
	}
	var kinds []string
	seen := map[string]bool{}
	for _, t := range tracks {
		kind := string(t.Kind)
		if !t.Enabled {
			kind = "disabled " + kind
		}
		if !seen[kind] {
			seen[kind], kinds = true, append(kinds, kind)
		}
	}
	return fmt.Errorf("no playable %s track: the input has only %s tracks", wanted, strings.Join(kinds, " and "))
}
