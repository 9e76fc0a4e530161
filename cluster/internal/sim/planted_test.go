package sim

import (
	"encoding/json"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var planting = flag.Bool("planted", false, "build the simulation with each planted bug, and expect it to fail")

// bug is one substitution in one file, given from the root of the module.
type bug struct {
	name, file, right, wrong string
	// scenario must catch it, and so must the seeded runs unless it is rare.
	scenario string
	rare     bool
}

func plantedBugs() []bug {
	return []bug{
		{"no lease check", "cluster/internal/clerk/read.go",
			"if !c.replica.Leased(call.Elapsed) {", "if c.replica.Machine() == nil {",
			"TestPrimaryPausedJustAfterItsLeaseCheck", false},
		{"no wait for the lease to end", "cluster/internal/reconfig/reconfig.go",
			"case c.leasesEnded(config):", "default:",
			"TestNewEpochWaitsOutTheLeaseOfAReplacedProcess", false},
		{"no wait for commit before a read", "cluster/internal/clerk/read.go",
			"return version, readAnswered", "return min(version, 0), readAnswered",
			"TestReadWaitsForTheCommitOfWhatItSaw", false},
		{"ack before sync", "cluster/internal/replica/backup.go",
			"durable: r.durable,", "durable: r.last.Index,",
			"TestAcknowledgedWriteIsOnEveryDisk", false},
		{"no seal", "cluster/internal/replica/epoch.go",
			"epoch == r.ready && epoch == r.hard.Sealed", "epoch == r.ready",
			"TestSealedBackupsRefuseTheOldPrimary", false},
		{"no reply table for sessions", "internal/exactlyonce/exactlyonce.go",
			"m.sessions.store(r.Session, r.Number, c.Reply[start:], m.format)", "_ = start",
			"TestRetriesRunOnce", false},
		{"no reply table for clerks", "internal/exactlyonce/exactlyonce.go",
			"m.clerks.record(r, c.Index, deferred(c))", "",
			"TestRetriesRunOnce", false},
		{"a wiped node as source", "cluster/internal/reconfig/choose.go",
			"case !member || report.Epoch < config.Epoch:", "case !member:",
			"TestNodeThatLostDataIsNoSource", true},
	}
}

// plant returns the path of the bug's file, and its text with the bug in it.
func (b bug) plant(t *testing.T) (path, text string) {
	t.Helper()
	path, err := filepath.Abs(filepath.Join("../../..", b.file))
	if err != nil {
		t.Fatal(err)
	}
	source, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	if n := strings.Count(string(source), b.right); n != 1 {
		t.Fatalf("%s has %q %d times, not once: plant %q anew", b.file, b.right, n, b.name)
	}
	return path, strings.Replace(string(source), b.right, b.wrong, 1)
}

func TestPlantedBugsStillApply(t *testing.T) {
	for _, b := range plantedBugs() {
		b.plant(t)
	}
}

func TestPlantedBugsAreCaught(t *testing.T) {
	if !*planting {
		t.Skip("this builds the simulation once for each bug; run it with -planted")
	}
	for _, b := range plantedBugs() {
		t.Run(b.name, func(t *testing.T) {
			binary := b.build(t)
			expectCaught(t, binary, b.scenario)
			if !b.rare {
				expectCaught(t, binary, "TestSeeds")
			}
		})
	}
}

func (b bug) build(t *testing.T) (binary string) {
	t.Helper()
	dir := t.TempDir()
	path, text := b.plant(t)
	buggy, overlay, binary := filepath.Join(dir, "buggy.go"), filepath.Join(dir, "overlay.json"), filepath.Join(dir, "sim.test")
	replacements, err := json.Marshal(map[string]map[string]string{"Replace": {path: buggy}})
	if err != nil {
		t.Fatal(err)
	}
	for name, content := range map[string][]byte{buggy: []byte(text), overlay: replacements} {
		if err := os.WriteFile(name, content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	build := exec.CommandContext(t.Context(), "go", "test", "-c", "-vet=off", "-overlay", overlay, "-o", binary, ".")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("building: %v\n%s", err, out)
	}
	return binary
}

// expectCaught counts only a check of safety: a bug that merely hangs or crashes
// the cluster says nothing of whether lost or stale data would be noticed.
func expectCaught(t *testing.T, binary, test string) {
	t.Helper()
	out, err := exec.CommandContext(t.Context(), binary, "-test.run=^"+test+"$").CombinedOutput()
	found := regexp.MustCompile(`(?:-seed|retelling) \d+: violated \[(.+?)\].*`).FindSubmatch(out)
	switch {
	case err == nil || found == nil:
		t.Errorf("%s did not catch it: %v\n%s", test, err, out)
	case slices.Contains([]string{"progress", "traffic", "panic", "crash", "scenario"}, string(found[1])):
		t.Errorf("%s failed, but in no check of safety:\n%s", test, out)
	default:
		t.Logf("%s: %s", test, found[0])
	}
}
