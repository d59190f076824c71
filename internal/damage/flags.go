package damage

import (
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/pmffplay/pmffplay/internal/loss"
	"github.com/pmffplay/pmffplay/pmff"
)

// list is a flag that may be repeated.
type list[T any] struct {
	items *[]T
	parse func(string) (T, error)
}

func (list[T]) String() string { return "" }
func (list[T]) Type() string   { return "" }

func (l list[T]) Set(s string) error {
	item, err := l.parse(s)
	if err == nil {
		*l.items = append(*l.items, item)
	}
	return err
}

// parseRange parses FIRST-LAST, inclusive as in HTTP. Without LAST it runs to the end.
func parseRange(s string) (pmff.Range, error) {
	from, to, ok := strings.Cut(s, "-")
	first, err1 := strconv.ParseUint(from, 10, 62)
	last, err2 := strconv.ParseUint(to, 10, 62)
	if to == "" {
		last, err2 = math.MaxInt64-1, nil
	}
	if !ok || err1 != nil || err2 != nil || last < first {
		return pmff.Range{}, errors.New("want the first and last byte, such as 1000-2399")
	}
	return pmff.Range{Start: int64(first), End: int64(last) + 1}, nil
}

func formatRange(r pmff.Range) string {
	if r.End == math.MaxInt64 {
		return fmt.Sprintf("%d-", r.Start)
	}
	return fmt.Sprintf("%d-%d", r.Start, r.End-1)
}

// parseOutage parses START-END or START+LENGTH. A bare number is in seconds.
func parseOutage(s string) (Outage, error) {
	parse := func(s string) (time.Duration, error) {
		if d, err := time.ParseDuration(s); err == nil {
			return d, nil
		}
		return time.ParseDuration(s + "s")
	}
	i := max(strings.IndexAny(s, "-+"), 0)
	start, err1 := parse(s[:i])
	end, err2 := parse(s[min(i+1, len(s)):])
	if err1 == nil && s[i] == '+' {
		end += start
	}
	if err1 != nil || err2 != nil || end <= start {
		return Outage{}, errors.New("want START-END or START+LENGTH, such as 2s-3.5s or 1m+500ms")
	}
	return Outage{start, end}, nil
}

// AddFlags adds the flags of 'pmff damage', and sets o to their defaults.
func (o *Options) AddFlags(flags *pflag.FlagSet) {
	flags.Var(list[pmff.Range]{&o.Drop, parseRange}, "drop", "lose the bytes `FIRST-LAST`, inclusive (repeatable)")
	flags.StringArrayVar(&o.DropBoxes, "drop-box", nil, "lose the box at `PATH`, such as moof:3 or moof:3/traf/trun (repeatable)")
	flags.Var(list[Outage]{&o.Outages, parseOutage}, "outage", "lose all that is sent in a `SPAN` of media time, such as 2s-3.5s or 2s+500ms (repeatable)")
	o.Loss.AddFlags(flags)
	flags.IntVar(&o.Packet, "packet", loss.DefaultPacket, "`bytes` in a packet")
	flags.BoolVar(&o.HitHeader, "hit-header", false, "let rates and outages hit 'ftyp' and 'moov' too")
	flags.Var(list[pmff.Range]{&o.Corrupt, parseRange}, "corrupt", "deliver the bytes `FIRST-LAST` wrong (repeatable)")
	flags.StringArrayVar(&o.CorruptBoxes, "corrupt-box", nil, "deliver the box at `PATH` wrong (repeatable)")
	flags.Var(&o.CorruptRate, "corrupt-rate", "share of packets to deliver wrong")
	flags.BoolVar(&o.Silent, "silent", false, "mark corrupt bytes as good, so that only a hash exposes them")
	flags.StringArrayVar(&o.URLs, "url", nil, "record a `URL` to repair from (repeatable)")
	flags.StringVar(&o.ETag, "etag", "", "record the origin's entity `tag`")
	flags.StringVar(&o.MIME, "mime", "", "record the source's media `type`")
	flags.StringVar((*string)(&o.Index), "index", "", "`kind` of index: none, boxes, or full, which carries 'moov' and each 'moof' (default none)")
	flags.StringVar(&o.Hash, "hash", "", "record hashes by this `algorithm`: md5 or sha1")
	flags.BoolVar(&o.NoEntryPoints, "no-entry-points", false, "do not record where top-level boxes start")
	flags.BoolVar(&o.Priorities, "priorities", false, "rank the header, 'moof', key frames and reference pictures for repair")
	flags.BoolVar(&o.OriginalType, "otyp", false, "store the source's 'ftyp' in an 'otyp' box")
	flags.StringVar((*string)(&o.Format), "format", "", "`kind` of output: pmff, paff, or mp4 for zeros and no map (default: by its extension)")
}

// Args returns the flags of 'pmff damage' that give o.
func (o Options) Args() []string {
	var args []string
	value := func(name string, values ...string) {
		for _, v := range values {
			if v != "" {
				args = append(args, name, v)
			}
		}
	}
	set := func(name string, on bool) {
		if on {
			args = append(args, name)
		}
	}
	for _, r := range o.Drop {
		value("--drop", formatRange(r))
	}
	value("--drop-box", o.DropBoxes...)
	for _, span := range o.Outages {
		value("--outage", span.Start.String()+"-"+span.End.String())
	}
	if o.Loss.Rate > 0 || o.CorruptRate > 0 || len(o.Corrupt)+len(o.CorruptBoxes) > 0 {
		args = append(args, o.Loss.Args()...)
	}
	if o.Packet != 0 && o.Packet != loss.DefaultPacket {
		value("--packet", strconv.Itoa(o.Packet))
	}
	set("--hit-header", o.HitHeader)
	for _, r := range o.Corrupt {
		value("--corrupt", formatRange(r))
	}
	value("--corrupt-box", o.CorruptBoxes...)
	if o.CorruptRate > 0 {
		value("--corrupt-rate", o.CorruptRate.String())
	}
	set("--silent", o.Silent)
	value("--url", o.URLs...)
	value("--etag", o.ETag)
	value("--mime", o.MIME)
	value("--index", string(o.Index))
	value("--hash", o.Hash)
	set("--no-entry-points", o.NoEntryPoints)
	set("--priorities", o.Priorities)
	set("--otyp", o.OriginalType)
	value("--format", string(o.Format))
	return args
}

// FormatOf returns the format that a file's name asks for.
func FormatOf(path string) Format {
	switch strings.ToLower(filepath.Ext(path)) {
	case ".paff":
		return Wrapped
	case ".mp4", ".m4s", ".m4v", ".m4a", ".mov", ".3gp", ".cmfv", ".cmfa", ".ismv", ".isma":
		return Plain
	}
	return Mixed
}

var plainWord = regexp.MustCompile(`^[\w%+,./:=@-]+$`)

// Command returns the command line, for a POSIX shell, that damages source as
// o does and writes the result to out.
func (o Options) Command(source, out string) string {
	if o.Format == "" {
		o.Format = Mixed
	}
	if o.Format == FormatOf(out) {
		o.Format = ""
	}
	if source != "-" && strings.HasPrefix(source, "-") {
		source = "./" + source
	}
	words := slices.Concat([]string{"pmff", "damage", source}, o.Args(), []string{"-o", out})
	for i, word := range words {
		if !plainWord.MatchString(word) {
			words[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return strings.Join(words, " ")
}
