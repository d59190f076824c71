// Package report says what a viewer got from damaged input, why, and whether
// that is worse than allowed. A Collector listens to a playback, real or
// headless, and gives a Report, which is written as text, JSON, JUnit or HTML.
//
// The JSON form is a contract, documented in docs/qa.md.
package report

import (
	"strconv"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/pmff"
	"github.com/pmffplay/pmffplay/resync"
)

// Version numbers the JSON form. Fields may be added within a version.
const Version = 1

// Seconds is a time that JSON gives in seconds, to the microsecond.
type Seconds time.Duration

// Float returns s in seconds, rounded to the microsecond.
func (s Seconds) Float() float64 { return float64(time.Duration(s).Round(time.Microsecond)/1000) / 1e6 }

// MarshalJSON returns Float without an exponent.
func (s Seconds) MarshalJSON() ([]byte, error) {
	return strconv.AppendFloat(nil, s.Float(), 'f', -1, 64), nil
}

// String returns s to the millisecond, such as "1.04 s".
func (s Seconds) String() string {
	return strconv.FormatFloat(float64(time.Duration(s).Round(time.Millisecond)/1e6)/1e3, 'f', -1, 64) + " s"
}

// Report is the account of one playback.
type Report struct {
	Version  int          `json:"version"`
	Input    string       `json:"input"`
	Policy   demux.Policy `json:"policy"`
	Duration Seconds      `json:"duration"`
	Video    Video        `json:"video"`
	Audio    Audio        `json:"audio"`
	Bytes    Bytes        `json:"bytes"`
	// Quality is nil without a reference, and Playback for a headless run.
	Quality   *Quality   `json:"quality,omitempty"`
	Playback  *Playback  `json:"playback,omitempty"`
	Incidents []Incident `json:"incidents"`
	Gates     []Verdict  `json:"gates"`
	Passed    bool       `json:"passed"`

	// What only the page shows.
	lanes   []lane
	freezes []Span
	sources []byteMap
}

// Video sums up the pictures. Expected is Clean + Concealed + Missing.
type Video struct {
	// Track is 0 where no video was played.
	Track     int `json:"track"`
	Expected  int `json:"expected"`
	Clean     int `json:"clean"`
	Concealed int `json:"concealed"`
	Missing   int `json:"missing"`

	FreezeCount   int     `json:"freeze_count"`
	FreezeTotal   Seconds `json:"freeze_total"`
	FreezeLongest Seconds `json:"freeze_longest"`

	CorruptionCount   int     `json:"corruption_count"`
	CorruptionTotal   Seconds `json:"corruption_total"`
	CorruptionLongest Seconds `json:"corruption_longest"`

	// FirstPicture is nil when no picture was shown.
	FirstPicture *Seconds `json:"time_to_first_picture"`
}

// CleanShare returns the share of expected pictures that were clean, from 0 to 1.
func (v Video) CleanShare() float64 { return float64(v.Clean) / float64(max(1, v.Expected)) }

// Audio sums up the sound.
type Audio struct {
	// Track is 0 where no sound was played.
	Track            int     `json:"track"`
	ConcealedEvents  int     `json:"concealed_events"`
	ConcealedTotal   Seconds `json:"concealed_total"`
	ConcealedLongest Seconds `json:"concealed_longest"`
}

// Bytes counts the bytes of all sources. Unusable is a part of Received.
type Bytes struct {
	Received int64 `json:"received"`
	Lost     int64 `json:"lost"`
	Unusable int64 `json:"unusable"`
	// UnknownGaps counts the losses whose size nobody knows. Lost leaves them out.
	UnknownGaps int `json:"unknown_size_gaps"`
}

// Quality compares what was on screen with the reference, at the nominal rate.
type Quality struct {
	Reference string `json:"reference"`
	// PSNR is of the mean squared error over the whole timeline, in dB.
	PSNR    Decibels `json:"psnr"`
	PSNRMin Decibels `json:"psnr_min"`
	SSIM    float64  `json:"ssim"`
	SSIMMin float64  `json:"ssim_min"`
	// Timeline has the scores of each picture, with equal neighbours joined.
	Timeline []Score `json:"timeline"`
}

// Score is the quality during a span.
type Score struct {
	Span
	PSNR Decibels `json:"psnr"`
	SSIM float64  `json:"ssim"`
}

// Playback holds what only a real playback knows.
type Playback struct {
	Late    int `json:"late"`
	Dropped int `json:"dropped"`
	// Startup is the wall-clock time until the first picture was shown.
	Startup Seconds `json:"startup"`
	Seeks   int     `json:"seeks"`
}

// Span is a stretch of the presentation timeline.
type Span struct {
	Start Seconds `json:"start"`
	End   Seconds `json:"end"`
}

// Len returns the length of s.
func (s Span) Len() Seconds { return s.End - s.Start }

// Incident traces one piece of damage from its cause to its effect.
type Incident struct {
	// Source counts from 0, and URL is that source's, where it has one.
	Source int         `json:"source"`
	URL    string      `json:"url,omitempty"`
	Bytes  pmff.Range  `json:"bytes"`
	Cause  demux.Cause `json:"cause"`
	// UnknownSize is set when nothing says how many bytes are missing.
	UnknownSize bool     `json:"unknown_size"`
	Boxes       []string `json:"boxes"`
	// Resync is empty when box structure was never lost.
	Resync resync.Method `json:"resync"`
	// Samples counts those of all tracks that were hit or withheld, and Pictures
	// those that were not clean in consequence.
	Samples  int      `json:"samples_hit"`
	Pictures int      `json:"pictures_affected"`
	Effects  []Effect `json:"effects"`
	// Recovery is nil when playback ended first.
	Recovery *Seconds `json:"time_to_recover"`

	// Before, during and after; nil where there is none.
	thumbnails [3]*thumbnail
}

// Effect is what an incident did to one track.
type Effect struct {
	Track int        `json:"track"`
	Kind  demux.Kind `json:"kind"`
	Span
}
