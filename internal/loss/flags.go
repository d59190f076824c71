package loss

import (
	"errors"
	"strconv"
	"strings"

	"github.com/spf13/pflag"
)

// DefaultPacket is the payload size, in bytes, of a packet that fits Ethernet.
const DefaultPacket = 1400

// Rate is a share from 0 to 1. It is a pflag.Value.
type Rate float64

// ParseRate parses "1.5%" or "0.015". Both give the very same value.
func ParseRate(s string) (Rate, error) {
	number, percent := strings.CutSuffix(strings.TrimSpace(s), "%")
	if percent {
		// Shifting the decimal point in the text avoids a second rounding.
		number = strings.TrimSpace(number) + "e-2"
	}
	v, err := strconv.ParseFloat(number, 64)
	if err != nil || !(v >= 0 && v <= 1) {
		return 0, errors.New("want a share from 0% to 100%, such as 1% or 0.01")
	}
	return Rate(v), nil
}

// String returns the shortest percentage that ParseRate turns back into r.
func (r Rate) String() string {
	whole, fraction, _ := strings.Cut(strconv.FormatFloat(float64(r), 'f', -1, 64), ".")
	fraction += "00"
	whole = strings.TrimLeft(whole+fraction[:1], "0") + fraction[1:2]
	if fraction = strings.TrimRight(fraction[2:], "0"); fraction != "" {
		whole += "." + fraction
	}
	return whole + "%"
}

// Set implements pflag.Value.
func (r *Rate) Set(s string) (err error) {
	*r, err = ParseRate(s)
	return err
}

// Type implements pflag.Value.
func (*Rate) Type() string { return "percent" }

// AddFlags adds --rate, --burst and --seed. Call Validate once they are parsed.
func (m *Model) AddFlags(flags *pflag.FlagSet) {
	flags.Var(&m.Rate, "rate", "share of packets to lose, such as 1%")
	flags.Float64Var(&m.Burst, "burst", 1, "mean number of `packets` lost in a row")
	flags.Uint64Var(&m.Seed, "seed", 1, "`number` that picks the pattern of loss")
}

// Args returns the flags that give m.
func (m Model) Args() []string {
	return []string{
		"--rate", m.Rate.String(),
		"--burst", strconv.FormatFloat(max(m.Burst, 1), 'f', -1, 64),
		"--seed", strconv.FormatUint(m.Seed, 10),
	}
}
