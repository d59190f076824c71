// Package damage delivers a file as a lossy link would, repeatably: the same
// options give the same bytes on every platform.
package damage

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/pmffplay/pmffplay/internal/loss"
	"github.com/pmffplay/pmffplay/pmff"
)

// Format is the kind of file to write.
type Format string

// The formats. The zero value means Mixed.
const (
	// Mixed falls back to Wrapped for input that a mixed file cannot hold.
	Mixed   Format = "pmff"
	Wrapped Format = "paff"
	// Plain is the source with zeros for what is lost, and no map.
	Plain Format = "mp4"
)

// Index says how much of the source's structure the file carries apart from it.
type Index string

// The kinds of index. The zero value means NoIndex, or BoxIndex with a hash.
const (
	NoIndex Index = "none"
	// BoxIndex has the type and size of each top-level box.
	BoxIndex Index = "boxes"
	// FullIndex also has all of 'ftyp', 'styp', 'moov', 'sidx' and 'moof'.
	FullIndex Index = "full"
)

// Outage is a span of presentation time in which the link is down.
type Outage struct{ Start, End time.Duration }

// Options says what to damage and what to record. The zero value wraps the
// input in a mixed file, with entry points. Byte offsets count through all the
// input's sources, end to end.
type Options struct {
	Format Format

	Drop []pmff.Range
	// DropBoxes are paths such as "moof:3" or "moof:3/traf:2/trun".
	DropBoxes []string
	Outages   []Outage
	// Loss drops packets of Packet bytes; 0 means loss.DefaultPacket.
	Loss   loss.Model
	Packet int
	// HitHeader lets packet loss and outages reach 'ftyp' and 'moov'.
	HitHeader bool

	Corrupt      []pmff.Range
	CorruptBoxes []string
	// CorruptRate is the share of packets that arrive wrong, in bursts as for Loss.
	CorruptRate loss.Rate
	// Silent marks corrupt bytes as good, so that only a hash can expose them.
	Silent bool

	// URLs locate the source or, if there are several, the folder that holds them.
	URLs       []string
	MIME, ETag string
	Index      Index
	// Hash is "", "md5" or "sha1".
	Hash          string
	NoEntryPoints bool
	// Priorities ranks the header, 'moof', key frames and reference pictures.
	Priorities bool
	// OriginalType stores the source's 'ftyp' in an 'otyp' box.
	OriginalType bool
}

// Validate reports options that are wrong whatever the input.
func (o Options) Validate() error {
	switch {
	case !slices.Contains([]Format{"", Mixed, Wrapped, Plain}, o.Format):
		return fmt.Errorf("unknown format %q: use pmff, paff or mp4", o.Format)
	case !slices.Contains([]Index{"", NoIndex, BoxIndex, FullIndex}, o.Index):
		return fmt.Errorf("unknown index %q: use none, boxes or full", o.Index)
	case !slices.Contains([]string{"", "md5", "sha1"}, o.Hash):
		return fmt.Errorf("unknown hash %q: use md5 or sha1", o.Hash)
	case o.Hash != "" && o.Index == NoIndex:
		return errors.New("hashes are stored in the index: use --index boxes or full")
	case o.Packet < 0:
		return fmt.Errorf("a packet cannot have %d bytes", o.Packet)
	case o.Format == Plain && (o.indexed() || o.Priorities || o.OriginalType || len(o.URLs) > 0 || o.ETag != "" || o.MIME != ""):
		return errors.New("a plain MP4 has no place for URLs, an index, hashes or priorities: write a .pmff or .paff")
	}
	return cmp.Or(o.Loss.Validate(), o.corruption().Validate())
}

func (o Options) indexed() bool { return o.Index == BoxIndex || o.Index == FullIndex || o.Hash != "" }

// corruption is the model of packets that arrive wrong. Its seed differs from
// that of the loss, which would otherwise hit the very same packets.
func (o Options) corruption() loss.Model {
	return loss.Model{Rate: o.CorruptRate, Burst: o.Loss.Burst, Seed: ^o.Loss.Seed}
}
