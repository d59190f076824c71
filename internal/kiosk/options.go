package kiosk

import (
	"bytes"
	"errors"
	"fmt"
	"image"
	_ "image/gif" // formats of the slate
	_ "image/jpeg"
	_ "image/png"
	"io"
	"net"
	"net/netip"
	"os"
	"strings"
	"time"

	"github.com/spf13/pflag"
	_ "golang.org/x/image/bmp" // as above
	_ "golang.org/x/image/webp"
)

const (
	// tokenVariable names the environment variable that may hold the token. There
	// is no flag for the token itself, as every user can read a command line.
	tokenVariable = "PMFFPLAY_TOKEN"
	maxTokenFile  = 4 << 10

	maxSlateFile = 256 << 20
	maxSlateSide = 8192
)

// Options are the kiosk's flags.
type Options struct {
	// Enabled is --kiosk.
	Enabled bool
	// Slate names an image to show once SlateAfter has passed without pictures.
	Slate      string
	SlateAfter time.Duration
	// Stall is how long playback may stand still before it is restarted.
	Stall     time.Duration
	Listen    string
	TokenFile string
	LogFormat string
}

// AddFlags binds the options, and gives them their defaults.
func (o *Options) AddFlags(flags *pflag.FlagSet) {
	flags.BoolVar(&o.Enabled, "kiosk", false, "play fullscreen and for ever, with no cursor or overlay, whatever the input does")
	flags.StringVar(&o.Slate, "slate", "", "kiosk: show `IMAGE` when there are no pictures")
	flags.DurationVar(&o.SlateAfter, "slate-after", 5*time.Second, "kiosk: `TIME` without pictures before the slate")
	flags.DurationVar(&o.Stall, "stall", 10*time.Second, "kiosk: `TIME` without progress before playback is restarted")
	flags.StringVar(&o.Listen, "listen", "", "kiosk: serve health, metrics, status and controls on `ADDRESS`, such as 127.0.0.1:8080")
	flags.StringVar(&o.TokenFile, "token-file", "", "kiosk: demand the bearer token in `FILE` (or $"+tokenVariable+"); needed beyond loopback")
	flags.StringVar(&o.LogFormat, "log-format", "text", "kiosk: `FORMAT` of the log on standard error, text or json")
}

// Validate reports flags that make no sense, with or without --kiosk.
func (o Options) Validate() error {
	switch {
	case !o.Enabled && (o.Slate != "" || o.Listen != "" || o.TokenFile != ""):
		return errors.New("--slate, --listen and --token-file need --kiosk")
	case o.Stall <= 0 || o.SlateAfter < 0:
		return errors.New("--stall and --slate-after need a positive time, such as 10s")
	case o.LogFormat != "text" && o.LogFormat != "json":
		return fmt.Errorf("unknown --log-format %q: use text or json", o.LogFormat)
	}
	return nil
}

// token returns "" if none is set.
func (o Options) token() (string, error) {
	if o.TokenFile == "" {
		return strings.TrimSpace(os.Getenv(tokenVariable)), nil
	}
	data, err := readUpTo(o.TokenFile, maxTokenFile)
	if err != nil {
		return "", fmt.Errorf("--token-file: %w", err)
	}
	token := strings.TrimSpace(strings.TrimPrefix(string(data), "\ufeff"))
	if token == "" || strings.ContainsFunc(token, func(r rune) bool { return r < ' ' || r > '~' }) {
		return "", fmt.Errorf("--token-file: %s must hold one line of ASCII text", o.TokenFile)
	}
	return token, nil
}

// listenAddress returns what to bind for the value of --listen. A bare port is
// on loopback.
func listenAddress(value string, hasToken bool) (string, error) {
	if strings.Trim(value, "0123456789") == "" {
		value = "127.0.0.1:" + value
	}
	host, port, err := net.SplitHostPort(value)
	switch {
	case err != nil:
		return "", fmt.Errorf("--listen %s: give a host and a port, such as 127.0.0.1:8080", value)
	case !hasToken && !isLoopback(host):
		return "", fmt.Errorf("--listen %s is open to other machines: use 127.0.0.1:%s, or set a token with --token-file or $%s",
			value, port, tokenVariable)
	}
	return value, nil
}

// isLoopback asks no resolver, whose answer could change.
func isLoopback(host string) bool {
	addr, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && addr.IsLoopback()
}

func loadSlate(path string) (image.Image, error) {
	data, err := readUpTo(path, maxSlateFile)
	if err != nil {
		return nil, err
	}
	size, _, err := image.DecodeConfig(bytes.NewReader(data))
	switch {
	case err != nil || size.Width <= 0 || size.Height <= 0:
		return nil, fmt.Errorf("%s is not a PNG, JPEG, GIF, BMP or WebP image", path)
	case max(size.Width, size.Height) > maxSlateSide:
		return nil, fmt.Errorf("%s is %dx%d: scale it to at most %d pixels a side", path, size.Width, size.Height, maxSlateSide)
	}
	slate, _, err := image.Decode(bytes.NewReader(data))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return slate, nil
}

func readUpTo(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, limit+1))
	if int64(len(data)) > limit {
		return nil, fmt.Errorf("%s is over %d KiB", path, limit>>10)
	}
	return data, err
}
