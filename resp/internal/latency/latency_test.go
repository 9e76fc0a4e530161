package latency

import (
	"math"
	"strings"
	"testing"
	"time"
)

func TestADurationIsKeptWithinAnEighth(t *testing.T) {
	for d := time.Microsecond; d < 30*time.Minute; d += d/37 + 1 {
		var h Histogram
		h.Add(d)
		if got := h.Percentile(50); got < d || got > d+d/8 {
			t.Fatalf("%v came back as %v", d, got)
		}
	}
}

func TestPowersOfTwoAreExact(t *testing.T) {
	for limit := time.Microsecond; limit < 30*time.Minute; limit *= 2 {
		var h Histogram
		for _, d := range []time.Duration{0, limit, limit + 1, math.MaxInt64 / 2} {
			h.Add(d)
		}
		if got := h.AtMost(limit); got != 2 {
			t.Fatalf("%d are at most %v", got, limit)
		}
	}
}

func TestPercentiles(t *testing.T) {
	var h Histogram
	for range 990 {
		h.Add(2 * time.Microsecond)
	}
	for range 9 {
		h.Add(64 * time.Microsecond)
	}
	h.Add(1024 * time.Microsecond)
	for p, micros := range map[float64]time.Duration{0: 2, 50: 2, 99: 2, 99.01: 64, 99.9: 64, 100: 1024} {
		if got := h.Percentile(p); got != micros*time.Microsecond {
			t.Errorf("p%v is %v", p, got)
		}
	}
}

func TestHistoryKeepsTheWorstOfEachRecentSecond(t *testing.T) {
	var h History
	h.Add(Spike{0, 999})
	for second := range int64(maxSpikes) {
		for _, millis := range []int64{5, 7, 6} {
			h.Add(Spike{1 + second, millis})
		}
	}
	if low, mean, high := h.Range(); len(h.Spikes) != maxSpikes || h.Worst != 999 || low != 7 || mean != 7 || high != 7 {
		t.Fatalf("%+v", h)
	}
}

func TestGraph(t *testing.T) {
	var h History
	for _, s := range []Spike{{0, 10}, {7000, 20}, {7190, 30}} {
		h.Add(s)
	}
	want := "command - high 30 ms, low 10 ms (all time high 30 ms)\n" + strings.Repeat("-", 80) +
		"\n  #\n _|\n ||\n_||\n   \n231\nhm0\n  s\n"
	if got := string(h.AppendGraph(nil, "command", 7200)); got != want {
		t.Fatalf("got\n%s", got)
	}
}
