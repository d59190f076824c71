package input

import (
	"errors"
	"fmt"
	"net/url"
	"path/filepath"

	"github.com/pmffplay/pmffplay/internal/playlist"
	"github.com/pmffplay/pmffplay/pmff"
)

// external returns what follows the data references of the input at location.
// They are untrusted: a file's lead only to files, and a URL's only to its own
// server.
func (op *opener) external(location string) func(string) (pmff.Storage, error) {
	switch {
	case isWeb(location):
		return func(ref string) (pmff.Storage, error) { return op.externalURL(location, ref) }
	case isStream(location) && !op.AllowExternal:
		return func(string) (pmff.Storage, error) {
			return nil, errors.New("a pipe has no folder to look in: name the file, or give --allow-external")
		}
	}
	return func(ref string) (pmff.Storage, error) { return op.externalFile(filepath.Dir(location), ref) }
}

func (op *opener) externalFile(dir, ref string) (pmff.Storage, error) {
	path := ref
	if u, err := url.Parse(ref); err == nil {
		if u.Scheme != "" && u.Scheme != "file" || u.Host != "" {
			return nil, errors.New("a local partial file may refer only to local files")
		}
		path = u.Path
	}
	if path = filepath.FromSlash(path); !filepath.IsAbs(path) {
		path = filepath.Join(dir, path)
	}
	op.opened(path)
	if op.AllowExternal {
		return op.files.add(path)
	}
	s, err := pmff.Within(dir)(ref)
	if err != nil && isRegular(path) {
		err = fmt.Errorf("%w (--allow-external follows it all the same)", err)
	}
	return s, err
}

func (op *opener) externalURL(location, ref string) (pmff.Storage, error) {
	base, err := url.Parse(location)
	if err != nil {
		return nil, err
	}
	target, err := base.Parse(ref)
	if err != nil {
		return nil, err
	}
	if playlist.Scheme(target.String()) != playlist.Scheme(location) || target.Host != base.Host {
		return nil, errors.New("a partial file on a server may refer only to that server")
	}
	if !op.AllowExternal && !below(base, target) {
		return nil, errors.New("it lies outside the partial file's folder (--allow-external follows it all the same)")
	}
	return op.openURL(target.String(), true)
}

// below reports whether target lies in or under the folder of base.
func below(base, target *url.URL) bool {
	rel, err := filepath.Rel(filepath.Dir(filepath.FromSlash(base.Path)), filepath.FromSlash(target.Path))
	return err == nil && filepath.IsLocal(rel)
}
