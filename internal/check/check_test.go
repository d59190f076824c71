package check

import (
	"bytes"
	"crypto/md5"
	"errors"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/pmffplay/pmffplay/internal/box"
	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/loss"
	"github.com/pmffplay/pmffplay/internal/pbox"
	"github.com/pmffplay/pmffplay/internal/testutil"
	"github.com/pmffplay/pmffplay/pmff"
)

type raw = []byte

func cat(parts ...raw) raw { return slices.Concat(parts...) }

// The parts of a small valid file, whose source is moof(mfhd) and mdat.
var (
	mk       = box.Make
	paff     = mk("ftyp", raw("paff\x00\x00\x00\x00paff"))
	mixed    = mk("ftyp", raw("pmff\x00\x00\x00\x00pmff"))
	isom     = mk("ftyp", raw("isom\x00\x00\x00\x00isom"))
	mfhd     = mk("mfhd", box.Words(0, 1))
	moof     = mk("moof", mfhd)
	mdat     = mk("mdat", raw("sixteen bytes..."))
	media    = cat(moof, mdat)
	prose    = raw("This source is plain text, and is not made of boxes.")
	surl     = pbox.SourceURL{URL: "a.mp4"}.Append(nil)
	ptle     = pbox.EntryPoints{Offsets: []uint64{0}}.Append(nil)
	brpi     = pbox.Priorities{Ranges: []pbox.Priority{{Length: 1}}}.Append(nil)
	htte     = pbox.AppendEntities(nil, nil)
	relative = pbox.Full{Flags: pbox.RelativeOffset}
	lost     = pbox.Chunk{Corrupted: true, Size: 4}
)

func pfil(flags uint32, boxes ...raw) raw {
	return mk("pfil", mk("pfhd", box.Words(flags)), cat(boxes...))
}

func pshd(flags uint32, offset int) raw {
	return pbox.SegmentHeader{Full: pbox.Full{Flags: flags}, SourceOffset: uint64(offset)}.Append(nil)
}

func ploc(chunks ...pbox.Chunk) raw { return pbox.Location{Chunks: chunks}.Append(nil) }

// before is a chunk of n bytes that ends where its 'pseg' starts.
func before(n int) pbox.Chunk { return pbox.Chunk{Present: true, Size: uint64(n), Offset: -int64(n)} }

func wrap(header, data raw, boxes ...raw) raw {
	return cat(mk("pdat", data), mk("pseg", header, ploc(before(len(data))), cat(boxes...)))
}

// whole is one segment with all the source.
func whole(boxes ...raw) raw { return wrap(pshd(pbox.LastSegment, 0), media, boxes...) }

func bidx(of raw, boxes ...raw) raw { return mk("bidx", of[:8], cat(boxes...)) }

func indexed(boxes ...raw) raw { return cat(paff, whole(mk("fidx", boxes...))) }

func dihd(mode uint16, subMode string, of raw) raw {
	sum := md5.Sum(of)
	return pbox.Hash{Mode: mode, Algorithm: "md5 ", SubMode: subMode, Values: []pbox.HashValue{{Sum: sum[:]}}}.Append(nil)
}

func dref(flags uint32, location string) raw {
	return mk("dref", box.Words(0, 1), mk("url ", box.Words(flags), raw(location+"\x00")))
}

func external(ref uint16, size uint64) raw {
	return mk("pseg", pshd(0, 0), pbox.Location{DataReference: ref, Chunks: []pbox.Chunk{{Present: true, Size: size}}}.Append(nil))
}

func run(t *testing.T, file raw) (Report, error) {
	return Run(t.Context(), bytes.NewReader(file), pmff.Options{External: func(location string) (pmff.Storage, error) {
		if location != "data" {
			return nil, errors.New("no such file")
		}
		return bytes.NewReader(media), nil
	}})
}

type breach struct {
	rule   Rule
	clause string
	// at is the type of the last box of that type in the file, where the finding must point.
	at   string
	file raw
}

func breaches() []breach {
	styp, traf := mk("styp", isom[8:]), mk("traf", mfhd)
	deep := bidx(mk("udta"))
	for range pbox.MaxDepth {
		deep = mk("bidx", box.Words(0), raw("udta"), deep)
	}
	return []breach{
		{brand, "4.1", "ftyp", cat(isom, whole())},
		{brand, "4.1", "ftyp", cat(mk("ftyp", raw("paff\x00\x00\x00\x00isom")), whole())},
		{boxStructure, "4.1", "pdat", cat(paff, whole(), mk("pdat", media)[:20])},
		{boxStructure, "4.1", "junk", cat(paff, whole(), box.Words(3), raw("junk"))},
		{boxStructure, "4.1", "junk", cat(paff, whole(box.Words(99), raw("junk")))},
		{fileTypeFirst, "4.2.3", "free", cat(mk("free"), paff, whole())},
		{fileBoxSecond, "4.2.3", "pfil", cat(paff, mk("free"), pfil(0), whole())},
		{singleFileType, "4.2.4", "ftyp", cat(mixed, whole(), isom)},
		{originalType, "4.2.4", "otyp", cat(mixed, pfil(0), mk("otyp", isom), whole())},
		{originalType, "4.2.4", "otyp", cat(mixed, mk("otyp", mk("etyp")), whole())},
		{originalType, "4.2.4", "", cat(mixed, wrap(pshd(0, 0), isom), wrap(pshd(0, 0), cat(mk("etyp"), media)))},
		{mixedBrand, "4.2.4", "mdat", cat(paff, whole(), mdat)},
		{segmentOrder, "4.2.5", "pseg", cat(paff, pfil(0, surl), wrap(pshd(0, 0), media), wrap(pshd(0, len(moof)), mdat))},
		{lateSegment, "4.2.5", "pseg", cat(paff, pfil(0, surl), mk("pseg", pshd(0, 0), ploc(lost)), whole())},
		{boxCount, "5.1.1", "pfil", cat(paff, pfil(0), pfil(0), whole())},
		{boxCount, "5.1.1", "dref", cat(paff, pfil(0, dref(0, "data"), dref(0, "data")), whole())},
		{selfReference, "5.1.1.1", "dref", cat(paff, pfil(0, dref(1, "")), whole())},
		{notChecked, "5.1.1.1", "dref", cat(paff, pfil(0, dref(0, "absent")), external(1, 9))},
		{boxMissing, "5.1.2", "pfil", cat(paff, mk("pfil"), whole())},
		{boxCount, "5.1.2", "pfhd", cat(paff, pfil(0, mk("pfhd", box.Words(0))), whole())},
		{completeIndex, "5.1.2", "pfhd", cat(paff, pfil(1), whole())},
		{completeIndex, "5.1.2", "pfhd", cat(paff, pfil(1, mk("fidx", bidx(moof))), whole())},
		{boxedSource, "5.1.2.1", "pfhd", cat(paff, pfil(1), wrap(pshd(0, 0), prose))},
		{boxMissing, "5.1.3", "ftyp", paff},
		{undescribed, "5.1.3.1", "mdat", cat(mixed, wrap(pshd(0, 0), isom), mdat)},
		{undescribed, "5.1.3.1", "pseg", cat(paff, pfil(0, surl), wrap(pshd(0, 9), media))},
		{boxMissing, "5.1.4", "pseg", cat(paff, wrap(nil, media))},
		{boxCount, "5.1.4", "pshd", cat(paff, whole(pshd(0, 0)))},
		{boxSyntax, "5.1.4", "pshd", cat(paff, wrap(mk("pshd", box.Words(0, 0)), media))},
		{notChecked, "5.1.4", "pshd", cat(paff, wrap(mk("pshd", box.Words(7<<24)), media))},
		{completeIndex, "5.1.4", "pshd", cat(paff, wrap(pshd(pbox.SegmentCompleteIndex, 0), media, mk("fidx", bidx(moof))))},
		{headerFirst, "5.1.4.1", "pshd", cat(paff, wrap(cat(surl, pshd(0, 0)), media))},
		{lastSegment, "5.1.4.1", "pseg", cat(paff, whole(), whole())},
		{boxPlace, "5.1.5", "pdat", cat(paff, whole(mk("pdat")))},
		{boxMissing, "5.1.6", "pseg", cat(paff, mk("pseg", pshd(0, 0)))},
		{boxCount, "5.1.6", "ploc", cat(paff, whole(ploc()))},
		{boxSyntax, "5.1.6", "ploc", cat(paff, mk("pseg", pshd(0, 0), mk("ploc", box.Words(0), raw{0x44, 0, 0, 0, 9})))},
		{chunkPlace, "5.1.6.1", "ploc", cat(paff, mk("pdat", media), mk("pseg", pshd(0, 0), ploc(before(len(media)+1))))},
		{wholeBoxes, "5.1.6.1", "mdat", cat(mixed, mdat, mk("pseg", pshd(0, 0), ploc(lost, before(len(mdat)-4))))},
		{wholeBoxes, "5.1.6.1", "ploc", cat(mixed, mk("free"), mk("pseg", pshd(0, 0), ploc(pbox.Chunk{Corrupted: true, Present: true, Size: 8, Offset: -8})))},
		{wholeSegments, "5.1.6.1", "", cat(mixed, styp, moof, mk("pseg", pshd(0, 0), ploc(before(len(styp)+len(moof)))),
			mk("pdat", mdat[:20]), mk("pseg", pshd(0, 0), ploc(before(20), lost)))},
		{reservedBits, "5.1.6.2", "ploc", cat(paff, mk("pseg", pshd(0, 0), ploc(pbox.Chunk{Corrupted: true, Reserved: 1, Size: 1})))},
		{referenceIndex, "5.1.6.3", "ploc", cat(paff, pfil(0, dref(0, "data")), external(2, 9))},
		{chunkBounds, "5.1.6.3", "ploc", cat(paff, mk("pseg", pshd(0, 0), ploc(before(999))))},
		{chunkBounds, "5.1.6.3", "ploc", cat(paff, pfil(0, dref(0, "data")), external(1, 999))},
		{chunkWithoutData, "5.1.6.3", "ploc", cat(paff, mk("pseg", pshd(0, 0), ploc(pbox.Chunk{Size: 1})))},
		{boxCount, "5.1.7", "ptle", cat(paff, whole(ptle, ptle))},
		{boxPlace, "5.1.7", "ptle", cat(paff, whole(), ptle)},
		{repeatsFileBox, "5.1.7", "ptle", cat(paff, pfil(0, ptle), whole(ptle))},
		{absoluteOffsets, "5.1.7", "ptle", cat(paff, pfil(0, pbox.EntryPoints{Full: relative}.Append(nil)), whole())},
		{hintOutsideSource, "5.1.7", "ptle", cat(paff, whole(pbox.EntryPoints{Offsets: []uint64{999}}.Append(nil)))},
		{boxSyntax, "5.1.8", "surl", cat(paff, whole(mk("surl", box.Words(0), raw("a.mp4"))))},
		{boxSyntax, "5.1.8", "surl", cat(paff, whole(mk("surl", box.Words(0), raw("a.mp4\x00"))))},
		{utf8Strings, "5.1.8", "surl", cat(paff, whole(pbox.SourceURL{URL: "\xff"}.Append(nil)))},
		{reservedBits, "5.1.8", "surl", cat(paff, whole(mk("surl", box.Words(1), raw{0, 0})))},
		{boxCount, "5.1.9", "http", cat(paff, whole(htte, mk("http", htte[8:])))},
		{utf8Strings, "5.1.9", "htte", cat(paff, whole(pbox.AppendEntities(nil, []pbox.Entity{{Name: "a", Body: "\xff"}})))},
		{forbiddenEntity, "5.1.9.1", "htte", cat(paff, whole(pbox.AppendEntities(nil, []pbox.Entity{{Name: "content-type"}})))},
		{forbiddenEntity, "5.1.9.1", "htte", cat(paff, whole(pbox.AppendEntities(nil, []pbox.Entity{{Name: "Content-Length"}})))},
		{boxCount, "5.1.10", "brti", cat(paff, whole(brpi, mk("brti", brpi[8:])))},
		{repeatsFileBox, "5.1.10", "brpi", cat(paff, pfil(0, brpi), whole(brpi))},
		{absoluteOffsets, "5.1.10", "brpi", cat(paff, pfil(0, pbox.Priorities{Full: relative}.Append(nil)), whole())},
		{boxedSource, "5.2.1", "fidx", cat(paff, wrap(pshd(0, 0), prose, mk("fidx")))},
		{boxCount, "5.2.2", "fidx", cat(paff, whole(mk("fidx"), mk("fidx")))},
		{repeatsFileBox, "5.2.2", "fidx", cat(paff, pfil(0, mk("fidx")), whole(mk("fidx")))},
		{indexMatches, "5.2.2.1", "bidx", indexed(bidx(mdat))},
		{indexMatches, "5.2.2.1", "bidx", indexed(bidx(moof), bidx(moof))},
		{indexMatches, "5.2.2.1", "bidx", indexed(bidx(moof), bidx(mdat), bidx(moof))},
		{indexMatches, "5.2.2.1", "bidx", indexed(bidx(moof, bidx(mk("tfhd", mfhd[8:]))))},
		{notChecked, "5.2.3", "bidx", cat(paff, mk("pseg", pshd(0, 0), ploc(lost), mk("fidx", deep)))},
		{childrenComplete, "5.2.3.1", "", indexed(bidx(moof, bidx(mk("free"))))},
		{childrenComplete, "5.2.3.1", "", indexed(bidx(moof, bidx(mfhd), bidx(mfhd)))},
		{leafChildren, "5.2.3.1", "", indexed(bidx(moof), bidx(mdat, bidx(mfhd)))},
		{containerFront, "5.2.3.1", "frpa", indexed(bidx(moof, mk("frpa", mfhd)))},
		{boxCount, "5.2.4", "dint", indexed(bidx(moof, mk("dint", dihd(0, "", moof)), mk("dint", dihd(0, "", moof))))},
		{boxMissing, "5.2.5", "dint", indexed(bidx(moof, mk("dint")))},
		{hashRepeated, "5.2.5.1", "dihd", indexed(bidx(moof, mk("dint", dihd(0, "", moof), dihd(0, "", moof))))},
		{hashRepeated, "5.2.5.1", "dihd", cat(paff, mk("pseg", pshd(0, 0), ploc(lost), mk("fidx", bidx(traf, mk("dint", dihd(2, "trak", nil), dihd(2, "trak", nil))))))},
		{hashKind, "5.2.5.3", "dihd", indexed(bidx(moof, mk("dint", dihd(3, "", moof))))},
		{hashKind, "5.2.5.3", "dihd", indexed(bidx(moof, mk("dint", dihd(2, "what", moof))))},
		{hashKind, "5.2.5.3", "dihd", indexed(bidx(moof, mk("dint", mk("dihd", box.Words(0), raw("\x00\x00crc 1234")))))},
		{sampleHashPlace, "5.2.5.3", "dihd", indexed(bidx(moof, mk("dint", dihd(2, "stsz", nil))))},
		{hashMatches, "5.2.5.3", "bidx", indexed(bidx(moof, mk("dint", dihd(0, "", mdat))))},
		{hashMatches, "5.2.5.3", "bidx", indexed(bidx(moof, mk("dint", dihd(1, "", moof))))},
		{hashMatches, "5.2.5.3", "dint", indexed(bidx(moof), bidx(mdat), mk("dint", dihd(0, "", moof)))},
		{boxCount, "5.2.6", "frpa", indexed(bidx(moof), bidx(mdat, mk("frpa"), mk("frpa")))},
		{frontMatches, "5.2.6.1", "frpa", indexed(bidx(moof), bidx(mdat, mk("frpa", raw("seven"))))},
		{frontMatches, "5.2.6.1", "frpa", indexed(bidx(moof), bidx(mdat, mk("frpa", mdat[8:], raw{0})))},
	}
}

func TestEachBreachIsTheOnlyFinding(t *testing.T) {
	for i, b := range breaches() {
		r, err := run(t, b.file)
		if err != nil || len(r.Findings) != 1 || r.Findings[0].Rule != b.rule || r.Findings[0].Clause != b.clause {
			t.Errorf("%d: want %s of %s, got %+v, %v", i, b.rule, b.clause, r.Findings, err)
		} else if at := bytes.LastIndex(b.file, raw(b.at)) - 4; b.at != "" && r.Findings[0].Offset != int64(at) {
			t.Errorf("%d: %+v should point at byte %d", i, r.Findings[0], at)
		}
	}
}

func TestEveryRuleHasABreachAndIsDocumented(t *testing.T) {
	docs := string(testutil.Read(t, testutil.Root()+"/docs/format.md"))
	for _, m := range regexp.MustCompile(`Rule = "(.*)"`).FindAllStringSubmatch(string(testutil.Read(t, "rule.go")), -1) {
		if !slices.ContainsFunc(breaches(), func(b breach) bool { return b.rule == Rule(m[1]) }) {
			t.Errorf("no file breaks %s", m[1])
		}
		if !strings.Contains(docs, "`"+m[1]+"`") {
			t.Errorf("docs/format.md lacks %s", m[1])
		}
	}
}

func TestAValidFileHasNoFindings(t *testing.T) {
	index := mk("fidx", bidx(moof, mk("dint", dihd(0, "", moof), dihd(1, "", mfhd)), bidx(mfhd, mk("frpa", mfhd[8:]))), bidx(mdat), mk("dint", dihd(0, "", media)))
	r, err := run(t, cat(paff, pfil(1, surl, ptle, brpi, htte, index, mk("what")), mk("free"), whole(surl, htte)))
	if err != nil || len(r.Findings) > 0 || r.Hashes != (Hashes{Matched: 3}) {
		t.Errorf("got %+v, %v", r, err)
	}
}

func TestOtherInputIsAnError(t *testing.T) {
	for _, file := range []raw{nil, prose, cat(isom, media)} {
		if _, err := run(t, file); !errors.Is(err, ErrNotPartial) {
			t.Errorf("%q gives %v", file, err)
		}
	}
}

// The vectors come from an independent writer.
func TestVectors(t *testing.T) {
	faulty := map[string][]Rule{
		"hash-of-box.paff":   {hashMatches},
		"hash-of-track.paff": {hashMatches},
		"cut-short.paff":     {boxStructure, chunkBounds},
	}
	for name := range testutil.Vectors(t) {
		if strings.HasSuffix(name, ".mp4") {
			continue
		}
		r, err := Run(t.Context(), bytes.NewReader(testutil.Read(t, testutil.Vector(name))), pmff.Options{External: pmff.Within(testutil.Vector(""))})
		var got []Rule
		for _, f := range r.Findings {
			if f.Level == Violation {
				got = append(got, f.Rule)
			}
		}
		if slices.Sort(got); err != nil || !slices.Equal(slices.Compact(got), faulty[name]) {
			t.Errorf("%s: %+v, %v", name, r.Findings, err)
		}
	}
}

func TestWhatDamageWritesConforms(t *testing.T) {
	var sources []raw
	for _, name := range []string{"av", "dash-video", "unfragmented", "sidx", "absolute-offsets"} {
		sources = append(sources, testutil.Read(t, testutil.Vector("sources/"+name+".mp4")))
	}
	testutil.Property(t, 50, func(rt *rapid.T) {
		o := damage.Options{
			Format:        rapid.SampledFrom([]damage.Format{damage.Mixed, damage.Wrapped}).Draw(rt, "format"),
			Loss:          loss.Model{Rate: loss.Rate(rapid.Float64Range(0, 0.2).Draw(rt, "rate")), Seed: rapid.Uint64().Draw(rt, "seed")},
			CorruptRate:   rapid.SampledFrom([]loss.Rate{0, 0.02}).Draw(rt, "corrupt"),
			Index:         rapid.SampledFrom([]damage.Index{"", damage.BoxIndex, damage.FullIndex}).Draw(rt, "index"),
			Hash:          rapid.SampledFrom([]string{"", "md5", "sha1"}).Draw(rt, "hash"),
			URLs:          rapid.SampledFrom([][]string{nil, {"a.mp4"}}).Draw(rt, "urls"),
			NoEntryPoints: rapid.Bool().Draw(rt, "no entries"),
			HitHeader:     rapid.Bool().Draw(rt, "header"),
		}
		o.OriginalType = !o.HitHeader && rapid.Bool().Draw(rt, "otyp")
		file, _, err := damage.Bytes(t.Context(), sources[rapid.IntRange(0, len(sources)-1).Draw(rt, "source")], o)
		if err != nil {
			rt.Fatal(err)
		}
		if r, err := run(t, file); err != nil || len(r.Findings) > 0 {
			rt.Fatalf("%+v, %v", r.Findings, err)
		}
	})
}

func FuzzRun(f *testing.F) {
	for _, b := range breaches() {
		f.Add(b.file)
	}
	f.Fuzz(func(t *testing.T, file raw) {
		r, err := run(t, file)
		if err != nil && !errors.Is(err, ErrNotPartial) {
			t.Fatal(err)
		}
		for _, finding := range r.Findings {
			if finding.Offset < 0 || finding.Offset >= int64(len(file)) || finding.Clause == "" {
				t.Fatalf("%+v in a file of %d bytes", finding, len(file))
			}
		}
	})
}
