package harness

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"
)

// ReleasedCommit is the release that this build must stay compatible with.
const ReleasedCommit = "e5be18645e3c79bc82f11b76dcdc4fe503f2b1b3"

var errNoHistory = errors.New("the released commit " + ReleasedCommit + " is needed from git history")

// ReleasedBinary is the path of the copse binary of ReleasedCommit. Assign it to
// a node's Path to run that build. Without git or the commit, as in a source
// archive or a shallow clone, the test is skipped, or fails if CI=true.
func ReleasedBinary(t testing.TB) string {
	t.Helper()
	return filepath.Join(released(t), "copse")
}

// ReleasedSource is the root of the module at ReleasedCommit. It is shared with
// other tests and later runs, so nothing may write to it.
func ReleasedSource(t testing.TB) string {
	t.Helper()
	return filepath.Join(released(t), "source")
}

func released(t testing.TB) string {
	t.Helper()
	dir, err := sandboxOf(t).released()
	if errors.Is(err, errNoHistory) {
		Unavailable(t, err.Error())
	} else if err != nil {
		t.Fatal(err)
	}
	return dir
}

// cachedRelease returns a directory with the release's source and binary, and
// builds it unless an earlier run has. A user without a cache directory gets
// one under fallback.
func cachedRelease(fallback string) (string, error) {
	cache, err := os.UserCacheDir()
	cache = filepath.Join(cache, "copse-test")
	if err != nil || os.MkdirAll(cache, 0o700) != nil {
		cache = fallback
	}
	dir := filepath.Join(cache, ReleasedCommit+"-"+runtime.GOOS+"-"+runtime.GOARCH)

	// Packages are tested at the same time, and only one of them should build.
	lock, err := os.Create(dir + ".lock")
	if err != nil {
		return "", err
	}
	defer func() { _ = lock.Close() }()
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX); err != nil {
		return "", fmt.Errorf("locking %s: %w", lock.Name(), err)
	}
	if _, err := os.Stat(filepath.Join(dir, "copse")); err == nil {
		return dir, nil
	}

	// The rename keeps an interrupted build from being taken for a whole one.
	partial := dir + ".partial"
	if err := errors.Join(os.RemoveAll(partial), os.RemoveAll(dir)); err != nil {
		return "", err
	}
	if err := buildRelease(partial); err != nil {
		return "", errors.Join(err, os.RemoveAll(partial))
	}
	return dir, os.Rename(partial, dir)
}

func buildRelease(dir string) error {
	root, err := moduleRoot()
	if err != nil {
		return err
	}
	if err := runIn(root, "git", "cat-file", "-e", ReleasedCommit+"^{commit}"); err != nil {
		return fmt.Errorf("%w: %w", errNoHistory, err)
	}
	source, archive := filepath.Join(dir, "source"), filepath.Join(dir, "source.tar")
	if err := os.MkdirAll(source, 0o700); err != nil {
		return err
	}
	if err := runIn(root, "git", "archive", "--output", archive, ReleasedCommit); err != nil {
		return err
	}
	if err := runIn(source, "tar", "-xf", archive); err != nil {
		return err
	}
	if err := os.Remove(archive); err != nil {
		return err
	}
	return runIn(source, "go", "build", "-buildvcs=false", "-pgo=off", "-race=false", "-o", filepath.Join(dir, "copse"), "./cmd/copse")
}

func runIn(dir, program string, args ...string) error {
	cmd := exec.Command(program, args...)
	cmd.Dir = dir
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("running %s %s: %w\n%s", program, args[0], err, out)
	}
	return nil
}
