package repair

import (
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"
)

// Options says where a repair may fetch from, and how much.
type Options struct {
	// URLs are the user's own, and replace those in the file. For a file of
	// several sources they name the folder that holds them.
	URLs []string
	// AllowHosts are names, addresses or networks, perhaps with a port, that may be
	// reached although they are not public.
	AllowHosts []string
	// Budget bounds the bytes of content that are fetched; 0 means no bound.
	Budget int64
	// Force ignores the flag no_further_repair.
	Force bool

	// Notify, if not nil, is told of each URL that is given up, from any goroutine.
	Notify func(message string)
	// Progress, if not nil, is told how many of the missing bytes have come.
	Progress func(done, total int64)

	patience patience
	network  network
}

// patience is how long a server is given.
type patience struct {
	silence time.Duration // without a byte, before a request fails
	pause   time.Duration // after a failure; it doubles with each in a row
	tries   int           // in a row without progress
	longest time.Duration // the longest Retry-After that is waited for
}

func defaultPatience() patience {
	return patience{silence: 10 * time.Second, pause: 250 * time.Millisecond, tries: 5, longest: 2 * time.Minute}
}

// AddFlags adds the flags that 'pmff repair' and the player share.
func (o *Options) AddFlags(flags *pflag.FlagSet) {
	flags.StringArrayVar(&o.URLs, "url", nil, "repair from this `URL`, not from those in the file (repeatable)")
	flags.StringSliceVar(&o.AllowHosts, "allow-host", nil, "let the file or a redirect send a repair to this loopback or private `HOST` (repeatable)")
	flags.Var((*budget)(&o.Budget), "budget", "fetch at most this many `bytes` for repair, such as 500k or 2MiB")
}

// Validate reports options that are wrong whatever the input.
func (o Options) Validate() error {
	for _, location := range o.URLs {
		if _, err := parseURL(location); err != nil {
			return fmt.Errorf("--url: %w", err)
		}
	}
	for _, host := range o.AllowHosts {
		if host == "" || strings.Contains(host, "://") {
			return fmt.Errorf("--allow-host %q: give a name, an address or a network, such as cache.lan or 10.0.0.0/8", host)
		}
	}
	return nil
}

func parseURL(location string) (*url.URL, error) {
	u, err := url.Parse(location)
	if err != nil {
		return nil, errors.Unwrap(err) // without the URL, which may hold a password
	}
	if (u.Scheme != "http" && u.Scheme != "https") || u.Hostname() == "" {
		return nil, fmt.Errorf("%q is no http or https URL", u.Redacted())
	}
	return u, nil
}

// budget is a pflag.Value.
type budget int64

var amount = regexp.MustCompile(`^(\d+(?:\.\d+)?) ?(?:([kmg])(i?))?b?$`)

func (*budget) Type() string     { return "bytes" }
func (b *budget) String() string { return strconv.FormatInt(int64(*b), 10) }

func (b *budget) Set(s string) error {
	var n float64
	if m := amount.FindStringSubmatch(strings.ToLower(s)); m != nil {
		n, _ = strconv.ParseFloat(m[1], 64)
		step := map[string]float64{"": 1000, "i": 1024}[m[3]]
		for range strings.Index(" kmg", m[2]) {
			n *= step
		}
	}
	if n < 1 || n > 1<<60 {
		return errors.New("want a number of bytes above 0, such as 20000, 500k or 2MiB")
	}
	*b = budget(n)
	return nil
}
