package report

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/pflag"
)

func parseGates(args string) (g Gates, err error) {
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.SetOutput(io.Discard)
	g.AddFlags(flags)
	err = flags.Parse(strings.Fields(args))
	return g, err
}

func TestGates(t *testing.T) {
	r := playScript(t, strings.Repeat(".", 35)+"xxxxx") // 87.5% clean, and frozen for 240 ms
	for args, missed := range map[string][]string{
		"":                                     nil,
		"--max-freeze 240ms --min-clean 87.5%": nil,
		"--max-freeze 239ms --min-clean 0.875": {"--max-freeze"},
		"--max-freeze 0 --min-clean 87.6%":     {"--max-freeze", "--min-clean"},
		"--min-ssim 0 --max-audio-gap 1h":      {"--min-ssim", "--max-audio-gap"}, // nothing to measure
	} {
		g, err := parseGates(args)
		if g.Judge(r); err != nil || !slices.Equal(r.Missed(), missed) || r.Passed != (missed == nil) {
			t.Errorf("%s: missed %v, %v", args, r.Missed(), err)
		}
	}
	for _, args := range []string{"--max-freeze 500", "--max-freeze -1s", "--min-clean 95", "--min-clean NaN", "--min-ssim 101%"} {
		if _, err := parseGates(args); err == nil {
			t.Errorf("%s is accepted", args)
		}
	}
}

func TestPercentIsFullOnlyForAll(t *testing.T) {
	if got := []string{Percent(0.999999), Percent(1), Percent(0.29)}; !slices.Equal(got, []string{"99.99%", "100%", "29%"}) {
		t.Errorf("got %v", got)
	}
}

func TestJUnit(t *testing.T) {
	r := playScript(t, "K....xxxxx")
	g, _ := parseGates("--max-freeze 1s --min-clean 95%")
	g.Judge(r)
	var out bytes.Buffer
	if err := WriteJUnit(&out, []Result{{Input: "a<\x00&\".pmff", Report: r}, {Input: "b", Err: errors.New("]]> \x1b")}}); err != nil {
		t.Fatal(err)
	}
	var got struct {
		Tests    int `xml:"tests,attr"`
		Failures int `xml:"failures,attr"`
		Errors   int `xml:"errors,attr"`
		Cases    []struct {
			Class   string `xml:"classname,attr"`
			Name    string `xml:"name,attr"`
			Failure string `xml:"failure"`
			Error   string `xml:"error"`
		} `xml:"testsuite>testcase"`
	}
	if err := xml.Unmarshal(out.Bytes(), &got); err != nil || got.Tests != 4 || got.Failures != 1 || got.Errors != 1 {
		t.Fatalf("%v\n%s", err, &out)
	}
	if c := got.Cases[2]; c.Class != `a<\x00&".pmff` || c.Name != "min-clean" || !strings.Contains(c.Failure, "50%") || got.Cases[3].Error != `]]> \x1b` {
		t.Errorf("cases = %+v", got.Cases)
	}
}
