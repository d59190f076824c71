package repair

import (
	"bytes"
	"crypto/md5"
	"encoding/base64"
	"errors"
	"net/http"
	"slices"
	"testing"

	"github.com/pmffplay/pmffplay/internal/damage"
	"github.com/pmffplay/pmffplay/internal/ranges"
	"github.com/pmffplay/pmffplay/pmff"
)

// withHeader writes data less the ranges, with one stored HTTP header.
func withHeader(t *testing.T, data []byte, lost []pmff.Range, name, value string) []byte {
	var file bytes.Buffer
	w, _ := pmff.NewWriter(&file, pmff.WriterOptions{Source: pmff.ObjectInfo{Headers: map[string]string{name: value}}})
	o, err := w.Create(pmff.ObjectInfo{})
	for _, r := range ranges.Of(pmff.Range{End: int64(len(data))}).Minus(lost) {
		err = errors.Join(err, o.WriteFrom(bytes.NewReader(data), r.Start, r.Len()))
	}
	if err := errors.Join(err, w.Close()); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func TestNeverSplicesFromAChangedOrigin(t *testing.T) {
	data := media(t, "av.mp4")
	lost := drop(9000, 1400, 60000, 1400, 120000, 1400)
	// Where only lost bytes differ, overlap shows nothing.
	sly, sum := altered(data, drop(120500, 1)...), md5.Sum(data)
	plain := harm(t, data, damage.Options{Drop: lost})
	tagged := harm(t, data, damage.Options{Drop: lost, ETag: "v1"})
	hashed := harm(t, data, damage.Options{Drop: lost, Hash: "sha1"})
	answer := func(data []byte, name, value string, ignored ...string) handler {
		return func(w http.ResponseWriter, r *http.Request, _ int) {
			for _, name := range ignored {
				r.Header.Del(name)
			}
			w.Header().Set(name, value)
			send(w, r, data)
		}
	}
	for name, c := range map[string]struct {
		file   []byte
		handle handler
	}{
		"another ETag":           {tagged, answer(sly, "ETag", `"v2"`)},
		"If-Range ignored":       {tagged, answer(sly, "ETag", `"v2"`, "If-Range")},
		"another weak ETag":      {withHeader(t, data, lost, "ETag", `W/"v1"`), answer(sly, "ETag", `W/"v2"`)},
		"another date":           {withHeader(t, data, lost, "Last-Modified", "Mon, 02 Jan 2006 15:04:05 GMT"), answer(sly, "Last-Modified", "Tue, 03 Jan 2006 15:04:05 GMT")},
		"another length":         {plain, answer(append(slices.Clip(sly), 0), "X", "")},
		"overlap before":         {plain, answer(altered(data, drop(119990, 500)...), "X", "")},
		"overlap after":          {plain, answer(altered(data, drop(121000, 401)...), "X", "")},
		"overlap, the same ETag": {tagged, answer(altered(data, drop(119990, 500)...), "ETag", `"v1"`)},
		"overlap, in a 200":      {plain, answer(altered(sly, drop(90000, 1)...), "X", "", "Range")},
		"overlap, with a hash":   {hashed, answer(altered(data, drop(119990, 500)...), "X", "")},
		"hash":                   {hashed, answer(sly, "X", "")},
		"Content-MD5":            {withHeader(t, data, lost, "Content-MD5", base64.StdEncoding.EncodeToString(sum[:])), answer(sly, "X", "")},
		"a change part way": {plain, func(w http.ResponseWriter, r *http.Request, n int) {
			if n == 1 {
				answer(data, "ETag", `"v1"`)(&shortened{w, 900, func() {}}, r, n)
			}
			answer(sly, "ETag", `"v2"`)(w, r, n)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			bad := serve(t, c.handle)
			out, result := mend(t, c.file, from(bad))
			if got := left(t, out, data); result.Stop != OriginChanged || !slices.Equal(got, lost) {
				t.Errorf("%v is lost: %+v", got, result)
			}
			good := serveFile(t, data, open(t, c.file).Sources()[0].Header("ETag"))
			if name != "a change part way" {
				out, result = mend(t, c.file, from(bad, good))
				restored(t, out, result, data)
			}
		})
	}
}

func TestSendsTheStoredETag(t *testing.T) {
	data := media(t, "av.mp4")
	file := harm(t, data, damage.Options{Drop: drop(9000, 1400), ETag: "v1"})
	server := serveFile(t, data, `"v1"`)
	out, result := mend(t, file, from(server))
	if restored(t, out, result, data); !slices.Equal(server.headers("If-Range"), []string{`"v1"`}) {
		t.Errorf("If-Range was %q", server.headers("If-Range"))
	}
	if _, result := mend(t, file, from(serveFile(t, altered(data, drop(9500, 1)...), ""))); result.RepairedBytes > 0 {
		t.Errorf("If-Range failed, yet %+v", result)
	}
}

func TestABudgetLeavesNoFailedHashBehind(t *testing.T) {
	data := media(t, "av.mp4")
	file := harm(t, data, damage.Options{Drop: drop(9000, 1400), Hash: "md5"})
	for _, wrong := range [][]pmff.Range{drop(9500, 1), drop(8990, 500)} {
		o := from(serveFile(t, altered(data, wrong...), ""))
		o.Budget = 3000
		if out, result := mend(t, file, o); left(t, out, data).Len() != 1400 {
			t.Errorf("%+v", result)
		}
	}
}

func TestAWrongHashCostsOnlyItsOwnBox(t *testing.T) {
	data := media(t, "av.mp4")
	mdat := boxesOf(data, "mdat")[3]
	file, sum := harm(t, data, damage.Options{Drop: drop(9000, 1400), Hash: "md5"}), md5.Sum(data[mdat.Start:mdat.End])
	file[bytes.Index(file, sum[:])]++
	if out, result := mend(t, file, from(serveFile(t, data, ""))); len(left(t, out, data)) > 0 || result.Stop != HashFails {
		t.Errorf("%+v", result)
	}
}
