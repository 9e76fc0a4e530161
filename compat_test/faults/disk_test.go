package faults

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
)

// disk is an ext4 filesystem in a file of the test's own.
type disk struct {
	t   *testing.T
	dir string
}

func newDisk(t *testing.T, megabytes int) *disk {
	t.Helper()
	for _, program := range []string{"mkfs.ext4", "mount", "mountpoint", "fsfreeze", "truncate", "timeout"} {
		harness.Need(t, program)
	}
	d := &disk{t, harness.Dir(t)}
	t.Cleanup(d.hold(`truncate -s "$3" "$2" && mkfs.ext4 -q "$2" && mount -o loop "$2" "$1"`, "cat", `umount -l "$1"`,
		filepath.Join(harness.Dir(t), "image"), fmt.Sprint(megabytes, "M")))
	return d
}

// hang blocks every write to the disk, for a minute at most.
func (d *disk) hang() (thaw func()) {
	d.t.Helper()
	// Anywhere but on the mount point, fsfreeze would freeze the machine's own disk.
	return d.hold(`mountpoint -q "$1" && fsfreeze -f "$1"`, "timeout 60 cat", `fsfreeze -u "$1"`)
}

// hold has a shell do something, wait for the end of its input, and undo it. The
// input also ends when the test process dies. The test is skipped if the
// first step fails, as it does without root or loop devices.
func (d *disk) hold(do, wait, undo string, args ...string) (release func()) {
	d.t.Helper()
	script := fmt.Sprintf("trap '' PIPE; %s || exit; echo; %s; %s", do, wait, undo)
	cmd := exec.Command("sh", append([]string{"-c", script, "disk", d.dir}, args...)...)
	cmd.Stderr, cmd.SysProcAttr = os.Stderr, &syscall.SysProcAttr{Setpgid: true}
	in, inErr := cmd.StdinPipe()
	out, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr, cmd.Start()); err != nil {
		d.t.Fatal(err)
	}
	if _, err := out.Read(make([]byte, 1)); err != nil {
		harness.Unavailable(d.t, fmt.Sprintf("a hung disk needs root and a loop device: %s: %v", do, cmd.Wait()))
	}
	return sync.OnceFunc(func() {
		if err := errors.Join(in.Close(), cmd.Wait()); err != nil {
			d.t.Errorf("%s: %v", undo, err)
		}
	})
}
