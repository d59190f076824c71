// Package input turns the arguments of pmff and pmffplay into partial files:
// local files, pipes, URLs, files that are still growing, and segments.
package input

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/spf13/pflag"

	"github.com/pmffplay/pmffplay/internal/playlist"
	"github.com/pmffplay/pmffplay/pmff"
)

const stdinName = "standard input"

// Options says how inputs are opened.
type Options struct {
	// Init names an input whose ftyp and moov Header returns.
	Init string
	// Follow waits for a file to grow.
	Follow bool
	// AllowExternal lets data references leave the partial file's folder.
	AllowExternal bool

	// Stdin stands for "-". It is never closed.
	Stdin io.Reader
	// Notify, if not nil, is told what the user should know but is no error.
	Notify func(message string)
	// Opened, if not nil, is told of each local file that a data reference or a
	// playlist leads to, from any goroutine.
	Opened func(path string)
	// Live, if not nil, opens sources of packets.
	Live *Live
}

// Live joins a receiver to the inputs.
type Live struct {
	// Is reports whether location names a source of packets.
	Is   func(location string) bool
	Open func(ctx context.Context, location string) (*pmff.File, error)
}

func (o Options) isLive(location string) bool {
	return o.Live != nil && !isStream(location) && o.Live.Is(location)
}

// AddInitFlag binds --init.
func (o *Options) AddInitFlag(flags *pflag.FlagSet) {
	flags.StringVar(&o.Init, "init", "", "take the header (ftyp and moov) from `FILE` where the input has none")
}

// AddSourceFlags binds --follow and --allow-external.
func (o *Options) AddSourceFlags(flags *pflag.FlagSet) {
	flags.BoolVar(&o.Follow, "follow", false, "read a file that is still being written, up to its last segment")
	flags.BoolVar(&o.AllowExternal, "allow-external", false, "let a partial file refer to data outside its own folder")
}

// Storage is the bytes of one input, as they are stored.
type Storage interface {
	pmff.Storage
	io.Closer
}

// opener opens the parts of one input, which share its caches.
type opener struct {
	Options
	ctx      context.Context
	patience patience
	blocks   blockCache
	files    filePool
}

func newOpener(ctx context.Context, o Options) *opener {
	return &opener{Options: o, ctx: ctx, patience: defaultPatience()}
}

// Open opens one presentation: a single input, or segments and folders of them.
// Once ctx is done, reads from the network fail. A pipe or a followed file has
// its first bytes when Open returns, and File.More waits for the rest.
func Open(ctx context.Context, args []string, o Options) (*pmff.File, error) {
	return newOpener(ctx, o).open(args)
}

func (op *opener) open(args []string) (*pmff.File, error) {
	args, err := localize(args)
	if err != nil {
		return nil, err
	}
	switch {
	case len(args) == 0:
		return nil, errors.New("no input is named: give a file, a folder of segments, a URL, or - for standard input")
	case len(args) > 1 || isDir(args[0]):
		return op.openSegments(args)
	case op.isLive(args[0]):
		return op.Live.Open(op.ctx, args[0])
	case isPlaylist(args[0]):
		return op.openOnlyEntry(args[0])
	}
	return op.openOne(args[0])
}

func (op *opener) openOne(location string) (*pmff.File, error) {
	s, err := op.storage(location)
	if err != nil {
		return nil, err
	}
	if err := awaitStart(op.ctx, s); err != nil {
		_ = s.Close()
		return nil, err
	}
	f, err := op.parse(location, s)
	if followed, ok := s.(*follower); ok && err == nil {
		followed.parsed = f
	}
	return f, err
}

// awaitStart waits until growing storage has enough to tell its brand by.
func awaitStart(ctx context.Context, s Storage) error {
	const ftypStart = 16
	if growing, ok := s.(pmff.Growing); ok {
		if err := growing.Wait(ctx, ftypStart-1); !errors.Is(err, io.EOF) {
			return err
		}
	}
	return nil
}

// parse takes over s.
func (op *opener) parse(location string, s Storage) (*pmff.File, error) {
	return pmff.New(s, op.parsing(location))
}

func (op *opener) parsing(location string) pmff.Options {
	return pmff.Options{Name: displayName(location), External: op.external(location)}
}

func (op *opener) notify(message string) {
	if op.Notify != nil {
		op.Notify(message)
	}
}

// OpenRaw returns the stored bytes of one input, at their final size: it waits
// for the end of a pipe or of a followed file. The pmff.Options are those with
// which to parse the bytes, should data references matter.
func OpenRaw(ctx context.Context, arg string, o Options) (Storage, pmff.Options, error) {
	op := newOpener(ctx, o)
	args, err := localize([]string{arg})
	if err != nil {
		return nil, pmff.Options{}, err
	}
	s, err := op.whole(args[0])
	return s, op.parsing(args[0]), err
}

func (op *opener) whole(location string) (Storage, error) {
	if op.Follow && isRegular(location) {
		if err := op.awaitEnd(location); err != nil {
			return nil, err
		}
		return openFile(location)
	}
	s, err := op.storage(location)
	if stream, ok := s.(*spool); ok && err == nil {
		if err := stream.drain(op.ctx); err != nil {
			_ = s.Close()
			return nil, err
		}
		return struct{ Storage }{s}, nil // no longer Growing
	}
	return s, err
}

func (op *opener) awaitEnd(path string) error {
	f, err := op.openOne(path)
	if err != nil {
		return err
	}
	defer f.Close()
	return AwaitEnd(op.ctx, f)
}

// AwaitEnd waits until f has stopped growing, for those who need all of it.
func AwaitEnd(ctx context.Context, f *pmff.File) error {
	for {
		if err := f.More(ctx); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

func (op *opener) storage(location string) (Storage, error) {
	switch scheme := playlist.Scheme(location); {
	case location == "-":
		return op.openStdin()
	case isWeb(location) && op.Follow:
		return nil, fmt.Errorf("--follow needs a local file, and %s is a URL", redact(location))
	case isWeb(location):
		return op.openURL(location, false)
	case scheme == "flute":
		return nil, fmt.Errorf("%s is a live source: record it with 'pmff receive', or play it with pmffplay", location)
	case scheme != "":
		return nil, fmt.Errorf("cannot open %s: %s:// is not known here; give a file or an http(s) URL", redact(location), scheme)
	}
	return op.openLocal(location)
}

// localize replaces file: URLs by paths.
func localize(args []string) ([]string, error) {
	out := make([]string, len(args))
	for i, arg := range args {
		if out[i] = arg; playlist.Scheme(arg) == "file" {
			var err error
			if out[i], err = playlist.FilePath(arg); err != nil {
				return nil, err
			}
		}
	}
	return out, nil
}

func displayName(location string) string {
	switch {
	case location == "-":
		return stdinName
	case playlist.Scheme(location) != "":
		return redact(location)
	}
	return location
}

func isWeb(location string) bool {
	scheme := playlist.Scheme(location)
	return scheme == "http" || scheme == "https"
}

func isDir(location string) bool { return hasType(location, fs.ModeDir) }

func isRegular(location string) bool { return hasType(location, 0) }

// isStream reports whether location can be read only once.
func isStream(location string) bool { return location == "-" || hasType(location, fs.ModeNamedPipe) }

func hasType(location string, want fs.FileMode) bool {
	info, err := os.Stat(location)
	return location != "-" && err == nil && info.Mode().Type() == want
}
