package load

import (
	"fmt"
	"strings"
	"text/tabwriter"
	"time"
)

// Result describes a run after its warm-up. Commands that failed are in
// Errors and in no Stats.
type Result struct {
	Seconds    float64  `json:"seconds"`
	All        Stats    `json:"all"`
	Reads      Stats    `json:"reads"`
	Writes     Stats    `json:"writes"`
	Misses     uint64   `json:"misses"`
	Issued     uint64   `json:"issued"` // includes the warm-up
	Errors     uint64   `json:"errors"` // includes the warm-up
	FirstError string   `json:"first_error,omitempty"`
	Timeline   []Sample `json:"timeline,omitempty"`
}

// Stats gives latencies in microseconds, from a batch's sending to each reply.
type Stats struct {
	Count     uint64  `json:"count"`
	PerSecond float64 `json:"per_second"`
	P50       float64 `json:"p50_us"`
	P99       float64 `json:"p99_us"`
	P999      float64 `json:"p99_9_us"`
	Max       float64 `json:"max_us"`
}

// Sample counts the replies in the interval that starts at Seconds.
type Sample struct {
	Seconds float64 `json:"seconds"`
	Reads   uint64  `json:"reads"`
	Writes  uint64  `json:"writes"`
	Errors  uint64  `json:"errors"`
}

func (r *run) summarize() Result {
	result := r.result
	result.Seconds, result.Issued = max(r.heardAt-r.cfg.Warmup, 1).Seconds(), r.issued
	micros := func(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }
	stats := func(h *histogram) Stats {
		return Stats{
			Count: h.count, PerSecond: float64(h.count) / result.Seconds, Max: micros(h.max),
			P50: micros(h.quantile(0.5)), P99: micros(h.quantile(0.99)), P999: micros(h.quantile(0.999)),
		}
	}
	all := r.reads
	all.add(&r.writes)
	result.All, result.Reads, result.Writes = stats(&all), stats(&r.reads), stats(&r.writes)
	return result
}

// String lays the result out as a table.
func (r Result) String() string {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', tabwriter.AlignRight)
	_, _ = fmt.Fprintln(table, "\tcommands\tper second\tp50 µs\tp99 µs\tp99.9 µs\tmax µs\t")
	row := func(name string, s Stats) {
		_, _ = fmt.Fprintf(table, "%s\t%d\t%.0f\t%.0f\t%.0f\t%.0f\t%.0f\t\n", name, s.Count, s.PerSecond, s.P50, s.P99, s.P999, s.Max)
	}
	row("reads", r.Reads)
	row("writes", r.Writes)
	row("all", r.All)
	_ = table.Flush() // a Builder takes every write
	fmt.Fprintf(&text, "%.1f s, %d reads of absent keys, %d errors", r.Seconds, r.Misses, r.Errors)
	if r.Errors > 0 {
		fmt.Fprintf(&text, " (the first: %s)", r.FirstError)
	}
	return text.String() + "\n"
}
