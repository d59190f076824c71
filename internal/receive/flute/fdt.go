package flute

import (
	"bytes"
	"cmp"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"crypto/md5"
	"encoding/base64"
	"encoding/hex"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math/big"
	"strconv"
	"strings"

	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	// maxFDT bounds an FDT instance, as sent and as decoded.
	maxFDT = 1 << 20
	// maxText bounds a location, a type or an ETag.
	maxText = 2048
	// maxEntryPoints bounds the IndependentUnitPositions of a file.
	maxEntryPoints = 1 << 14
)

// entry is what an FDT says of one file. Absent numbers are -1.
type entry struct {
	toi                            toi
	location, mime, encoding, etag string
	md5                            string // the 16 bytes, or empty
	contentLength                  int64
	scheme                         int64
	layout                         layout
	entryPoints                    []int64
}

// contradicts reports whether two entries cannot be of the same file. A later
// instance may add to an entry, but not change it (RFC 6726 section 3.3).
func (e *entry) contradicts(other *entry) bool {
	differ := func(a, b string) bool { return a != b && a != "" && b != "" }
	return e.location != other.location || differ(e.md5, other.md5) || differ(e.etag, other.etag) ||
		(e.layout.length != other.layout.length && min(e.layout.length, other.layout.length) >= 0)
}

// cost is about the memory that e takes.
func (e *entry) cost() int {
	if e == nil {
		return 0
	}
	return len(e.location) + len(e.mime) + len(e.encoding) + len(e.etag) + 8*len(e.entryPoints)
}

// attributes are those of an element, by name without namespace: 3GPP and DVB
// put their additions in one of several.
type attributes map[string]string

func (a attributes) number(name string) int64 {
	n, err := strconv.ParseInt(a[name], 10, 64)
	if err != nil || n < 0 {
		return -1
	}
	return n
}

// parseFDT returns the files of an FDT instance. It passes over those without a
// usable TOI and location.
func parseFDT(data []byte) ([]*entry, error) {
	// A byte order mark decides the encoding; without one the declaration does.
	d := xml.NewDecoder(transform.NewReader(bytes.NewReader(data), unicode.BOMOverride(transform.Nop)))
	d.CharsetReader = func(name string, r io.Reader) (io.Reader, error) {
		if e, _ := ianaindex.IANA.Encoding(name); e != nil && !strings.HasPrefix(strings.ToUpper(name), "UTF") {
			return e.NewDecoder().Reader(r), nil
		}
		return r, nil
	}
	var instance attributes
	var entries []*entry
	for {
		token, err := d.RawToken()
		if err != nil {
			return nil, fmt.Errorf("FDT: %w", err)
		}
		switch t := token.(type) {
		case xml.StartElement:
			a := attributes{}
			for _, attr := range t.Attr {
				a[attr.Name.Local] = strings.TrimSpace(attr.Value)
			}
			switch {
			case instance == nil && t.Name.Local != "FDT-Instance":
				return nil, errors.New("FDT: no FDT-Instance element")
			case instance == nil:
				instance = a
			case t.Name.Local == "File":
				if e := newEntry(a, instance); e != nil {
					entries = append(entries, e)
				}
			}
		case xml.EndElement:
			if t.Name.Local == "FDT-Instance" {
				return entries, nil
			}
		}
	}
}

func newEntry(file, instance attributes) *entry {
	const scheme, symbol, block = "FEC-OTI-FEC-Encoding-ID", "FEC-OTI-Encoding-Symbol-Length", "FEC-OTI-Maximum-Source-Block-Length"
	for _, name := range []string{"Content-Type", "Content-Encoding", scheme, symbol, block} {
		file[name] = cmp.Or(file[name], instance[name])
	}
	e := &entry{
		location: file["Content-Location"], mime: file["Content-Type"], etag: cmp.Or(file["File-ETag"], file["ETag"]),
		encoding:      file["Content-Encoding"],
		contentLength: file.number("Content-Length"), scheme: file.number(scheme),
		layout: layout{length: file.number("Transfer-Length"), symbol: file.number(symbol), block: file.number(block)},
	}
	if e.location == "" || max(len(e.location), len(e.mime), len(e.etag), len(e.encoding), len(file["TOI"])) > maxText {
		return nil
	}
	n, ok := new(big.Int).SetString(file["TOI"], 10)
	if !ok || n.Sign() <= 0 || n.BitLen() > 112 {
		return nil
	}
	high, low := new(big.Int).DivMod(n, new(big.Int).Lsh(big.NewInt(1), 64), new(big.Int))
	e.toi = toi{high.Uint64(), low.Uint64()}
	if e.encoding = strings.ToLower(e.encoding); e.encoding == "identity" || e.encoding == "null" {
		e.encoding = ""
	}
	if e.layout.length < 0 && e.encoding == "" {
		e.layout.length = e.contentLength
	}
	for _, decode := range []func(string) ([]byte, error){base64.StdEncoding.DecodeString, hex.DecodeString} {
		if sum, err := decode(file["Content-MD5"]); err == nil && len(sum) == md5.Size {
			e.md5 = string(sum)
		}
	}
	for field := range strings.FieldsFuncSeq(file["IndependentUnitPositions"], func(r rune) bool { return r <= ' ' || r == ',' }) {
		if at, err := strconv.ParseUint(field, 10, 48); err == nil && len(e.entryPoints) < maxEntryPoints {
			e.entryPoints = append(e.entryPoints, int64(at))
		}
	}
	return e
}

// encodingName returns the content encoding that EXT_CENC gives by number.
func encodingName(code uint8) string {
	if names := []string{"", "zlib", "deflate", "gzip"}; int(code) < len(names) {
		return names[code]
	}
	return strconv.Itoa(int(code))
}

var errEncoding = errors.New("unknown content encoding")

// decode undoes a content encoding. With an error it returns what came before it.
func decode(encoding string, data []byte, limit int64) ([]byte, error) {
	var r io.Reader = bytes.NewReader(data)
	var err error
	switch encoding {
	case "":
	case "gzip", "x-gzip":
		r, err = gzip.NewReader(r)
	case "zlib", "deflate":
		// HTTP's "deflate" has zlib's wrapping and FLUTE's does not. Senders mix them up.
		if r, err = zlib.NewReader(r); err != nil {
			r, err = flate.NewReader(bytes.NewReader(data)), nil
		}
	default:
		err = errEncoding
	}
	if err != nil {
		return nil, err
	}
	out, err := io.ReadAll(io.LimitReader(r, limit+1))
	if int64(len(out)) > limit {
		return out[:limit], fmt.Errorf("it unpacks to more than %d bytes", limit)
	}
	return out, err
}
