package repair

import (
	"bytes"
	"context"
	"crypto/md5"
	"encoding/base64"
	"errors"
	"io"
	"slices"

	"github.com/pmffplay/pmffplay/internal/integrity"
	"github.com/pmffplay/pmffplay/internal/outline"
	"github.com/pmffplay/pmffplay/internal/pbox"
	"github.com/pmffplay/pmffplay/internal/pwrite"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
)

// eachIndexed calls f for the indexed boxes that reach into r.
func (t *target) eachIndexed(r pmff.Range, f func(pmff.IndexedBox) error) error {
	at := r.Start
	if len(t.moves) > 0 {
		at = 0
	}
	for {
		b, ok, err := t.source.Index(at)
		if !ok || b.End <= at {
			return err
		}
		by := t.moved(b.Group.Start) - b.Group.Start
		at = b.End
		b.Start, b.End, b.Group.Start, b.Group.End = b.Start+by, b.End+by, b.Group.Start+by, b.Group.End+by
		if b.Start >= r.End {
			return nil
		}
		if b.End > r.Start {
			if err := f(b); err != nil {
				return err
			}
		}
	}
}

// hashes verifies those of the boxes that reach into r.
func (t *target) hashes(ctx context.Context, r pmff.Range) (all []integrity.Result, err error) {
	view := t.view(t.sure())
	verifier := outline.Verifier{Held: &view, Movies: t.movies}
	group := pmff.Range{Start: -1}
	err = t.eachIndexed(r, func(b pmff.IndexedBox) error {
		results, err := verifier.Box(ctx, b)
		if all = append(all, results...); err == nil && b.Group != group {
			results, err = verifier.Group(ctx, b)
			all, group = append(all, results...), b.Group
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	whole, err := t.contentMD5(view)
	return append(all, whole...), err
}

// contentMD5 verifies the hash that a FLUTE sender gives for a whole object.
func (t *target) contentMD5(view pwrite.Pieces) ([]integrity.Result, error) {
	want, _ := base64.StdEncoding.DecodeString(t.source.Header("Content-MD5"))
	if len(want) != md5.Size || t.source.Header("Content-Encoding") != "" || !t.exact() || view.WholeTo(0) < t.size {
		return nil, nil
	}
	sum := md5.New()
	if _, err := io.Copy(sum, io.NewSectionReader(view, 0, t.size)); err != nil {
		return nil, err
	}
	result := integrity.Result{Covers: ranges.Of(t.sure()), Outcome: integrity.Mismatch}
	if bytes.Equal(sum.Sum(nil), want) {
		result.Outcome = integrity.Match
	}
	return []integrity.Result{result}, nil
}

// distrust makes the held bytes of set suspect, so that they are fetched again.
func (t *target) distrust(set []pmff.Range) {
	list := slices.Clone(t.suspect)
	for _, r := range set {
		list = append(list, t.trusted(r)...)
	}
	t.suspect = ranges.Of(list...)
}

// dispute handles a held byte that a mirror contradicts. If it lies in a box whose
// hash could not be checked for a hole, the byte may be the one at fault: then all
// the box is fetched for the hash to decide, and dispute returns its end.
func (t *target) dispute(m *mirror, at int64) (end int64, err error) {
	err = t.eachIndexed(pmff.Range{Start: at, End: at + 1}, func(b pmff.IndexedBox) error {
		x, _ := pbox.ParseIndex(b.Entry)
		if len(t.holes.Within(b.Range)) > 0 && slices.ContainsFunc(x.Hashes, func(h pbox.Hash) bool { return h.Mode == pbox.HashBox }) {
			end, m.disputed = b.End, ranges.Of(append(m.disputed, b.Range)...)
			t.distrust(ranges.Set{b.Range})
		}
		return nil
	})
	switch {
	case err != nil:
		return 0, failure{local, err}
	case end == 0:
		return 0, changedf("its byte %d differs from the file's", at)
	}
	return end, nil
}

// audit verifies what was fetched. A failed hash first casts doubt on the
// file's own bytes, which become wanted, and once those are a mirror's too, on
// the mirror. In the last audit, all doubt falls on the mirror.
func (s *session) audit(ctx context.Context, t *target, last bool) error {
	if t.doubts = false; len(t.got) == 0 {
		return nil
	}
	// The hashes of samples stand with the 'moof', which is the box before theirs.
	r := pmff.Range{Start: t.got[0].Start, End: t.got[len(t.got)-1].End}
	err := t.eachIndexed(pmff.Range{Start: r.Start, End: r.Start + 1}, func(b pmff.IndexedBox) error {
		r.Start = max(b.Start-1, 0)
		return nil
	})
	if err != nil {
		return err
	}
	if !t.fixed { // or further off, which only a whole repair has the time for
		r = t.sure()
	}
	results, err := t.hashes(ctx, r)
	if err != nil {
		return err
	}
	var proven, doubted, futile, guilty, unproven []pmff.Range
	condemned := integrity.Condemned(results)
	for _, result := range results {
		if result.Outcome == integrity.Match {
			proven = append(proven, result.Covers...)
		}
		bad := result.Covers.Minus(result.Covers.Minus(condemned))
		if result.Outcome != integrity.Mismatch || len(t.suppliers(bad)) == 0 {
			continue
		}
		hadHole := bad.Minus(t.holes).Len() < bad.Len()
		switch unfetched := slices.ContainsFunc(bad, func(r pmff.Range) bool { return t.got.WholeTo(r.Start) < r.End }); {
		case unfetched && !last && bad.Minus(t.final).Len() == bad.Len():
			doubted = append(doubted, bad...)
		case !hadHole:
			// The box failed before anything was fetched, so the hash may be wrong.
			futile = append(futile, bad...)
		case unfetched:
			unproven = append(unproven, bad...)
		default:
			guilty = append(guilty, bad...)
		}
	}
	t.proven = ranges.Of(proven...).Minus(condemned)
	t.distrust(doubted)
	t.doubts = len(doubted) > 0
	for _, r := range futile {
		t.got = t.got.Without(r.Start, r.End)
	}
	t.futile = ranges.Of(append(futile, t.futile...)...)
	for _, m := range t.suppliers(guilty) {
		s.giveUp(t, m, changedf("what it sent fails the file's hash"))
	}
	for _, m := range t.suppliers(unproven) {
		t.discard(m)
		s.giveUp(t, m, errUnproven)
	}
	return nil
}

var errUnproven = errors.New("what it sent conflicts with the file, and too little came to tell which is right")

// settle follows the last audit, and throws away what is still in doubt. All that
// is then left in t.got belongs to the source.
func (s *session) settle(t *target) {
	for _, m := range t.mirrors {
		if m.disputed = m.disputed.Minus(t.proven); len(m.disputed) > 0 {
			if t.discard(m); m.err == nil {
				s.giveUp(t, m, errUnproven)
			}
		} else if !m.vouched && t.witness() != nil && slices.Contains(t.suppliers(ranges.Of(t.sure()).Minus(t.proven)), m) {
			t.discard(m)
		}
	}
}
