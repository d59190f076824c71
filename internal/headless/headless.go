// Package headless answers for pmffplay where there is no display.
//
// Ebitengine panics in its init function without one, so main is never reached.
// This package's init runs earlier, because Go initialises a package as soon as
// its imports are, and these are few and also Ebitengine's. Do not add to them:
// that is why the help is a copy, which a test in package playcli keeps current.
package headless

import (
	_ "embed" // for the help
	"os"
	"strings"

	"github.com/pmffplay/pmffplay/internal/version"
)

//go:embed help.txt
var help string

// stderr is the real standard error.
var stderr = os.Stderr

// RestoreStderr must begin main. Until then os.Stderr discards, because the X
// client that Ebitengine uses takes it for its log as it is initialised, and
// would complain there on every start that finds no .Xauthority.
func RestoreStderr() { os.Stderr = stderr }

func init() {
	if displayOpens() {
		os.Stderr = nil
		return
	}
	if out, ok := answer(os.Args[1:]); ok {
		_, _ = os.Stdout.WriteString(out)
		os.Exit(0)
	}
	cause := "no display (DISPLAY is not set)"
	if os.Getenv("DISPLAY") != "" {
		cause = "the display that DISPLAY names cannot be opened"
	}
	_, _ = os.Stderr.WriteString("pmffplay: " + cause + ": without a window, use 'pmff report' or 'pmff render'\n")
	os.Exit(2)
}

// answer returns the output for arguments that need no window.
func answer(args []string) (out string, ok bool) {
	if len(args) > 1 && strings.HasPrefix(args[0], "__complete") {
		return completions(args[len(args)-1]), true
	}
	for _, arg := range args {
		switch arg {
		case "-h", "--help":
			return help, true
		case "-v", "--version":
			return "pmffplay version " + version.String() + "\n", true
		case "--":
			return "", false
		}
	}
	return "", false
}

// completions speaks Cobra's protocol for shell completion: the flags that a
// word may become, and then a directive that lets the shell offer files.
func completions(word string) (out string) {
	_, flags, _ := strings.Cut(help, "\nFlags:\n")
	for line := range strings.Lines(flags) {
		if _, rest, ok := strings.Cut(line, "--"); ok && strings.HasPrefix(word, "-") {
			if name, _, _ := strings.Cut("--"+rest, " "); strings.HasPrefix(name, word) {
				out += name + "\n"
			}
		}
	}
	return out + ":0\n"
}
