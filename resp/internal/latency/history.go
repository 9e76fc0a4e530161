package latency

import (
	"fmt"
	"slices"
	"strings"
)

const (
	maxSpikes   = 160
	graphWidth  = 80
	graphHeight = 4
)

// Spike is the worst delay of one second.
type Spike struct{ Unix, Millis int64 }

// History is the latest spikes of one kind of event, the oldest first.
type History struct {
	Spikes []Spike
	Worst  int64 // of all, even those that are forgotten
}

// Add notes a delay.
func (h *History) Add(s Spike) {
	h.Worst = max(h.Worst, s.Millis)
	if n := len(h.Spikes); n > 0 && h.Spikes[n-1].Unix == s.Unix {
		h.Spikes[n-1].Millis = max(h.Spikes[n-1].Millis, s.Millis)
		return
	}
	if len(h.Spikes) == maxSpikes {
		h.Spikes = slices.Delete(h.Spikes, 0, 1)
	}
	h.Spikes = append(h.Spikes, s)
}

// Range returns the least, the mean and the greatest of the spikes. There must be one.
func (h *History) Range() (low, mean, high int64) {
	low = h.Worst
	for _, s := range h.Spikes {
		low, mean, high = min(low, s.Millis), mean+s.Millis, max(high, s.Millis)
	}
	return low, mean / int64(len(h.Spikes)), high
}

// AppendGraph draws a column for each spike, with its age written downwards beneath it.
func (h *History) AppendGraph(dst []byte, event string, nowUnix int64) []byte {
	low, _, high := h.Range()
	dst = fmt.Appendf(dst, "%s - high %d ms, low %d ms (all time high %d ms)\n%s\n",
		event, high, low, h.Worst, strings.Repeat("-", graphWidth))
	for spikes := range slices.Chunk(h.Spikes, graphWidth) {
		var columns []string
		var rows int
		for _, s := range spikes {
			column := bar(s.Millis-low, high-low) + " " + age(nowUnix-s.Unix)
			columns, rows = append(columns, column), max(rows, len(column))
		}
		for row := range rows {
			for _, column := range columns {
				if row < len(column) {
					dst = append(dst, column[row])
				} else {
					dst = append(dst, ' ')
				}
			}
			dst = append(dst, '\n')
		}
	}
	return dst
}

// bar is a column from the top down. Its tip shows thirds of a row.
func bar(value, scale int64) string {
	const tips = "_o#"
	steps := graphHeight * len(tips)
	step := min(int(value*int64(steps)/max(scale, 1)), steps-1)
	stem := step / len(tips)
	return strings.Repeat(" ", graphHeight-1-stem) + string(tips[step%len(tips)]) + strings.Repeat("|", stem)
}

func age(seconds int64) string {
	const minute, hour, day = 60, 60 * 60, 24 * 60 * 60
	switch {
	case seconds < minute:
		return fmt.Sprint(max(seconds, 0), "s")
	case seconds < hour:
		return fmt.Sprint(seconds/minute, "m")
	case seconds < day:
		return fmt.Sprint(seconds/hour, "h")
	}
	return fmt.Sprint(seconds/day, "d")
}
