package pmff_test

import (
	"bytes"
	"errors"
	"fmt"
	"log"

	"github.com/pmffplay/pmffplay/pmff"
)

func ExampleWriter() {
	var file bytes.Buffer
	w, err := pmff.NewWriter(&file, pmff.WriterOptions{})
	if err != nil {
		log.Fatal(err)
	}
	object, err := w.Create(pmff.ObjectInfo{URLs: []string{"https://example.com/notes.txt"}})
	if err != nil {
		log.Fatal(err)
	}
	// Packets come in any order, and the one for bytes 5 to 9 never does.
	_, err1 := object.WriteAt([]byte("third"), 10)
	_, err2 := object.WriteAt([]byte("first"), 0)
	if err := errors.Join(err1, err2, w.Close()); err != nil {
		log.Fatal(err)
	}

	f, err := pmff.New(bytes.NewReader(file.Bytes()), pmff.Options{})
	if err != nil {
		log.Fatal(err)
	}
	source := f.Sources()[0]
	for _, hole := range source.Holes(nil, pmff.Range{End: source.Size()}) {
		fmt.Println(source.Name(), "lost", hole.Len(), "bytes at", hole.Start)
	}
	// Output: https://example.com/notes.txt lost 5 bytes at 5
}
