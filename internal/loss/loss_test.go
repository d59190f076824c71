package loss

import (
	"math"
	"slices"
	"testing"

	"github.com/spf13/pflag"
	"pgregory.net/rapid"

	"github.com/pmffplay/pmffplay/internal/testutil"
)

func TestRateAndBurstHold(t *testing.T) {
	for _, c := range []struct {
		model Model
		burst float64
	}{
		{Model{Rate: 0.01, Burst: 2}, 2},
		{Model{Rate: 0.2}, 1},
		{Model{Rate: 0.1, Burst: 7.5, Seed: 9}, 7.5},
		{Model{Rate: 0.75, Burst: 1}, 3},
	} {
		const packets = 1e6
		link, lost, bursts, before := c.model.New(), 0.0, 0.0, false
		for range int(packets) {
			now := link.Drop()
			if now {
				lost++
			}
			if now && !before {
				bursts++
			}
			before = now
		}
		if math.Abs(lost/packets/float64(c.model.Rate)-1) > 0.05 || math.Abs(lost/bursts/c.burst-1) > 0.05 {
			t.Errorf("%+v: rate %v, mean burst %v", c.model, lost/packets, lost/bursts)
		}
	}
}

func dropped(m Model, packets int) (lost []int) {
	link := m.New()
	for i := range packets {
		if link.Drop() {
			lost = append(lost, i)
		}
	}
	return lost
}

func TestExtremes(t *testing.T) {
	if none, all := dropped(Model{}, 1000), dropped(Model{Rate: 1}, 1000); len(none) != 0 || len(all) != 1000 {
		t.Errorf("0%% lost %d and 100%% lost %d of 1000", len(none), len(all))
	}
	for _, m := range []Model{{Rate: -1}, {Rate: Rate(math.NaN())}, {Burst: 0.5}, {Burst: math.Inf(1)}} {
		if m.Validate() == nil {
			t.Errorf("%+v is accepted", m)
		}
	}
}

// Users keep seeds in their test plans, so this pattern may never change.
func TestPatternIsFixed(t *testing.T) {
	want := []int{23, 33, 57, 69, 70, 85, 154, 155, 156, 157, 158, 159}
	if got := dropped(Model{Rate: 0.05, Burst: 2, Seed: 1}, 200); !slices.Equal(got, want) {
		t.Errorf("lost %#v", got)
	}
}

func TestParseRate(t *testing.T) {
	for in, want := range map[string]string{"1%": "1%", "0.07": "7%", "100%": "100%", "0": "0%", " 0.25 % ": "0.25%", ".105": "10.5%"} {
		if r, err := ParseRate(in); err != nil || r.String() != want {
			t.Errorf("ParseRate(%q) = %v, %v", in, r, err)
		}
	}
	for _, in := range []string{"5", "101%", "-1%", "NaN", "", "%"} {
		if _, err := ParseRate(in); err == nil {
			t.Errorf("ParseRate(%q) succeeds", in)
		}
	}
}

func TestArgsReproduceTheModel(t *testing.T) {
	testutil.Property(t, 100, func(t *rapid.T) {
		want := Model{
			Rate:  Rate(rapid.Float64Range(0, 1).Draw(t, "rate")),
			Burst: rapid.Float64Range(1, 1000).Draw(t, "burst"),
			Seed:  rapid.Uint64().Draw(t, "seed"),
		}
		var got Model
		flags := pflag.NewFlagSet("", pflag.ContinueOnError)
		got.AddFlags(flags)
		if err := flags.Parse(want.Args()); err != nil || got != want {
			t.Fatalf("%q gives %+v, %v", want.Args(), got, err)
		}
	})
}
