// Package harness runs real Copse and Redis processes on loopback for
// black-box tests. A package that uses it needs
//
//	func TestMain(m *testing.M) { harness.Main(m) }
//
// Everything that a test starts is stopped when the test ends, or when the test
// process dies. A failed test shows the end of each process's output.
//
// The copse binary is built once per package, with the race detector if the
// tests have it, and without its profile, which would compile every package
// again. COPSE_BINARY names a binary to use instead.
package harness

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// Patience is how long the harness waits for anything before it fails the test.
const Patience = 60 * time.Second

// sandbox is what one test process owns outside itself.
type sandbox struct {
	dir      string
	group    int // the process group of everything started
	binary   func() (string, error)
	released func() (string, error) // the directory of the released build

	forking sync.Mutex // held while a process starts
}

// current is set once by Main, before any test runs.
var current *sandbox

// Main runs a package's tests and cleans up after them.
func Main(m *testing.M) {
	box, release, err := newSandbox()
	if err != nil {
		fmt.Fprintln(os.Stderr, "preparing the test harness:", err)
		os.Exit(1)
	}
	current = box
	defer release()
	m.Run()
}

// newSandbox starts a janitor that waits for the end of a pipe which only this
// process holds, so it also acts after a panic, a timeout or kill -9.
func newSandbox() (box *sandbox, release func(), err error) {
	dir, err := os.MkdirTemp("", "copse-test-")
	if err != nil {
		return nil, nil, err
	}
	r, w, err := os.Pipe()
	if err != nil {
		return nil, nil, err
	}
	start := func(cmd *exec.Cmd) error {
		cmd.Stdin, cmd.SysProcAttr = r, &syscall.SysProcAttr{Setpgid: true}
		return cmd.Start()
	}
	leader := exec.Command("cat") // keeps the group in being
	if err := start(leader); err != nil {
		return nil, nil, err
	}
	janitor := exec.Command("sh", "-c", `read -r line; kill -s KILL -- "-$1"; rm -rf "$2"`, "janitor", strconv.Itoa(leader.Process.Pid), dir)
	if err := start(janitor); err != nil {
		return nil, nil, err
	}
	box = &sandbox{dir: dir, group: leader.Process.Pid, binary: sync.OnceValues(func() (string, error) { return build(dir) })}
	box.released = sync.OnceValues(func() (string, error) { return cachedRelease(dir) })
	return box, func() { _, _, _ = w.Close(), janitor.Wait(), leader.Wait() }, r.Close()
}

func sandboxOf(t testing.TB) *sandbox {
	t.Helper()
	if current == nil {
		t.Fatal("this package needs a TestMain that calls harness.Main")
	}
	return current
}

// Binary is the path of the copse binary.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := sandboxOf(t).binary()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

func build(dir string) (string, error) {
	if path := os.Getenv("COPSE_BINARY"); path != "" {
		return filepath.Abs(path)
	}
	root, err := moduleRoot()
	if err != nil {
		return "", err
	}
	path := filepath.Join(dir, "copse")
	cmd := exec.Command("go", "build", "-buildvcs=false", "-pgo=off", "-race="+strconv.FormatBool(Race()), "-o", path, "./cmd/copse")
	cmd.Dir = root
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building copse: %w\n%s", err, out)
	}
	return path, dependOnSources(cmd.Dir)
}

func moduleRoot() (string, error) {
	gomod, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return "", fmt.Errorf("finding the module: %w", err)
	}
	return filepath.Dir(strings.TrimSpace(string(gomod))), nil
}

// dependOnSources lists every source directory. The go command watches what a
// test opens, and would otherwise reuse a cached pass after the server changed.
func dependOnSources(root string) error {
	return filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		switch {
		case errors.Is(err, fs.ErrPermission), errors.Is(err, fs.ErrNotExist):
			return nil
		case err == nil && path != root && entry.IsDir() && strings.HasPrefix(entry.Name(), "."):
			return filepath.SkipDir
		}
		return err
	})
}

// Race reports whether the tests, and so the binary, have the race detector.
func Race() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// Need returns the path of an outside program. Without it the test is skipped,
// or fails if CI=true.
func Need(t testing.TB, program string) string {
	t.Helper()
	path, err := exec.LookPath(program)
	if err != nil {
		Unavailable(t, program+" is not installed")
	}
	return path
}

// Unavailable skips a test for want of something outside, or fails it if CI=true.
func Unavailable(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}

// Dir makes a directory that goes away with the test, even if the test process dies.
func Dir(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp(sandboxOf(t).dir, "") //nolint:usetesting // t.TempDir would outlive a killed test
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := os.RemoveAll(dir); err != nil {
			t.Error(err)
		}
	})
	return dir
}

// Await polls until the condition holds, and fails the test after Patience.
func Await(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !condition(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
