package inspect

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"

	"github.com/pmffplay/pmffplay/internal/text"
)

// Field is one field of a box, under the name that the standard gives it. Its
// Value is a number, a bool, a string, a list of those, or a table: []Fields.
type Field struct {
	Name  string
	Value any
}

// Fields are in the order of the box. JSON gives them as an object.
type Fields []Field

func (f *Fields) add(name string, value any) { *f = append(*f, Field{name, value}) }

// MarshalJSON keeps the order, which a map would lose.
func (f Fields) MarshalJSON() ([]byte, error) {
	out := []byte{'{'}
	for i, field := range f {
		value, err := json.Marshal(field.Value)
		if err != nil {
			return nil, err
		}
		if i > 0 {
			out = append(out, ',')
		}
		out = append(append(strconv.AppendQuote(out, field.Name), ':'), value...)
	}
	return append(out, '}'), nil
}

// hexFlags is a number that people read in hexadecimal.
type hexFlags uint32

func (f hexFlags) String() string { return fmt.Sprintf("%#x", uint32(f)) }

// String returns all but the tables on one line that is safe to print. Of a
// bool it gives the name alone, when set.
func (f Fields) String() string {
	var words []string
	for _, field := range f {
		switch v := field.Value.(type) {
		case []Fields:
		case bool:
			if v {
				words = append(words, field.Name)
			}
		case string:
			words = append(words, field.Name+"="+word(v))
		case []string:
			list := make([]string, len(v))
			for i, s := range v {
				list[i] = word(s)
			}
			words = append(words, field.Name+"=["+strings.Join(list, " ")+"]")
		default:
			words = append(words, fmt.Sprintf("%s=%v", field.Name, v))
		}
	}
	return strings.Join(words, " ")
}

// word quotes s unless it reads as one word.
func word(s string) string {
	if s == "" || strings.ContainsAny(s, ` "\`) || text.Safe(s) != s {
		return strconv.Quote(s)
	}
	return s
}

// table returns a row for each item. It is never nil, so JSON has a list.
func table[T any](items []T, row func(T) Fields) []Fields {
	rows := make([]Fields, len(items))
	for i, item := range items {
		rows[i] = row(item)
	}
	return rows
}
