package input

import (
	"github.com/spf13/pflag"

	"github.com/pmffplay/pmffplay/demux"
)

// AddLossFlag binds --loss to p.
func AddLossFlag(flags *pflag.FlagSet, p *demux.Policy) {
	flags.TextVar(p, "loss", *p,
		"`POLICY` for damaged media: conceal (all that decodes), clean (exact pictures only) or skip (whole fragments only)")
}
