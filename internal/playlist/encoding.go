package playlist

import (
	"bytes"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// HasSignature reports whether a file that starts with head declares itself a
// playlist. 64 bytes are enough.
func HasSignature(head []byte) bool { return strings.HasPrefix(trim(decode(head)), "#EXTM3U") }

// decode turns UTF-16 and UTF-32 into UTF-8. It leaves other bytes alone: they
// may be exactly what a file is called.
func decode(data []byte) string {
	if wide := wideEncoding(data); wide != nil {
		if decoded, err := wide.NewDecoder().Bytes(data); err == nil {
			return string(decoded)
		}
	}
	return string(data)
}

func wideEncoding(data []byte) encoding.Encoding {
	little := utf16.UTF16(utf16.LittleEndian, utf16.IgnoreBOM)
	big := utf16.UTF16(utf16.BigEndian, utf16.IgnoreBOM)
	switch {
	case bytes.HasPrefix(data, []byte("\xff\xfe\x00\x00")), bytes.HasPrefix(data, []byte("\x00\x00\xfe\xff")):
		return utf32.UTF32(utf32.BigEndian, utf32.UseBOM)
	case bytes.HasPrefix(data, []byte("\xff\xfe")):
		return little
	case bytes.HasPrefix(data, []byte("\xfe\xff")):
		return big
	}
	// Without a mark, the zero halves of ASCII characters give UTF-16 away.
	var zeros [2]int
	for i, b := range bytes.TrimRight(data, "\x00") {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case zeros[1] > zeros[0]:
		return little
	case zeros[0] > 0:
		return big
	}
	return nil
}

// trim removes what editors leave unseen around a line: white space, byte-order
// marks (also where two files were joined), zero-width marks and DOS's end of file.
func trim(s string) string {
	return strings.TrimFunc(s, func(r rune) bool {
		return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) || r == 0x1a
	})
}

// fromCodePage reads what is not UTF-8 as Windows-1252, M3U's old default.
func fromCodePage(s string) string {
	if utf8.ValidString(s) {
		return s
	}
	decoded, _ := charmap.Windows1252.NewDecoder().String(s) // every byte has a meaning
	return decoded
}
