package playcli

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/output"
	"github.com/pmffplay/pmffplay/internal/pipeline"
	"github.com/pmffplay/pmffplay/internal/repair"
	"github.com/pmffplay/pmffplay/internal/report"
	"github.com/pmffplay/pmffplay/internal/tap"
	"github.com/pmffplay/pmffplay/pmff"
)

// maxReports bounds the memory of a loop with --report. The first are kept.
const maxReports = 1000

// watcher does --repair and --report for each item that is played.
type watcher struct {
	*show
	out             *output.File // nil without --report
	recordingFailed atomic.Bool

	mu sync.Mutex
	// results has a place for each item opened, which is nil until the item ends.
	results []*report.Result
}

func (s *show) newWatcher() (w *watcher, err error) {
	w = &watcher{show: s}
	if s.report != "" {
		inputs := slices.DeleteFunc(append([]string{s.input.Init, s.receive.Record, s.receive.Capture}, s.args...), func(in string) bool { return in == "" })
		w.out, err = output.Create(s.report, output.Options{Inputs: inputs, Stdin: s.input.Stdin, Stdout: s.stdout})
	}
	return w, err
}

func (w *watcher) open(ctx context.Context, name string, f *pmff.File) tap.Item {
	it := &watched{watcher: w, name: name, file: f, place: -1}
	w.mu.Lock()
	if w.out != nil && len(w.results) < maxReports {
		it.place, w.results = len(w.results), append(w.results, nil)
	}
	w.mu.Unlock()
	if w.repair && f != nil {
		it.runner = repair.Ahead(ctx, f, w.repairs)
		it.runner.HeadStart(ctx)
	}
	return it
}

// close writes the report.
func (w *watcher) close() error {
	if w.out == nil {
		return nil
	}
	defer w.out.Abort()
	w.mu.Lock()
	defer w.mu.Unlock()
	var results []report.Result
	for _, r := range w.results {
		if r != nil {
			results = append(results, *r)
		}
	}
	if !slices.ContainsFunc(results, func(r report.Result) bool { return r.Err == nil }) {
		return nil
	}
	if err := report.Write(w.out.Writer(), w.report, results); err != nil {
		return w.out.Explain(err)
	}
	return w.out.Commit()
}

// watched is one item's tap.
type watched struct {
	watcher *watcher
	name    string
	file    *pmff.File
	// place is the item's in the results, or -1.
	place     int
	runner    *repair.Runner
	collector *report.Collector
}

func (it *watched) Tracks(video, audio *demux.Track, policy demux.Policy) {
	if it.place >= 0 {
		it.collector = report.NewCollector(report.Options{
			Input: it.name, File: it.file, Policy: policy, Video: video, Audio: audio,
			RealTime: true, Thumbnails: report.IsPage(it.watcher.report),
		})
	}
}

func (it *watched) Event(ev demux.Event) {
	if s, ok := ev.(*demux.Sample); ok {
		it.runner.Playhead(s.Source, s.Offset)
	}
	if it.collector != nil {
		it.collector.Event(ev)
	}
}

func (it *watched) Sound(s *pipeline.Sound) {
	if it.collector != nil {
		it.collector.Sound(s)
	}
}

func (it *watched) Picture(p *pipeline.Picture, timing tap.Timing) {
	if it.collector != nil {
		it.collector.Picture(p, [...]report.Timing{tap.OnTime: report.OnTime, tap.Late: report.Late, tap.Dropped: report.Dropped}[timing])
	}
}

func (it *watched) Seek(from, to time.Duration) {
	if it.collector != nil {
		it.collector.Seek(from, to)
	}
}

func (it *watched) End(o tap.Outcome) {
	result := report.Result{Input: it.name, Err: o.Err}
	if it.collector != nil && o.Err == nil {
		if o.Complete {
			o.Position = report.End
		}
		result.Report, result.Err = it.collector.Finish(o.Position)
	}
	_ = it.runner.Close() // it has only scratch storage to free
	// The player would close the file next, but has no use for the receiver's error.
	if it.file != nil && it.file.Live() && it.file.Close() != nil {
		it.watcher.recordingFailed.Store(true)
	}
	if it.place >= 0 && o.Reached && (it.collector != nil || o.Err != nil) {
		it.watcher.mu.Lock()
		defer it.watcher.mu.Unlock()
		it.watcher.results[it.place] = &result
	}
}
