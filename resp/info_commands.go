package resp

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
)

func micros(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }

func (r *report) commandStats() {
	for name, n := range r.server.usedCommands {
		r.str("cmdstat_"+name, fmt.Sprintf("calls=%d,usec=%d,usec_per_call=%.2f,rejected_calls=%d,failed_calls=%d",
			n.calls, n.total.Microseconds(), micros(n.total)/float64(max(n.timed, 1)), n.rejected, n.failed))
	}
}

func (r *report) errorStats() {
	counts := r.server.counters.byError
	for _, code := range slices.Sorted(maps.Keys(counts)) {
		r.str("errorstat_"+code, fmt.Sprint("count=", *counts[code]))
	}
}

func (r *report) latencyStats() {
	percentiles := r.server.settings.Words("latency-tracking-info-percentiles")
	if !r.server.settings.TrackLatency || len(percentiles) == 0 {
		return
	}
	for name, n := range r.server.usedCommands {
		if n.histogram == nil {
			continue
		}
		var fields []string
		for _, word := range percentiles {
			p, _ := strconv.ParseFloat(word, 64) // it was checked when it was set
			fields = append(fields, fmt.Sprintf("p%s=%.3f", word, micros(n.histogram.Percentile(p))))
		}
		r.str("latency_percentiles_usec_"+name, strings.Join(fields, ","))
	}
}
