package report

import (
	"encoding/xml"
	"io"
	"strings"

	"github.com/pmffplay/pmffplay/internal/text"
)

// Result is the report of one input, or the reason why there is none.
type Result struct {
	Input  string
	Report *Report
	Err    error
}

type junitCounts struct {
	Name     string `xml:"name,attr"`
	Tests    int    `xml:"tests,attr"`
	Failures int    `xml:"failures,attr"`
	Errors   int    `xml:"errors,attr"`
}

type junitSuites struct {
	XMLName xml.Name `xml:"testsuites"`
	junitCounts
	Suites []junitSuite `xml:"testsuite"`
}

type junitSuite struct {
	junitCounts
	Cases  []junitCase `xml:"testcase"`
	Output string      `xml:"system-out,omitempty"`
}

type junitCase struct {
	Class   string        `xml:"classname,attr"`
	Name    string        `xml:"name,attr"`
	Failure *junitProblem `xml:"failure"`
	Error   *junitProblem `xml:"error"`
}

type junitProblem struct {
	Message string `xml:"message,attr"`
	// Some CI systems show only the text, and others only the attribute.
	Text string `xml:",chardata"`
}

// WriteJUnit writes a test suite for each input, with the case "plays" and one
// for each gate. It holds no times, so equal results give equal files.
func WriteJUnit(w io.Writer, results []Result) error {
	all := junitSuites{junitCounts: junitCounts{Name: "pmff report"}}
	for _, result := range results {
		suite := junitSuiteOf(result)
		all.Suites = append(all.Suites, suite)
		all.Tests += suite.Tests
		all.Failures += suite.Failures
		all.Errors += suite.Errors
	}
	data, err := xml.MarshalIndent(all, "", "  ")
	if err != nil {
		return err
	}
	_, err = io.WriteString(w, xml.Header+string(data)+"\n")
	return err
}

func junitSuiteOf(result Result) junitSuite {
	name := text.Safe(result.Input)
	suite := junitSuite{junitCounts: junitCounts{Name: name, Tests: 1}, Cases: []junitCase{{Class: name, Name: "plays"}}}
	if result.Err != nil {
		message := text.Safe(result.Err.Error())
		suite.Errors, suite.Cases[0].Error = 1, &junitProblem{message, message}
		return suite
	}
	for _, v := range result.Report.Gates {
		c := junitCase{Class: name, Name: v.Name}
		if !v.Passed {
			c.Failure = &junitProblem{v.Message, v.Message}
			suite.Failures++
		}
		suite.Cases = append(suite.Cases, c)
		suite.Tests++
	}
	var summary strings.Builder
	result.Report.summarize(&summary)
	suite.Output = summary.String()
	return suite
}
