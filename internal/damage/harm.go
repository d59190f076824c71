package damage

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/pmffplay/pmffplay/internal/loss"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
)

// maxHits bounds the separate ranges that a rate may hit. The reader takes no
// more than about twice as many chunks.
const maxHits = 1 << 20

// choose returns the bytes to lose and those to corrupt. outages are the bytes
// of o.Outages.
func (all originals) choose(ctx context.Context, o Options, outages []pmff.Range) (lost, wrong ranges.Set, err error) {
	if lost, err = all.hit(ctx, o, o.Drop, o.DropBoxes, o.Loss, outages); err != nil {
		return nil, nil, err
	}
	wrong, err = all.hit(ctx, o, o.Corrupt, o.CorruptBoxes, o.corruption(), nil)
	return lost, wrong.Minus(lost), err
}

// hit returns the union of what is aimed at and what the link hits by chance.
func (all originals) hit(ctx context.Context, o Options, aimed []pmff.Range, paths []string, model loss.Model, chance []pmff.Range) (ranges.Set, error) {
	size := all.size()
	for _, r := range aimed {
		if r.Start >= size {
			return nil, fmt.Errorf("bytes %s lie past the end of the source, which has %d", formatRange(r), size)
		}
	}
	for _, path := range paths {
		r, err := all.find(path)
		if err != nil {
			return nil, err
		}
		aimed = append(slices.Clip(aimed), r)
	}
	packets, err := all.packets(ctx, model, int64(cmp.Or(o.Packet, loss.DefaultPacket)))
	if err != nil {
		return nil, err
	}
	set := ranges.Of(slices.Concat(chance, packets)...)
	if !o.HitHeader {
		set = set.Minus(all.header())
	}
	set = ranges.Of(slices.Concat(aimed, set)...).Within(pmff.Range{End: size})
	var before ranges.Set
	for _, s := range all {
		before = append(before, s.holes.Shift(s.base)...)
	}
	return set.Minus(ranges.Of(before...)), nil
}

// packets sends each source through one link, from its first byte on, and returns
// the bytes of the packets that are hit.
func (all originals) packets(ctx context.Context, model loss.Model, packet int64) (set ranges.Set, err error) {
	if model.Rate == 0 {
		return nil, nil
	}
	link := model.New()
	for _, s := range all {
		// Holes are passed over, since one may claim any length.
		for _, p := range s.held {
			for at := p.Start; at < p.End; {
				end := min(p.End, at+min(packet-at%packet, p.End-at))
				if link.Drop() {
					if set = set.Append(pmff.Range{Start: s.base + at, End: s.base + end}); len(set) > maxHits {
						return nil, fmt.Errorf("that makes more than %d holes: lower the rate, or lengthen packets or bursts", maxHits)
					}
					if err := ctx.Err(); err != nil {
						return nil, err
					}
				}
				at = end
			}
		}
	}
	return set, nil
}

// scrambled reads a source with every byte wrong. How wrong depends on the seed
// and the offset alone.
type scrambled struct {
	source io.ReaderAt
	seed   uint64
}

func (s scrambled) ReadAt(p []byte, off int64) (int, error) {
	n, err := s.source.ReadAt(p, off)
	for i := range p[:n] {
		const odd = 0x9e3779b97f4a7c15 // 2^64 over the golden ratio, which scatters neighbours
		x := (s.seed*odd + uint64(off) + uint64(i)) * odd
		x = (x ^ x>>32) * odd
		p[i] ^= byte(1 + (x>>32)%255)
	}
	return n, err
}
