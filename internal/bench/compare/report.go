package compare

import (
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"
)

const perSecond = "/s"

// Report is the outcome of a comparison.
type Report struct {
	Subject      string   `json:"subject"`
	Reference    string   `json:"reference"`
	Versions     []string `json:"versions"`
	Machine      string   `json:"machine"`
	Pinned       bool     `json:"pinned"` // in the single-node cases
	Rounds       int      `json:"rounds"`
	RoundSeconds float64  `json:"round_seconds"`
	Keys         int      `json:"keys"`
	Zipfian      bool     `json:"zipfian"`
	Rows         []Row    `json:"rows,omitempty"`
	Series       []Series `json:"series,omitempty"`
	Failed       []string `json:"failed,omitempty"`
}

// Row is one quantity, measured on both sides.
type Row struct {
	Case      string `json:"case"`
	Name      string `json:"name"`
	Unit      string `json:"unit"`
	Subject   Side   `json:"subject"`
	Reference Side   `json:"reference"`
	Against   string `json:"against,omitempty"` // the reference, if not the report's
	Ratio     Spread `json:"ratio"`             // subject over reference, round by round
	Target    Target `json:"target,omitzero"`
	Met       *bool  `json:"met,omitempty"`
	Note      string `json:"note,omitempty"`
}

// Side is one server's part of a row. CPU figures are medians.
type Side struct {
	Value   Spread    `json:"value"`
	CPU     float64   `json:"cpu_us,omitempty"`      // per command, over all nodes
	LoadCPU float64   `json:"load_cpu_us,omitempty"` // per command, in the driver
	NodeCPU []float64 `json:"node_cpu,omitempty"`    // in cores, primary first
}

// Spread sums up the rounds.
type Spread struct {
	Median float64 `json:"median"`
	Min    float64 `json:"min"`
	Max    float64 `json:"max"`
}

// Target bounds the median ratio or, if Absolute, the subject's worst round.
type Target struct {
	Min      float64 `json:"min,omitempty"`
	Max      float64 `json:"max,omitempty"`
	Absolute bool    `json:"absolute,omitempty"`
}

// Series is a set of lines over one axis.
type Series struct {
	Name  string `json:"name"`
	Title string `json:"title"`
	Note  string `json:"note"`
	X     string `json:"x"`
	Y     string `json:"y"`
	Lines []Line `json:"lines"`
	Mark  *Mark  `json:"mark,omitempty"`
}

// Line is one curve of a series.
type Line struct {
	Name   string  `json:"name"`
	Points []Point `json:"points"`
}

// Point is one measurement on a line.
type Point struct {
	X float64 `json:"x"`
	Y float64 `json:"y"`
}

// Mark is an event on a series' axis.
type Mark struct {
	X     float64 `json:"x"`
	Label string  `json:"label"`
}

func spread(rounds int, value func(round int) float64) Spread {
	values := make([]float64, rounds)
	for i := range values {
		values[i] = value(i)
	}
	slices.Sort(values)
	return Spread{Median: (values[(rounds-1)/2] + values[rounds/2]) / 2, Min: values[0], Max: values[rounds-1]}
}

func newSide(r []reading) Side {
	side := Side{
		Value:   spread(len(r), func(i int) float64 { return r[i].value }),
		CPU:     spread(len(r), func(i int) float64 { return r[i].cpu }).Median,
		LoadCPU: spread(len(r), func(i int) float64 { return r[i].loadCPU }).Median,
	}
	for node := range r[0].busy {
		side.NodeCPU = append(side.NodeCPU, spread(len(r), func(i int) float64 { return r[i].busy[node] }).Median)
	}
	return side
}

func newRow(name, unit string, target Target, subject, reference []reading) Row {
	return Row{
		Name: name, Unit: unit, Target: target, Subject: newSide(subject), Reference: newSide(reference),
		Ratio: spread(len(subject), func(i int) float64 { return subject[i].value / reference[i].value }),
	}
}

// HigherIsBetter tells a rate from a time or a size.
func (r Row) HigherIsBetter() bool { return r.Unit == perSecond }

func (r Row) met() *bool {
	switch {
	case r.Target.Absolute:
		return new(r.Subject.Value.Max < r.Target.Max)
	case r.Target.Max > 0:
		return new(r.Ratio.Median <= r.Target.Max)
	case r.Target.Min > 0:
		return new(r.Ratio.Median >= r.Target.Min)
	}
	return nil
}

func (r Row) verdict() string {
	if r.Met == nil {
		return "-"
	}
	outcome := "MISSED"
	if *r.Met {
		outcome = "met"
	}
	switch {
	case r.Target.Absolute:
		return fmt.Sprintf("<%v %s %s (worst %.1f)", r.Target.Max, r.Unit, outcome, r.Subject.Value.Max)
	case r.Target.Max > 0:
		return fmt.Sprintf("≤%vx %s", r.Target.Max, outcome)
	}
	return fmt.Sprintf("≥%vx %s", r.Target.Min, outcome)
}

func (r Row) cells() []string {
	value := func(side Side) string {
		if r.HigherIsBetter() {
			return fmt.Sprintf("%.0f%s", side.Value.Median, r.Unit)
		}
		return fmt.Sprintf("%.1f %s", side.Value.Median, r.Unit)
	}
	cpu := func(micros float64) string {
		if micros == 0 {
			return "-"
		}
		return fmt.Sprintf("%.2f", micros)
	}
	note := r.Note
	if r.Against != "" {
		note = strings.TrimSuffix("against "+r.Against+"; "+note, "; ")
	}
	return []string{
		r.Case, r.Name, value(r.Subject), value(r.Reference),
		fmt.Sprintf("%.2fx (%.2f-%.2f)", r.Ratio.Median, r.Ratio.Min, r.Ratio.Max), r.verdict(),
		cpu(r.Subject.CPU) + " / " + cpu(r.Reference.CPU) + " / " + cpu(r.Subject.LoadCPU), note,
	}
}

// Conditions says in one line how the figures were taken.
func (r Report) Conditions() string {
	pinning := "nothing pinned"
	if r.Pinned {
		pinning = "lone servers and their load pinned to a core each"
	}
	return fmt.Sprintf("%s; %s; %d rounds of %v s", r.Machine, pinning, r.Rounds, r.RoundSeconds)
}

// String lays the report out as a table.
func (r Report) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "%s\n%s\n\n", strings.Join(r.Versions, "\n"), r.Conditions())
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	if len(r.Rows) > 0 {
		_, _ = fmt.Fprintf(table, "case\twork\t%[1]s\t%[2]s\tratio (min-max)\ttarget\tCPU µs: %[1]s / %[2]s / load\t\n", r.Subject, r.Reference)
	}
	for _, row := range r.Rows {
		_, _ = fmt.Fprintln(table, strings.Join(row.cells(), "\t"))
	}
	_ = table.Flush() // a Builder takes every write
	for _, series := range r.Series {
		fmt.Fprintf(&text, "%s: %s\n", series.Name, series.Note)
	}
	return text.String()
}
