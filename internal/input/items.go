package input

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"path"
	"slices"
	"time"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/playlist"
	"github.com/pmffplay/pmffplay/pmff"
)

const (
	// maxPlaylists and maxItems bound what playlists that name each other expand to.
	maxPlaylists = 1000
	maxItems     = 1 << 18
	// probeTime bounds the wait for a server to show what a URL is.
	probeTime = 5 * time.Second
)

// Item is one presentation of a playlist.
type Item struct {
	// Name is for showing. It is untrusted text.
	Name string
	// Stream is set for a pipe. It can be opened only once, and to scan it ahead
	// of playback would push out of its buffer what has yet to be played.
	Stream bool
	// Live is set for packets that are played as they arrive.
	Live bool

	args []string
	err  error
}

// Open opens the item for playback: as the function Open does, but with media
// that came as RTP reception hint tracks turned into ordinary ones.
func (it Item) Open(ctx context.Context, o Options) (*pmff.File, error) {
	f, err := it.open(ctx, o)
	if err != nil {
		return nil, err
	}
	return asMedia(ctx, f)
}

func (it Item) open(ctx context.Context, o Options) (*pmff.File, error) {
	if it.err != nil {
		return nil, it.err
	}
	return Open(ctx, it.args, o)
}

// Err returns why the item stands for nothing, such as a playlist that could not
// be read. An item without one may still fail to open.
func (it Item) Err() error { return it.err }

// Probe returns why the item cannot be played, as far as a look tells. It leaves
// alone what can be opened only once, or makes one wait.
func (it Item) Probe(ctx context.Context, o Options) error {
	if it.Stream || it.Live || o.Follow {
		return it.err
	}
	f, err := it.open(ctx, o)
	if err == nil {
		_, f, err = Demux(ctx, f, o, demux.Options{})
	}
	if err != nil {
		return Named(it.Name, err)
	}
	return f.Close()
}

// Equal reports whether two items play the same inputs under the same name.
func (it Item) Equal(other Item) bool {
	return it.Name == other.Name && slices.Equal(it.args, other.args) && (it.err == nil) == (other.err == nil)
}

// Items returns the presentations that the arguments of a player name. A file
// with both a header and media is one by itself. Init and media segments that
// follow one another are one together, up to the next init segment that comes
// after media. A folder is one if it holds segments, and else stands for its
// files. An M3U playlist stands for its entries.
//
// What cannot be read becomes an item that fails to open.
func Items(ctx context.Context, args []string, o Options) []Item {
	l := lister{ctx: ctx, options: o}
	var run []string
	for _, arg := range args {
		local, err := localize([]string{arg})
		if run = append(run, local...); err != nil {
			l.addArguments(run)
			l.add(Item{Name: arg, err: err})
			run = nil
		}
	}
	l.addArguments(run)
	return l.items
}

type lister struct {
	ctx       context.Context
	options   Options
	items     []Item
	within    []string // the playlists that are being expanded
	playlists int
}

func (l *lister) add(it Item) {
	if len(l.items) < maxItems {
		l.items = append(l.items, it)
	}
}

func (l *lister) addPresentation(title string, args ...string) {
	l.add(Item{Name: cmp.Or(title, displayName(args[0])), Stream: isStream(args[0]), Live: l.options.isLive(args[0]), args: args})
}

func (l *lister) addArguments(args []string) {
	if len(args) == 1 {
		l.addOne("", args[0])
		return
	}
	roles := l.roles(args)
	for len(args) > 0 {
		n := max(segmentRun(roles), 1)
		if n == 1 {
			l.addOne("", args[0])
		} else {
			l.addPresentation("", args[:n]...)
		}
		args, roles = args[n:], roles[n:]
	}
}

// segmentRun returns how many of the first files are one presentation's segments.
func segmentRun(roles []role) int {
	for i, r := range roles {
		nextPresentation := i > 0 && roles[0] == roleInit && roles[i-1] == roleMedia && r == roleInit
		if r != roleInit && r != roleMedia || nextPresentation {
			return i
		}
	}
	return len(roles)
}

// roles looks at each location. A file that is damaged, missing or has a header
// of its own still counts as a media segment if others of its series are.
func (l *lister) roles(locations []string) []role {
	roles, series := make([]role, len(locations)), make([]string, len(locations))
	isMedia := map[string]bool{}
	for i, location := range locations {
		if series[i] = newSegment(location).series; !isMedia[series[i]] || !isWeb(location) {
			roles[i] = l.probe(location)
		}
		isMedia[series[i]] = isMedia[series[i]] || roles[i] == roleMedia
	}
	for i := range roles {
		if isMedia[series[i]] && roles[i] != roleInit {
			roles[i] = roleMedia
		}
	}
	return roles
}

func (l *lister) probe(location string) role {
	if isDir(location) {
		// After an init segment, a folder of media segments continues it.
		files, _ := listFolder(location)
		if roles := l.roles(files); slices.Contains(roles, roleMedia) && !slices.Contains(roles, roleInit) {
			return roleMedia
		}
		return roleWhole
	}
	if isStream(location) || isPlaylist(location) || l.options.isLive(location) {
		return roleNone
	}
	ctx, cancel := context.WithTimeout(l.ctx, probeTime)
	defer cancel()
	s, err := newOpener(ctx, Options{}).openSegment(location)
	if err != nil {
		return roleByName(location)
	}
	_ = s.file.Close()
	return s.role
}

func (l *lister) addOne(title, location string) {
	switch {
	case isPlaylist(location):
		l.addPlaylist(location)
	case isDir(location):
		l.addFolder(title, location)
	default:
		l.addPresentation(title, location)
	}
}

func (l *lister) addFolder(title, dir string) {
	files, _ := listFolder(dir) // opening the item reports an error
	roles := l.roles(files)
	if slices.Contains(roles, roleMedia) || !slices.Contains(roles, roleWhole) {
		l.addPresentation(title, dir)
		return
	}
	for i, file := range files {
		if roles[i] == roleWhole {
			l.addPresentation("", file)
		}
	}
}

func (l *lister) addPlaylist(location string) {
	name := displayName(location)
	if l.playlists++; l.playlists > maxPlaylists {
		l.add(Item{Name: name, err: fmt.Errorf("%s: more than %d playlists are nested", name, maxPlaylists)})
		return
	}
	if slices.Contains(l.within, path.Clean(location)) {
		l.add(Item{Name: name, err: fmt.Errorf("%s: the playlist names itself", name)})
		return
	}
	entries, err := newOpener(l.ctx, l.options).readPlaylist(location)
	if err != nil {
		l.add(Item{Name: name, err: err})
		return
	}
	l.within = append(l.within, path.Clean(location))
	for _, e := range entries {
		switch {
		case e.Err != nil:
			l.add(Item{Name: cmp.Or(e.Title, name), err: fmt.Errorf("%s: %w", name, e.Err)})
		case len(e.Locations) > 1:
			l.addPresentation(name, e.Locations...)
		default:
			l.addOne(e.Title, e.Locations[0])
		}
	}
	l.within = l.within[:len(l.within)-1]
}

// isPlaylist goes by the name or, for a local file, the signature.
func isPlaylist(location string) bool {
	if ext := extension(location); ext == ".m3u" || ext == ".m3u8" {
		return !isDir(location)
	}
	return playlist.HasSignature(headOf(location))
}

// headOf returns the first bytes of a regular file, or nil.
func headOf(location string) []byte {
	if !isRegular(location) {
		return nil
	}
	file, err := os.Open(location)
	if err != nil {
		return nil
	}
	defer file.Close()
	head := make([]byte, 64)
	n, _ := io.ReadFull(file, head)
	return head[:n]
}

func (op *opener) readPlaylist(location string) ([]playlist.Entry, error) {
	var (
		s    Storage
		err  error
		base = location
	)
	if isWeb(location) {
		s, err = op.openURL(location, true)
	} else {
		s, err = op.files.add(location)
	}
	if err != nil {
		return nil, err
	}
	defer s.Close()
	if r, ok := s.(*remote); ok {
		base = r.url
	}
	entries, err := playlist.Read(io.NewSectionReader(s, 0, s.Size()), base)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", displayName(location), err)
	}
	return entries, nil
}

// openOnlyEntry opens a playlist that comes to one presentation, as HLS does.
func (op *opener) openOnlyEntry(location string) (*pmff.File, error) {
	items := Items(op.ctx, []string{location}, op.Options)
	if len(items) != 1 {
		return nil, fmt.Errorf("%s is a playlist of %d inputs: name one of them, or play them with pmffplay", displayName(location), len(items))
	}
	for _, arg := range items[0].args {
		op.opened(arg)
	}
	return items[0].open(op.ctx, op.Options)
}

func (op *opener) opened(path string) {
	if op.Opened != nil {
		op.Opened(path)
	}
}
