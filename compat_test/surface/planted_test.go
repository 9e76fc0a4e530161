package surface

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
)

// TestPlantedRemovalsAreCaught takes one thing of each kind out of a copy of the
// release. That source never changes, so the substitutions always apply.
func TestPlantedRemovalsAreCaught(t *testing.T) {
	needFull(t)
	removals := []struct{ file, old, new, want string }{
		{"internal/kv/internal/generic/module.go", `row("touch"`, `row("gone"`, "command touch"},
		{"resp/cmd_client.go", `newRow("no-evict"`, `newRow("gone"`, "command client|no-evict"},
		{"resp/internal/settings/rows.go", `row("loadmodule"`, `row("gone"`, "setting loadmodule"},
		{"resp/internal/settings/remembered.go", `.alias("slave-priority")`, "", "CONFIG GET slave-priority"},
		{"resp/internal/settings/remembered.go", `.clamped(1, 500))`, `.clamped(1, 500)).with(startOnly)`, "CONFIG SET hz"},
		{"resp/cmd_info.go", `"uptime_in_days"`, `"gone"`, "INFO default Server uptime_in_days"},
		{"resp/cmd_info.go", ",lag=0", "", "INFO default Replication slave0 lag"},
		{"resp/internal/metrics/collector.go", `"disk_full"`, `"gone"`, "metric copse_disk_full gauge"},
		{"resp/internal/metrics/collector.go", `"code", code`, `"gone", code`, "metric copse_errors_total{code}"},
		{"resp/internal/metrics/server.go", "GET /readyz", "GET /gone", "route GET /readyz"},
		{"internal/cli/bench.go", `&options.Zipfian, "zipfian"`, `&options.Zipfian, "gone"`, "usage copse bench compare --zipfian"},
		{"internal/cli/remote.go", `"password", "a"`, `"password", ""`, "usage copse cluster add -a, --password"},
		{"internal/cli/bench.go", `"chart REPORT`, `"gone REPORT`, "usage copse bench chart"},
		{"resp/configure.go", "func SettingNames", "func Gone", "- ./resp.SettingNames: removed"},
		{"internal/cli/flags.go", "resp.SettingNames", "resp.Gone", ""}, // its caller
	}
	dir := harness.Dir(t)
	must(t, os.CopyFS(dir, os.DirFS(harness.ReleasedSource(t))))
	for _, r := range removals {
		path := filepath.Join(dir, r.file)
		text, err := os.ReadFile(path)
		must(t, err)
		must(t, os.WriteFile(path, []byte(strings.Replace(string(text), r.old, r.new, 1)), 0o600))
	}
	binary := filepath.Join(harness.Dir(t), "copse")
	runIn(t, dir, "go", "build", "-buildvcs=false", "-pgo=off", "-o", binary, "./cmd/copse")
	found := append(removed(t, binary), brokenAPI(t, dir)...)
	for _, r := range removals {
		if r.want != "" && !slices.Contains(found, r.want) {
			t.Errorf("%q is not among %q", r.want, found)
		}
	}
}
