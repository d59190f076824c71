package demux

import "fmt"

// Policy decides what is delivered of damaged media. What it withholds is
// reported as a Gap.
type Policy int

const (
	// Conceal delivers every sample that is known, whatever its State.
	Conceal Policy = iota
	// Clean delivers exact pictures, and intact samples of other tracks.
	Clean
	// Skip delivers only fragments that lost nothing. In an unfragmented file,
	// the run from one sync sample to the next stands for a fragment.
	Skip
)

var policyNames = map[Policy]string{Conceal: "conceal", Clean: "clean", Skip: "skip"}

// String returns "conceal", "clean" or "skip".
func (p Policy) String() string { return policyNames[p] }

// MarshalText returns the same as String.
func (p Policy) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// UnmarshalText sets p from its name.
func (p *Policy) UnmarshalText(text []byte) error {
	for policy, name := range policyNames {
		if name == string(text) {
			*p = policy
			return nil
		}
	}
	return fmt.Errorf("unknown loss policy %q: use skip, clean or conceal", text)
}
