// Package upgrade tests what an upgrade relies on: that this build opens the
// data of every earlier format, that it shares a cluster with the released build,
// and that nodes restart in turn unnoticed.
package upgrade

import (
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func mustRun(t *testing.T, args ...string) string {
	t.Helper()
	output, status := harness.Copse(t, args...)
	if status != 0 {
		t.Fatalf("copse %q exited with status %d", args, status)
	}
	return output
}
