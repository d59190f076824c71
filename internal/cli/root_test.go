package cli

import (
	"bytes"
	"strings"
	"testing"
)

// run runs pmff, and fails the test unless it ends with that status.
func run(t *testing.T, status int, args ...string) (stdout, stderr string) {
	t.Helper()
	return runOn(t, nil, status, args)
}

// runSaying is run with an input, and checks that stdout or stderr says want.
func runSaying(t *testing.T, stdin []byte, status int, want string, args ...string) []byte {
	t.Helper()
	stdout, stderr := runOn(t, stdin, status, args)
	if !strings.Contains(stdout+stderr, want) {
		t.Fatalf("pmff %q does not say %q\n%.500s%s", args, want, stdout, stderr)
	}
	return []byte(stdout)
}

func runOn(t *testing.T, stdin []byte, status int, args []string) (stdout, stderr string) {
	t.Helper()
	var out, messages bytes.Buffer
	if got := Run(t.Context(), args, bytes.NewReader(stdin), &out, &messages); got != status {
		t.Fatalf("pmff %q: status %d, want %d\n%.500s%s", args, got, status, &out, &messages)
	}
	return out.String(), messages.String()
}
