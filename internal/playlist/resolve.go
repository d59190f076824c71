package playlist

import (
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

var (
	schemePrefix = regexp.MustCompile(`^([A-Za-z][A-Za-z0-9+.-]+)://`)
	drivePrefix  = regexp.MustCompile(`^/?[A-Za-z]:[\\/]`)
)

// Scheme returns the scheme of a URL in lower case, or "" for a path.
func Scheme(location string) string {
	if m := schemePrefix.FindStringSubmatch(location); m != nil {
		return strings.ToLower(m[1])
	}
	return ""
}

// FilePath returns the path that a file: URL names.
func FilePath(location string) (string, error) {
	_, rest, _ := strings.Cut(location, "://")
	rest = strings.TrimPrefix(rest, "localhost")
	if !strings.HasPrefix(rest, "/") {
		return "", fmt.Errorf("%s names a file on another machine", location)
	}
	// Not url.Parse: people leave "#", "?" and a lone "%" unescaped.
	if unescaped, err := url.PathUnescape(rest); err == nil {
		rest = unescaped
	}
	if runtime.GOOS == "windows" && drivePrefix.MatchString(rest) {
		rest = rest[1:]
	}
	return filepath.FromSlash(rest), nil
}

// resolve returns the path or URL that an entry of the playlist at base names.
func resolve(base, written string) (string, error) {
	// Windows Explorer's "Copy as path" adds the quotes.
	if len(written) > 2 && written[0] == '"' && written[len(written)-1] == '"' {
		written = written[1 : len(written)-1]
	}
	if written == "" {
		return "", errors.New("the entry is empty")
	}
	if Scheme(base) != "" {
		return resolveURL(base, written)
	}
	switch Scheme(written) {
	case "":
	case "file":
		var err error
		if written, err = FilePath(written); err != nil {
			return "", err
		}
	default:
		return written, nil
	}
	return resolvePath(filepath.Dir(base), written)
}

func resolveURL(base, written string) (string, error) {
	u, err := url.Parse(base)
	if err == nil {
		u, err = u.Parse(strings.ReplaceAll(written, `\`, "/"))
	}
	if err != nil {
		return "", err
	}
	if u.Scheme != "http" && u.Scheme != "https" || u.Host == "" {
		return "", fmt.Errorf("a playlist from the network may name only http and https URLs, not %s", written)
	}
	return u.String(), nil
}

// resolvePath tries the ways in which a path may have been spelt, and takes the
// first that names a file. If none does, the file may yet appear.
func resolvePath(dir, written string) (string, error) {
	slashed := strings.ReplaceAll(written, `\`, "/")
	spellings := []string{written, slashed, fromCodePage(slashed), norm.NFC.String(slashed), norm.NFD.String(slashed)}
	if unescaped, err := url.PathUnescape(slashed); err == nil {
		spellings = append(spellings, unescaped)
	}
	for _, s := range spellings {
		if _, err := os.Stat(join(dir, s)); err == nil {
			return join(dir, s), nil
		}
	}
	switch {
	case !utf8.ValidString(written):
		return "", fmt.Errorf("no file is called %q, read as Windows-1252: save the playlist as UTF-8", fromCodePage(written))
	case runtime.GOOS != "windows" && drivePrefix.MatchString(written):
		return "", fmt.Errorf("%s is on a Windows drive: use a path relative to the playlist", written)
	}
	return join(dir, slashed), nil
}

func join(dir, path string) string {
	if !filepath.IsAbs(path) {
		path = filepath.Join(dir, path)
	}
	if path == "-" {
		return "./-"
	}
	return path
}
