package testutil

import (
	"cmp"
	"flag"
	"os"
	"strconv"
	"testing"

	"pgregory.net/rapid"
)

// Property checks a property on the same cases in every run. With PMFF_EXPLORE=N
// in the environment it checks N times as many, and new ones each time; PMFF_SEED
// then repeats those of the seed that a failure printed.
//
// It sets rapid's flags, so the test must not be parallel.
func Property(t *testing.T, cases int, property func(*rapid.T)) {
	t.Helper()
	seed := "1"
	if factor, err := strconv.Atoi(os.Getenv("PMFF_EXPLORE")); err == nil {
		cases, seed = cases*factor, cmp.Or(os.Getenv("PMFF_SEED"), "0")
	}
	for name, value := range map[string]string{"rapid.checks": strconv.Itoa(cases), "rapid.seed": seed, "rapid.nofailfile": "true"} {
		old := flag.Lookup(name).Value.String()
		if err := flag.Set(name, value); err != nil {
			t.Fatal(err)
		}
		defer func() { _ = flag.Set(name, old) }() // it was valid before
	}
	rapid.Check(t, property)
}
