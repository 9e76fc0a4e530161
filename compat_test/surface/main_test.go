// Package surface checks that this build still offers all that the released one
// did. Each probe lists what a build has of one kind, and is run on both.
package surface

import (
	"flag"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

var full = flag.Bool("full", false, "also compare the Go API with apidiff, and check that planted removals are caught")

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// surface lists what a binary offers, each item with its kind in front.
func surface(t *testing.T, binary string) []string {
	node, web := startBusyNode(t, binary)
	var all []string
	for _, probe := range []struct {
		kind  string
		items []string
	}{
		{"INFO", infoFields(t, node)}, {"metric", metrics(t, web)}, {"route", routes(t, web)},
		{"command", commands(t, node)}, {"CONFIG", parameters(t, node)},
		{"setting", settings(t, binary)}, {"usage", usage(t, binary)},
	} {
		if len(probe.items) == 0 {
			t.Fatalf("the probe for %q found nothing in %s", probe.kind, binary)
		}
		for _, item := range probe.items {
			all = append(all, probe.kind+" "+item)
		}
	}
	slices.Sort(all)
	return slices.Compact(all)
}

// removed lists what the released binary offers and the given one does not.
func removed(t *testing.T, binary string) []string {
	released, current := surface(t, harness.ReleasedBinary(t)), surface(t, binary)
	t.Logf("the release offers %d items, and this build %d", len(released), len(current))
	return slices.DeleteFunc(released, func(item string) bool { return slices.Contains(current, item) })
}

func TestNothingReleasedIsGone(t *testing.T) {
	for _, item := range removed(t, harness.Binary(t)) {
		t.Errorf("gone: %s", item)
	}
}

// declared finds names in one of the release's packages, for what a running
// binary cannot list. The pattern's first group is the name.
func declared(t *testing.T, pkg, pattern string) (names []string) {
	paths, err := filepath.Glob(filepath.Join(harness.ReleasedSource(t), pkg, "*.go"))
	must(t, err)
	for _, path := range paths {
		text, err := os.ReadFile(path)
		must(t, err)
		names = append(names, matches(pattern, string(text))...)
	}
	return names
}

// matches gives the first group of each match.
func matches(pattern, text string) (found []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	return found
}
