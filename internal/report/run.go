package report

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/pipeline"
	"github.com/pmffplay/pmffplay/internal/quality"
	"github.com/pmffplay/pmffplay/pmff"
)

// Job is a playback without window or clock.
type Job struct {
	Input string
	File  *pmff.File
	// Demuxer reads File under Policy, and has not been read yet.
	Demuxer *demux.Demuxer
	Policy  demux.Policy
	// Reference, if not nil, reads the undamaged source.
	Reference     *demux.Demuxer
	ReferenceName string

	// Threads is the number for each decoder; 0 leaves it to the machine.
	Threads    int
	Thumbnails bool
	// Notify is told of tracks that cannot be played, and Progress of the time
	// reached. Either may be nil.
	Notify   func(message string)
	Progress func(time.Duration)
}

// headless is a Job under way.
type headless struct {
	Job
	*Collector
	pipeline.Choice
	sound *pipeline.Audio
	input extent
}

// extent counts the pictures that a track tells of, and notes where they end.
type extent struct {
	pictures int
	end      time.Duration
}

func (x *extent) add(event demux.Event, t *demux.Track) {
	if !pipeline.Concerns(event, t) {
		return
	}
	switch e := event.(type) {
	case *demux.Sample:
		if !e.Hidden {
			x.pictures, x.end = saturatingSum(x.pictures, 1), max(x.end, e.Time+e.Track.Duration(e.Duration))
		}
	case *demux.Gap:
		x.pictures, x.end = saturatingSum(x.pictures, e.Samples), max(x.end, e.Time+e.Track.Duration(e.Duration))
	}
}

// Run plays a job to its end, through the stages that the player uses.
func Run(ctx context.Context, j Job) (*Report, error) {
	choice, err := pipeline.Choose(j.Demuxer.Tracks())
	if err != nil {
		return nil, err
	}
	r := &headless{Job: j, Choice: choice, sound: pipeline.NewAudio(pipeline.AudioOptions{})}
	defer r.sound.Close()
	for _, note := range choice.Notes {
		r.fault(errors.New(note))
	}
	r.Collector = NewCollector(Options{
		Input: j.Input, File: j.File, Policy: j.Policy, Video: choice.Video, Audio: choice.Audio, Thumbnails: j.Thumbnails,
	})
	defer r.album.forget()
	var q *Quality
	if j.Reference != nil {
		q, err = r.compare(ctx)
	} else {
		err = r.play(ctx)
	}
	if err != nil {
		return nil, err
	}
	r.sound.Drain()
	r.listen()
	report, err := r.finish(ctx, End)
	if err != nil {
		return nil, err
	}
	if report.Quality = q; q != nil {
		report.Duration = max(report.Duration, q.Timeline[len(q.Timeline)-1].End)
	}
	return report, nil
}

func (r *headless) fault(err error) {
	if err != nil && r.Notify != nil {
		r.Notify(err.Error())
	}
}

func (r *headless) event(event demux.Event) {
	r.Event(event)
	if pipeline.Concerns(event, r.Audio) {
		r.fault(r.sound.Push(event))
		r.listen()
	}
	if s, ok := event.(*demux.Sample); ok && r.Progress != nil {
		r.Progress(s.Time)
	}
	r.input.add(event, r.Video)
}

func (r *headless) listen() {
	for s := r.sound.Pop(); s != nil; s = r.sound.Pop() {
		r.Sound(s)
	}
}

func (r *headless) play(ctx context.Context) error {
	reader := pipeline.NewReader(r.Demuxer, pipeline.Options{Video: r.Video, Threads: r.Threads, OnEvent: r.event, OnFault: r.fault})
	defer reader.Close()
	for {
		out, err := reader.Next(ctx)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		r.Picture(out.Picture, OnTime)
		out.Picture.Release()
	}
}

// compare plays the input beside the reference, at the rate of the reference.
func (r *headless) compare(ctx context.Context) (*Quality, error) {
	if r.Video == nil {
		return nil, errors.New("--reference compares pictures, and the input has no video that can be played")
	}
	track, err := pipeline.Pick(r.Reference.Tracks(), demux.Video)
	if err != nil {
		return nil, fmt.Errorf("reference: %w", err)
	}
	r.Reference.Select(track.ID)
	var whole extent
	ref, err := pipeline.NewTimeline(ctx, r.Reference, pipeline.TimelineOptions{
		Track: track, Threads: r.Threads, OnEvent: func(e demux.Event) { whole.add(e, track) },
	})
	if err != nil {
		return nil, fmt.Errorf("reference: %w", err)
	}
	defer ref.Close()
	got, err := pipeline.NewTimeline(ctx, r.Demuxer, pipeline.TimelineOptions{
		Track: r.Video, Rate: ref.Rate(), Threads: r.Threads, OnEvent: r.event, OnFault: r.fault,
		OnPicture: func(p *pipeline.Picture) { r.Picture(p, OnTime) },
	})
	if err != nil {
		return nil, err
	}
	defer got.Close()
	q := &Quality{Reference: r.ReferenceName, PSNRMin: Decibels(math.Inf(1)), SSIMMin: 1}
	mean, err := quality.Timelines(ctx, ref, got, func(first, count int64, s quality.Score) {
		q.add(Span{Seconds(ref.Rate().Time(first)), Seconds(ref.Rate().Time(first + count))}, s)
	})
	if err != nil {
		return nil, err
	}
	if len(q.Timeline) == 0 {
		return nil, errors.New("the reference has no picture to compare with")
	}
	// An input that lost its end without trace cannot tell, but the reference can.
	short := whole.end - r.input.end
	if n := min(int64(whole.pictures-r.input.pictures), ref.Rate().Slot(short)); n > 0 {
		r.Event(&demux.Gap{
			Track: r.Video, Time: r.input.end, Samples: int(n), Cause: demux.FragmentsMissing,
			Duration: int64(math.Round(short.Seconds() * float64(r.Video.Timescale))),
		})
	}
	q.PSNR, q.SSIM = Decibels(mean.PSNR()), sixPlaces(mean.SSIM)
	return q, nil
}

// sixPlaces rounds as FFmpeg prints, which also hides how platforms differ in
// the last bits.
func sixPlaces(v float64) float64 { return math.Round(v*1e6) / 1e6 }

func (q *Quality) add(span Span, s quality.Score) {
	score := Score{span, Decibels(s.PSNR()), sixPlaces(s.SSIM)}
	q.PSNRMin, q.SSIMMin = min(q.PSNRMin, score.PSNR), min(q.SSIMMin, score.SSIM)
	if n := len(q.Timeline) - 1; n >= 0 && q.Timeline[n].PSNR == score.PSNR && q.Timeline[n].SSIM == score.SSIM {
		q.Timeline[n].End = span.End
	} else {
		q.Timeline = append(q.Timeline, score)
	}
}
