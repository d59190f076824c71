// Package tally counts what a receiver gets, and passes on its messages.
package tally

import "fmt"

// maxNotes bounds the different messages that a sender can cause.
const maxNotes = 64

// Tally belongs to one goroutine.
type Tally struct {
	// Packets and Bytes count all datagrams, wanted or not.
	Packets, Bytes int64
	// Used counts the packets that brought something new, and Lost those that
	// were due and did not come in time.
	Used, Lost int64
	Malformed  int64
	// Notify, unless nil, hears each message once.
	Notify func(string)

	noted map[string]bool
}

// Notef passes on a message, unless it has been given before.
func (t *Tally) Notef(format string, args ...any) {
	if t.Notify == nil || len(t.noted) >= maxNotes {
		return
	}
	if note := fmt.Sprintf(format, args...); !t.noted[note] {
		if t.noted == nil {
			t.noted = map[string]bool{}
		}
		t.noted[note] = true
		t.Notify(note)
	}
}
