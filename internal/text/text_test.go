package text

import "testing"

func TestSafe(t *testing.T) {
	for in, want := range map[string]string{
		"café 日本 \\":     "café 日本 \\",
		"a\x1b[2Jb\r\n":  `a\x1b[2Jb\r\n`,
		"\xff\u202e\x00": `\xff\u202e\x00`,
	} {
		if got := Safe(in); got != want {
			t.Errorf("Safe(%q) = %q, want %q", in, got, want)
		}
	}
}
