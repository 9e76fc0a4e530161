package soak

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"
)

const mebibyte = 1 << 20

// resource is something that a node must not use more and more of.
type resource struct {
	name    string
	measure func(n *node) (float64, error)
	// slack is how much higher the last third of a run may be than the middle one.
	slack float64
	// lasting says that a kill does not give it back.
	lasting bool
}

func resources() []resource {
	return []resource{
		{name: "memory, MiB", measure: residentMemory, slack: 8},
		{name: "disk, MiB", measure: diskUse, slack: 16, lasting: true},
		{name: "goroutines", measure: goroutines, slack: 4},
		{name: "file handles", measure: fileHandles, slack: 4},
	}
}

func findNumber(text []byte, pattern string) (float64, error) {
	match := regexp.MustCompile(pattern).FindSubmatch(text)
	if match == nil {
		return 0, fmt.Errorf("found no %s", pattern)
	}
	return strconv.ParseFloat(string(match[1]), 64)
}

func residentMemory(n *node) (float64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.PID()))
	if err != nil {
		return 0, err
	}
	kibibytes, err := findNumber(status, `VmRSS:\s+(\d+) kB`)
	return kibibytes / 1024, err
}

func diskUse(n *node) (float64, error) {
	var bytes int64
	err := filepath.WalkDir(n.Dir, func(_ string, entry fs.DirEntry, err error) error {
		var info fs.FileInfo
		if err == nil {
			info, err = entry.Info()
		}
		if err == nil {
			bytes += info.Size()
		} else if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	})
	return float64(bytes) / mebibyte, err
}

func goroutines(n *node) (float64, error) {
	client := http.Client{Timeout: 30 * time.Second}
	response, err := client.Get("http://" + n.metricsAddr + "/metrics")
	if err != nil {
		return 0, err
	}
	metrics, err := io.ReadAll(response.Body)
	if err := errors.Join(err, response.Body.Close()); err != nil {
		return 0, err
	}
	return findNumber(metrics, `(?m)^go_goroutines (\S+)$`)
}

func fileHandles(n *node) (float64, error) {
	entries, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", n.PID()))
	return float64(len(entries)), err
}

// thirds returns the median of each third of the samples. Medians pass over the
// bursts that a snapshot or a peer's return causes.
func thirds(samples []float64) (medians [3]float64) {
	for i := range medians {
		third := slices.Sorted(slices.Values(samples[i*len(samples)/3 : (i+1)*len(samples)/3]))
		medians[i] = third[len(third)/2]
	}
	return medians
}

// levelsOff leaves the first third for warming up.
func levelsOff(samples []float64, slack float64) bool {
	medians := thirds(samples)
	return medians[2] <= medians[1]+slack
}

func TestALeakIsToldFromWarmingUpAndBursts(t *testing.T) {
	for name, c := range map[string]struct {
		at    func(i int) int
		level bool
	}{
		"warming up": {func(i int) int { return min(i, 100) }, true},
		"sawtooth":   {func(i int) int { return i % 20 * 10 }, true},
		"late burst": {func(i int) int { return i / 290 * 1000 }, true},
		"slow leak":  {func(i int) int { return i/20 + i%20*10 }, false},
		"late leak":  {func(i int) int { return max(i-200, 0) }, false},
	} {
		samples := make([]float64, 300)
		for i := range samples {
			samples[i] = float64(c.at(i))
		}
		if got := levelsOff(samples, 4); got != c.level {
			t.Errorf("%s: levels off is %v, with medians %v", name, got, thirds(samples))
		}
	}
}
