package flute

import (
	"bytes"
	"crypto/md5"
	"encoding/base64"
	"encoding/xml"
	"fmt"
	"io"
	"math"
	"strings"
	"time"
)

// Overhead is how much longer a packet is than its symbol, at most.
const Overhead = 40

// File is an object to send.
type File struct {
	// TOI numbers it, from 1.
	TOI            uint32
	Location, Type string
	Data           *io.SectionReader
	// EntryPoints become IndependentUnitPositions.
	EntryPoints []int64

	sum []byte
}

// Sender makes the packets of one session.
type Sender struct {
	TSI uint32
	// Symbol is how many bytes of a file each packet carries.
	Symbol int
	// Expires is when the sender's FDT instances lose their meaning.
	Expires time.Time
}

// layout uses one source block where it can, since a receiver can place that
// without any FDT.
func (s Sender) layout(size int64) layout {
	return layout{length: size, symbol: int64(s.Symbol), block: math.MaxUint16}
}

// Announce emits an FDT instance that describes the files. A packet is valid
// until emit returns.
func (s Sender) Announce(instance uint32, files []*File, emit func([]byte) error) error {
	const ntpEpoch = 2208988800
	quote := func(text string) string {
		var b strings.Builder
		_ = xml.EscapeText(&b, []byte(text)) // a Builder cannot fail
		return `"` + b.String() + `"`
	}
	doc := fmt.Appendf([]byte(xml.Header), `<FDT-Instance xmlns="urn:ietf:params:xml:ns:fdt" xmlns:m="urn:3GPP:metadata:2015:MBMS:FLUTE:FDT"`+
		` Expires="%d" FEC-OTI-FEC-Encoding-ID="0" FEC-OTI-Maximum-Source-Block-Length="%d" FEC-OTI-Encoding-Symbol-Length="%d">`,
		uint32(s.Expires.Unix()+ntpEpoch), s.layout(0).block, s.Symbol)
	for _, f := range files {
		if f.sum == nil {
			h := md5.New()
			if _, err := io.Copy(h, io.NewSectionReader(f.Data, 0, f.Data.Size())); err != nil {
				return err
			}
			f.sum = h.Sum(nil)
		}
		doc = fmt.Appendf(doc, `<File TOI="%d" Content-Location=%s Content-Type=%s Content-Length="%d" Transfer-Length="%[4]d" Content-MD5="%s"`,
			f.TOI, quote(f.Location), quote(f.Type), f.Data.Size(), base64.StdEncoding.EncodeToString(f.sum))
		if points := f.EntryPoints; len(points) > 0 {
			doc = fmt.Appendf(doc, ` m:IndependentUnitPositions="%s"`, strings.Trim(fmt.Sprint(points[:min(len(points), maxEntryPoints)]), "[]"))
		}
		doc = append(doc, "/>"...)
	}
	doc = append(doc, "</FDT-Instance>\n"...)
	p := packet{tsi: uint64(s.TSI), isFDT: true, instance: instance, layout: s.layout(int64(len(doc)))}
	return sendSymbols(p, bytes.NewReader(doc), emit)
}

// Send emits the packets of a file, in order.
func (s Sender) Send(f *File, emit func([]byte) error) error {
	p := packet{tsi: uint64(s.TSI), toi: toi{low: uint64(f.TOI)}, layout: s.layout(f.Data.Size())}
	if p.layout.blocks() > math.MaxUint16 {
		return fmt.Errorf("%s is too large for packets of %d bytes", f.Location, s.Symbol)
	}
	return sendSymbols(p, io.NewSectionReader(f.Data, 0, f.Data.Size()), emit)
}

// End returns the packet that closes the session.
func (s Sender) End() []byte { return packet{tsi: uint64(s.TSI), flags: flagCloseSession}.append(nil) }

// sendSymbols emits r in packets like p.
func sendSymbols(p packet, r io.Reader, emit func([]byte) error) error {
	l := p.layout
	symbol, buf := make([]byte, l.symbol), []byte(nil)
	for block := range l.blocks() {
		first, count := l.span(block)
		for i := range count {
			p.id, p.data = symbolID(block<<16|i), symbol[:min(l.symbol, l.length-(first+i)*l.symbol)]
			if _, err := io.ReadFull(r, p.data); err != nil {
				return err
			}
			buf = p.append(buf[:0])
			if err := emit(buf); err != nil {
				return err
			}
		}
	}
	return nil
}
