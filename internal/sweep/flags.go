package sweep

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/pmffplay/pmffplay/demux"
	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/loss"
)

// list is a flag of values between commas. Its first use replaces the default,
// and later ones add to it.
type list[T comparable] struct {
	items *[]T
	parse func(string) (T, error)
	set   bool
}

func (*list[T]) Type() string { return "list" }

func (l *list[T]) String() string {
	words := make([]string, len(*l.items))
	for i, item := range *l.items {
		words[i] = fmt.Sprint(item)
	}
	return strings.Join(words, ",")
}

func (l *list[T]) Set(s string) error {
	if !l.set {
		*l.items, l.set = nil, true
	}
	for word := range strings.SplitSeq(s, ",") {
		item, err := l.parse(strings.TrimSpace(word))
		if err != nil {
			return err
		}
		if !slices.Contains(*l.items, item) {
			*l.items = append(*l.items, item)
		}
	}
	return nil
}

// AddFlags sets g to the default grid, and adds the flags that change it. They
// have the names of those of 'pmff damage'.
func (g *Grid) AddFlags(flags *pflag.FlagSet) {
	*g = Grid{
		Rates: []loss.Rate{0.005, 0.01, 0.02, 0.05}, Bursts: []float64{2},
		Indexes:  []damage.Index{damage.NoIndex, damage.FullIndex},
		Policies: []demux.Policy{demux.Skip, demux.Clean, demux.Conceal},
	}
	flags.Var(&list[loss.Rate]{items: &g.Rates, parse: loss.ParseRate}, "rate", "shares of packets to lose")
	flags.Var(&list[float64]{items: &g.Bursts, parse: parseBurst}, "burst", "mean numbers of packets lost in a row")
	flags.IntVar(&g.Seeds, "seeds", 5, "`number` of patterns of loss for each case")
	flags.Uint64Var(&g.FirstSeed, "seed", 1, "the first seed's `number`")
	flags.Var(&list[demux.Policy]{items: &g.Policies, parse: parsePolicy}, "loss", "policies to play with")
	flags.Var(&list[damage.Index]{items: &g.Indexes, parse: parseIndex}, "index", "kinds of index: none, boxes or full")
	flags.IntVar(&g.Packet, "packet", loss.DefaultPacket, "`bytes` in a packet")
	// A list invites the plural.
	plurals := map[string]string{"rates": "rate", "bursts": "burst", "policy": "loss", "policies": "loss", "indexes": "index"}
	flags.SetNormalizeFunc(func(_ *pflag.FlagSet, name string) pflag.NormalizedName {
		return pflag.NormalizedName(cmp.Or(plurals[name], name))
	})
}

func parseBurst(s string) (float64, error) {
	v, err := strconv.ParseFloat(s, 64)
	if err != nil || !(v >= 1) {
		return 0, errors.New("want numbers of packets from 1 up, such as 1,2,8")
	}
	return v, nil
}

func parsePolicy(s string) (p demux.Policy, err error) {
	err = p.UnmarshalText([]byte(s))
	return p, err
}

func parseIndex(s string) (damage.Index, error) {
	index := cmp.Or(damage.Index(s), damage.NoIndex)
	return index, damage.Options{Index: index}.Validate()
}
