package surface

import (
	"bytes"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
)

const module = "github.com/copsedb/copse"

func needFull(t *testing.T) {
	if !*full {
		t.Skip("this compiles the module again; give -full")
	}
}

// runIn is for tools that compile, which can take longer than the harness waits.
func runIn(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s", program, args, err, &stderr)
	}
	return string(out)
}

// brokenAPI lists the changes from the release to the module in dir that could
// stop another module from compiling.
func brokenAPI(t *testing.T, dir string) []string {
	apidiff, exports := harness.Need(t, "apidiff"), harness.Dir(t)
	released, current := filepath.Join(exports, "released"), filepath.Join(exports, "current")
	runIn(t, harness.ReleasedSource(t), apidiff, "-m", "-w", released, module)
	runIn(t, dir, apidiff, "-m", "-w", current, module)
	// The exit status is zero even if there are such changes.
	report := runIn(t, exports, apidiff, "-m", "-incompatible", released, current)
	return strings.FieldsFunc(report, func(r rune) bool { return r == '\n' })
}

func TestGoAPIIsCompatible(t *testing.T) {
	needFull(t)
	for _, change := range brokenAPI(t, filepath.Join("..", "..")) {
		t.Error(change)
	}
}
