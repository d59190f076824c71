// Command loss measures what pmffplay and its peers make of the same packet losses,
// and prints the table in docs/concealment.md.
//
//	go run ./bench/loss [flags] CLIP.mp4...
//
// Each clip is a whole fragmented MP4 of one picture size, short enough for its
// decoded pictures to fit in memory. The peer is the ffmpeg on the PATH. The exit
// status is 1 if a wrong picture is ever labelled clean.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/spf13/pflag"
	"golang.org/x/sync/errgroup"

	"github.com/pmffplay/pmffplay/internal/loss"
)

type settings struct {
	rates       []loss.Rate
	burst       float64
	first, runs uint64
	readers     []reader
	each        bool
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, os.Args[1:], os.Stdout)
	stop()
	if err != nil && !errors.Is(err, pflag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "loss:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string, out io.Writer) error {
	s, clips, err := parse(args)
	if err != nil {
		return err
	}
	total := newTable(s)
	for _, path := range clips {
		t, err := measure(ctx, path, s)
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		if total.add(t); s.each {
			if _, err := fmt.Fprintf(out, "%s\n\n%s\n", filepath.Base(path), t.format(s)); err != nil {
				return err
			}
		}
	}
	_, err = fmt.Fprintf(out, "Pictures exact / pictures shown / SSIM: mean of %d clips, %d seeds each\n\n%s", len(clips), s.runs, total.format(s))
	return err
}

func parse(args []string) (s settings, clips []string, err error) {
	flags := pflag.NewFlagSet("loss", pflag.ContinueOnError)
	rates := flags.StringSlice("rates", []string{"1%", "5%"}, "shares of packets to lose")
	flags.Float64Var(&s.burst, "burst", 2, "mean number of packets lost in a row")
	flags.Uint64Var(&s.runs, "seeds", 8, "number of seeds for each clip and rate")
	flags.Uint64Var(&s.first, "first-seed", 1, "the first seed")
	only := flags.StringSlice("readers", nil, "measure only these of fragments, provable, ffmpeg, ceiling, pmffplay, indexed")
	flags.BoolVar(&s.each, "each", false, "print a table for each clip too")
	if err := flags.Parse(args); err != nil {
		return s, nil, err
	}
	for _, text := range *rates {
		rate, err := loss.ParseRate(text)
		if err != nil {
			return s, nil, fmt.Errorf("--rates %s: %w", text, err)
		}
		s.rates = append(s.rates, rate)
	}
	s.readers = slices.DeleteFunc(readers(), func(r reader) bool { return *only != nil && !slices.Contains(*only, r.key) })
	if flags.NArg() == 0 || s.runs == 0 || len(s.readers) == 0 || len(s.rates) == 0 {
		return s, nil, errors.New("nothing to measure: name one or more clips; --help lists the flags")
	}
	return s, flags.Args(), loss.Model{Burst: s.burst}.Validate()
}

// measure runs every reader on every loss of one clip.
func measure(ctx context.Context, path string, s settings) (table, error) {
	c, err := loadClip(ctx, path)
	if err != nil {
		return nil, err
	}
	defer c.close()
	seeds := make([]table, s.runs)
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i := range seeds {
		seeds[i] = newTable(s)
		group.Go(func() error {
			for column, rate := range s.rates {
				model := loss.Model{Rate: rate, Burst: s.burst, Seed: s.first + uint64(i)}
				for row, r := range s.readers {
					result, err := c.watch(ctx, r, model)
					if err != nil {
						return fmt.Errorf("%s with %s: %w", r.key, strings.Join(model.Args(), " "), err)
					}
					seeds[i][row][column] = result
				}
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	sum := newTable(s)
	for _, t := range seeds {
		sum.add(t)
	}
	return sum, nil
}

// result is a sum over runs. Each run counts the same, however long its clip.
type result struct{ runs, exact, shown, ssim float64 }

// table has a row for each reader and a column for each rate.
type table [][]result

func newTable(s settings) (t table) {
	for range s.readers {
		t = append(t, make([]result, len(s.rates)))
	}
	return t
}

func (t table) add(other table) {
	for row := range t {
		for column, o := range other[row] {
			r := &t[row][column]
			*r = result{r.runs + o.runs, r.exact + o.exact, r.shown + o.shown, r.ssim + o.ssim}
		}
	}
}

func (t table) format(s settings) string {
	text := "| Reader |"
	for _, rate := range s.rates {
		text += fmt.Sprintf(" %v loss |", rate)
	}
	text += "\n|---|" + strings.Repeat("---|", len(s.rates)) + "\n"
	for row, results := range t {
		text += "| " + s.readers[row].title + " |"
		for _, r := range results {
			text += fmt.Sprintf(" %.1f%% / %.1f%% / %.4f |", 100*r.exact/r.runs, 100*r.shown/r.runs, r.ssim/r.runs)
		}
		text += "\n"
	}
	return text
}
