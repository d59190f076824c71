package unwrap

import (
	"fmt"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/pmffplay/pmffplay/pmff"
)

const (
	maxDepth = 8
	maxName  = 100
)

var (
	unsafeRun = regexp.MustCompile(`[^A-Za-z0-9._+=@-]+`)
	// device matches the names that Windows reserves, with any extension.
	device = regexp.MustCompile(`(?i)^(con|prn|aux|nul|com\d|lpt\d)(\.|$)`)
)

// Names returns a relative path, with slashes, for each source: that of its URL,
// less the folders that all share, so that a manifest still finds its segments.
// The paths are distinct and harmless on every common file system.
func Names(sources []*pmff.Source) []string {
	parts := make([][]string, len(sources))
	var shared []string
	named := false
	for i, s := range sources {
		if parts[i] = split(s.URLs()); len(parts[i]) == 0 {
			continue
		}
		folders := parts[i][:len(parts[i])-1]
		if !named {
			shared, named = folders, true
		}
		n := 0
		for n < min(len(shared), len(folders)) && shared[n] == folders[n] {
			n++
		}
		shared = shared[:n]
	}
	// Files claim their names after all folders have.
	taken := map[string]bool{}
	for i, p := range parts {
		if len(p) == 0 {
			parts[i] = []string{fmt.Sprintf("source-%d", i+1)}
			continue
		}
		parts[i] = p[max(len(shared), len(p)-maxDepth):]
		for n := 1; n < len(parts[i]); n++ {
			taken[strings.ToLower(path.Join(parts[i][:n]...))] = true
		}
	}
	names := make([]string, len(sources))
	for i, p := range parts {
		name := path.Join(p...)
		if taken[strings.ToLower(name)] {
			// No name from a URL has a tilde, so this one is free.
			ext := path.Ext(name)
			name = fmt.Sprintf("%s~%d%s", strings.TrimSuffix(name, ext), i+1, ext)
		}
		names[i], taken[strings.ToLower(name)] = name, true
	}
	return names
}

// split returns the safe parts of the path of the first URL.
func split(urls []string) (parts []string) {
	if len(urls) == 0 {
		return nil
	}
	location := urls[0]
	if u, err := url.Parse(location); err == nil && u.Opaque == "" {
		location = u.Path
	}
	for part := range strings.SplitSeq(location, "/") {
		part = unsafeRun.ReplaceAllString(part, "_")
		part = strings.TrimRight(strings.TrimLeft(part[max(0, len(part)-maxName):], ".-"), ".")
		if device.MatchString(part) {
			part = "_" + part
		}
		parts = append(parts, part)
	}
	return slices.DeleteFunc(parts, func(part string) bool { return part == "" })
}
