package report

import (
	"bytes"
	"encoding/json"
	"errors"
	"html"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pmffplay/pmffplay/internal/testutil"
)

const hostile = `</script></title><img src=x onerror="window.broken=1"><!--&amp;`

func page(t *testing.T, results ...Result) string {
	t.Helper()
	var out strings.Builder
	if err := WritePage(&out, results); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

// crowded returns a report of 10,000 incidents, each with thumbnails of its own.
func crowded(t *testing.T) *Report {
	r := playScript(t, strings.Repeat("K.dc.", 9_999)+"Kdccc")
	for i := range r.Incidents {
		for k := range 3 {
			r.Incidents[i].thumbnails[k] = &thumbnail{jpeg: make([]byte, 4000)}
		}
	}
	return r
}

func TestPageStaysSmallAndNeedsNothingElse(t *testing.T) {
	got := page(t, Result{Report: crowded(t)})
	if len(got) > 4<<20 || strings.Count(got, "<") > 2000 {
		t.Errorf("%d bytes, %d tags", len(got), strings.Count(got, "<"))
	}
	for _, link := range []string{"http:", "https:", "<link", "@import", "url(", " src="} {
		if strings.Contains(got, link) {
			t.Errorf("the page has %q", link)
		}
	}
}

// probe acts as a user on the first two reports of a page, and leaves what it
// saw in the title.
const probe = `<script>
const seen = {}, [real, crowd] = document.querySelectorAll("article");
const text = (root, q) => root.querySelector(q).textContent;
const [bytes, video] = real.querySelectorAll(".plot");
const at = (plot, share) => {
  const box = plot.getBoundingClientRect();
  return { clientX: box.left + box.width * share, clientY: box.top + 5, cancelable: true };
};
const lit = () => {
  const box = video.querySelector(".light").getBBox();
  return [box.x, box.x + box.width].map((x) => (x / 1e6 * 8).toFixed(2)).join(" to ");
};
seen.worst = lit();
bytes.dispatchEvent(new PointerEvent("pointermove", at(bytes, 137000 / 172807)));
seen.pointed = lit();
seen.story = text(real, ".story h2");
seen.row = text(real, "tr.lit td");
video.dispatchEvent(new WheelEvent("wheel", { ...at(video, 0.5), deltaY: -400 }));
seen.zoomed = [...real.querySelectorAll(".plot")].map((p) => p.viewBox.baseVal.width < 5e5).join();
real.querySelector("[data-zoom='1e9']").click();
seen.fitted = String(video.viewBox.baseVal.width);
seen.title = text(real, "h1");
seen.box = real.querySelectorAll("tbody td")[5].textContent;

seen.rows = String(crowd.querySelectorAll("tbody tr").length);
crowd.querySelector("[data-page='1']").click();
seen.turned = text(crowd, "tbody td");
crowd.querySelectorAll("th")[8].click();
seen.sorted = text(crowd, "tbody td");
addEventListener("load", () => {
  seen.thumbnails = [...real.querySelectorAll("img")].map((img) => img.naturalWidth).join();
  seen.broken = String(window.broken);
  document.title = JSON.stringify(seen);
});
</script>`

func browse(t *testing.T, content string) []byte {
	t.Helper()
	browsers := []string{"chromium", "chromium-browser", "google-chrome"}
	i := slices.IndexFunc(browsers, func(name string) bool { _, err := exec.LookPath(name); return err == nil })
	dir := t.TempDir()
	path := filepath.Join(dir, "page.html")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	// Its helper processes may outlive it for a moment, and go on writing here.
	profile, err := os.MkdirTemp("", "chromium")
	if err != nil {
		t.Fatal(err)
	}
	defer os.RemoveAll(profile)
	return testutil.Run(t, browsers[max(i, 0)], "--headless", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage", "--no-first-run",
		"--disable-background-networking", "--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND",
		"--user-data-dir="+profile, "--window-size=1200,900", "--dump-dom", "file://"+path)
}

func TestPageInABrowser(t *testing.T) {
	t.Parallel()
	r := playVector(t, "mdat-holes.pmff", Job{Input: hostile, Thumbnails: true}, "sources/av.mp4")
	r.Incidents[0].Boxes = []string{hostile}
	content := page(t, Result{Input: hostile, Report: r}, Result{Report: crowded(t)}, Result{Input: hostile, Err: errors.New(hostile)})
	dom := browse(t, strings.Replace(content, "</body>", probe+"</body>", 1))
	_, title, _ := bytes.Cut(dom, []byte("<title>"))
	title, _, _ = bytes.Cut(title, []byte("</title>"))
	var seen map[string]string
	if err := json.Unmarshal([]byte(html.UnescapeString(string(title))), &seen); err != nil {
		t.Fatalf("the probe did not finish: the title is %q", title)
	}
	for name, want := range map[string]string{
		"worst": "1.16 to 2.00", "pointed": "6.44 to 6.48", "story": "Incident 2: bytes lost", "row": "2",
		"zoomed": "false,true,true,true,true", "fitted": "1000000", "thumbnails": "200,200,200",
		"title": hostile, "box": hostile, "broken": "undefined",
		"rows": "50", "turned": "51", "sorted": "10,000",
	} {
		if seen[name] != want {
			t.Errorf("%s = %q, want %q", name, seen[name], want)
		}
	}
}
