package input

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/pmffplay/pmffplay/pmff"
)

const (
	// maxCounterStep tells numbers that count segments from those that are
	// times, between which nothing can be said to be missing.
	maxCounterStep = 9
	// maxMissingRun bounds the missing segments that one jump in numbers makes.
	maxMissingRun = 1000
	// parallelOpens hides the round trips to a server that has many segments.
	parallelOpens = 8
)

// segment is one file of a segmented presentation.
type segment struct {
	location string
	file     *pmff.File // nil if it is missing
	role     role
	series   string // the location without its number
	number   int64  // -1 if it has none
}

var lastNumber = regexp.MustCompile(`^(.*?)([0-9]{1,18})([^0-9/\\]*)$`)

func newSegment(location string) segment {
	s := segment{location: location, series: location, number: -1}
	name := withoutQuery(location)
	// ".m4s" and ".mp4" hold digits too, as does the ".m4s" of "1.m4s.paff".
	for ext := path.Ext(name); mediaExtensions[strings.ToLower(ext)] != roleNone; ext = path.Ext(name) {
		name = strings.TrimSuffix(name, ext)
	}
	if m := lastNumber.FindStringSubmatch(name); m != nil {
		s.series = m[1] + "\x00" + m[3]
		s.number, _ = strconv.ParseInt(m[2], 10, 64)
	}
	return s
}

func withoutQuery(location string) string {
	if isWeb(location) {
		location, _, _ = strings.Cut(location, "?")
	}
	return location
}

func (op *opener) openSegments(args []string) (*pmff.File, error) {
	if op.Follow {
		return nil, errors.New("--follow needs a single file, not segments")
	}
	segments, err := op.gather(args)
	if err != nil {
		for _, s := range segments {
			if s.file != nil {
				_ = s.file.Close()
			}
		}
		return nil, err
	}
	return pmff.Join(withGaps(arrange(segments))...), nil
}

// gather opens the segments. With an error it returns those that did open.
func (op *opener) gather(args []string) ([]segment, error) {
	var (
		locations []string
		listed    []bool // found in a folder, not named
	)
	for _, arg := range args {
		files, inFolder := []string{arg}, isDir(arg)
		if inFolder {
			var err error
			if files, err = listFolder(arg); err != nil {
				return nil, err
			}
		}
		locations, listed = append(locations, files...), append(listed, slices.Repeat([]bool{inFolder}, len(files))...)
	}
	segments, missing := make([]segment, len(locations)), make([]error, len(locations))
	group, failed := errgroup.WithContext(op.ctx)
	group.SetLimit(parallelOpens)
	for i, location := range locations {
		group.Go(func() (err error) {
			if failed.Err() != nil {
				return failed.Err()
			}
			if segments[i], err = op.openSegment(location); errors.Is(err, fs.ErrNotExist) && segments[i].number >= 0 {
				missing[i], err = err, nil
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return segments, err
	}
	kept := segments[:0]
	for i, s := range segments {
		if listed[i] && s.file != nil && s.role == roleNone {
			_ = s.file.Close()
		} else {
			kept = append(kept, s)
		}
	}
	firstMissing := cmp.Or(missing...)
	if !slices.ContainsFunc(kept, func(s segment) bool { return s.file != nil }) {
		return nil, cmp.Or(firstMissing, fmt.Errorf("the folder %s holds no MP4 segments or partial files", args[0]))
	}
	if firstMissing != nil {
		op.notify(firstMissing.Error() + "; missing segments are gaps")
	}
	return kept, nil
}

func (op *opener) openSegment(location string) (segment, error) {
	s := newSegment(location)
	var storage Storage
	err := op.ctx.Err()
	switch {
	case err != nil:
	case location == "-":
		err = errors.New("standard input cannot be one of several segments: give the header with --init")
	case isWeb(location):
		storage, err = op.openURL(location, true)
	default:
		storage, err = op.files.add(location)
	}
	if err == nil {
		s.file, err = op.parse(location, storage)
	}
	if err == nil {
		s.role = roleOf(s.file, location)
	}
	return s, err
}

// listFolder returns the files of a folder in natural order, without hidden
// ones and those that a download or a packager has not finished.
func listFolder(dir string) ([]string, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, openError(dir, err)
	}
	var paths []string
	for _, e := range entries {
		file := filepath.Join(dir, e.Name())
		if !strings.HasPrefix(e.Name(), ".") && filepath.Ext(file) != ".tmp" && isRegular(file) {
			paths = append(paths, file)
		}
	}
	slices.SortStableFunc(paths, compareNatural)
	return paths, nil
}

// compareNatural orders text without regard to case, and runs of digits by value.
func compareNatural(a, b string) int {
	a, b = strings.ToLower(a), strings.ToLower(b)
	for a != "" && b != "" {
		restA, restB := strings.TrimLeft(a, "0123456789"), strings.TrimLeft(b, "0123456789")
		order := cmp.Compare(a[0], b[0])
		if restA == a || restB == b {
			restA, restB = a[1:], b[1:]
		} else {
			x, y := strings.TrimLeft(a[:len(a)-len(restA)], "0"), strings.TrimLeft(b[:len(b)-len(restB)], "0")
			order = cmp.Or(cmp.Compare(len(x), len(y)), cmp.Compare(x, y))
		}
		if order != 0 {
			return order
		}
		a, b = restA, restB
	}
	return cmp.Compare(len(a), len(b))
}

// arrange puts init segments before their media, and each series of media
// segments in the order of its numbers, which is not how a shell expands "*".
// An init segment that is followed by media stays where it is: the header may
// change there.
func arrange(segments []segment) []segment {
	isInit := func(s segment) bool { return s.role == roleInit }
	end := len(segments)
	for end > 0 && isInit(segments[end-1]) {
		end--
	}
	if !isInit(segments[0]) && slices.ContainsFunc(segments, isInit) || end < len(segments) {
		inits := slices.DeleteFunc(slices.Clone(segments), func(s segment) bool { return !isInit(s) })
		segments = append(inits, slices.DeleteFunc(segments, isInit)...)
	}
	for rest := segments; len(rest) > 0; {
		run := len(rest)
		if i := slices.IndexFunc(rest, isInit); i >= 0 {
			run = i
		}
		sortSeries(rest[:run])
		rest = rest[min(run+1, len(rest)):]
	}
	return segments
}

// sortSeries sorts by number within series, and leaves those in the order in
// which they first appear.
func sortSeries(segments []segment) {
	rank := map[string]int{}
	for i, s := range slices.Backward(segments) {
		rank[s.series] = i
	}
	slices.SortStableFunc(segments, func(a, b segment) int {
		return cmp.Or(cmp.Compare(rank[a.series], rank[b.series]), cmp.Compare(a.number, b.number))
	})
}

// withGaps returns the segments' files, and nil for each that is missing.
func withGaps(segments []segment) []*pmff.File {
	step := func(i int) int64 {
		if i == 0 {
			return 0
		}
		a, b := segments[i-1], segments[i]
		if a.series != b.series || a.role == roleInit || b.role == roleInit {
			return 0
		}
		return b.number - a.number
	}
	counted := map[string]bool{}
	for i, s := range segments {
		if step(i) > 0 && step(i) <= maxCounterStep {
			counted[s.series] = true
		}
	}
	var parts []*pmff.File
	for i, s := range segments {
		if counted[s.series] && step(i) > 1 {
			parts = append(parts, make([]*pmff.File, min(step(i)-1, maxMissingRun))...)
		}
		parts = append(parts, s.file)
	}
	return parts
}
