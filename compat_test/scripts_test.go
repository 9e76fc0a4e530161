// Package compat tests the copse binary from outside, with real processes, real
// clients, and replies recorded from a real Redis. Package internal/script
// describes the format of the scripts in testdata.
package compat

import (
	"flag"
	"os"
	"regexp"
	"slices"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/script"
)

// oracle is the version of Redis that the scripts are recorded from.
const oracle = "7.0.15"

var record = flag.Bool("record", false, "rewrite the replies in testdata from redis-server "+oracle)

func TestMain(m *testing.M) { harness.Main(m) }

func scripts(t *testing.T) []*script.File {
	t.Helper()
	files, err := script.Load("testdata/*.txt")
	if err != nil {
		t.Fatal(err)
	}
	return files
}

func TestScriptsOnRedis(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	if version := redis.Info()["redis_version"]; version != oracle {
		harness.Unavailable(t, "the scripts are recorded from redis-server "+oracle+", and this is "+version)
	}
	for _, f := range scripts(t) {
		t.Run(f.Name, func(t *testing.T) {
			if !*record {
				f.Play(t, script.Target{Addr: redis.Addr, Redis: true})
			} else if err := f.Record(redis.Addr); err != nil {
				t.Error(err)
			}
		})
	}
}

func TestScriptsOnLoneNode(t *testing.T) {
	playOnCopse(t, func() *harness.Server { return harness.StartLone(t) })
}

func TestScriptsOnBackup(t *testing.T) {
	playOnCopse(t, func() *harness.Server { return harness.StartCluster(t, "--hold", harness.Patience.String()).Backup() })
}

func playOnCopse(t *testing.T, start func() *harness.Server) {
	if *record {
		t.Skip("the scripts are being recorded")
	}
	t.Parallel()
	node := start()
	for _, f := range scripts(t) {
		t.Run(f.Name, func(t *testing.T) { f.Play(t, script.Target{Addr: node.Addr}) })
	}
}

func TestEachDifferenceIsListedOnce(t *testing.T) {
	const page = "../docs/compatibility.md"
	text, err := os.ReadFile(page)
	if err != nil {
		t.Fatal(err)
	}
	table := regexp.MustCompile(`(?s)\n## Intended differences\n.*?(\n## |$)`).Find(text)
	listed := map[string]int{}
	for _, row := range regexp.MustCompile("(?m)^\\| `([^`]+)` \\|").FindAllSubmatch(table, -1) {
		listed[string(row[1])]++
	}
	var used []string
	for _, f := range scripts(t) {
		used = append(used, f.Differences...)
		for _, name := range f.Differences {
			if listed[name] != 1 {
				t.Errorf("script %s relies on %q, which %s lists %d times", f.Name, name, page, listed[name])
			}
		}
	}
	for name := range listed {
		if !slices.Contains(used, name) {
			t.Errorf("%s lists %q, which no script shows", page, name)
		}
	}
}
