// Package diskfull runs real nodes on small filesystems, and fills those up.
package diskfull

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/wire"
)

var ext4 = flag.Bool("ext4", false, "use ext4 on a loop device, which needs root, in place of tmpfs")

func TestMain(m *testing.M) { harness.Main(m) }

// disk is a filesystem that exists only in the mount namespace of one process,
// and so goes away when the test process does.
type disk struct {
	t    *testing.T
	root string
	stop func() // ends the filling
}

// mount gives a node that has not started a disk of its own.
func mount(t *testing.T, n *harness.Server, megabytes int) *disk {
	t.Helper()
	dir, script, namespaces := harness.Dir(t), `mount -t tmpfs -o "size=$2" tmpfs "$1"`, "-m"
	if *ext4 {
		script = `truncate -s "$2" "$1/image" && mkfs.ext4 -q -m 0 -b 4096 -J size=4 "$1/image" && mount -o loop "$1/image" "$1"`
	}
	if os.Getuid() != 0 {
		namespaces = "-rm"
	}
	var problem strings.Builder
	cmd := exec.Command("unshare", namespaces, "sh", "-c", script+" && echo && exec cat", "disk", dir, fmt.Sprint(megabytes, "M"))
	cmd.Stderr = &problem
	in, inErr := cmd.StdinPipe()
	out, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr, cmd.Start()); err != nil {
		t.Skipf("a small filesystem needs unshare: %v", err)
	}
	if _, err := out.Read(make([]byte, 1)); err != nil {
		err = cmd.Wait()
		t.Skipf("mounting a small filesystem is not permitted here: %v: %s", err, &problem)
	}
	d := &disk{t: t, root: fmt.Sprintf("/proc/%d/root%s", cmd.Process.Pid, dir), stop: func() {}}
	t.Cleanup(func() {
		d.stop()
		n.Kill()
		if err := errors.Join(in.Close(), cmd.Wait()); err != nil {
			t.Errorf("unmounting: %v", err)
		}
	})
	// If the path led anywhere else, the test would fill the machine's own disk.
	var fs syscall.Statfs_t
	if err := syscall.Statfs(d.root, &fs); err != nil || fs.Blocks == 0 || fs.Blocks*uint64(fs.Bsize) > uint64(megabytes)<<20 {
		t.Skipf("the small filesystem cannot be reached here: %d blocks of %d bytes, %v", fs.Blocks, fs.Bsize, err)
	}
	n.Dir = filepath.Join(d.root, "data")
	n.Args = append(n.Args, "--dir", n.Dir)
	return d
}

func (d *disk) filler() string { return filepath.Join(d.root, "filler") }

// fill takes every free block.
func (d *disk) fill() {
	f, err := os.OpenFile(d.filler(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		d.t.Error(err)
		return
	}
	for _, size := range []int{1 << 20, 1 << 10} {
		zeros := make([]byte, size)
		for err = nil; err == nil; {
			_, err = f.Write(zeros)
		}
	}
	if err := errors.Join(f.Close(), err); !errors.Is(err, syscall.ENOSPC) {
		d.t.Error(err)
	}
}

// keepFull also takes each block that is freed later, as a runaway program would.
func (d *disk) keepFull() {
	d.fill()
	ticker, stop := time.NewTicker(10*time.Millisecond), make(chan struct{})
	var filling sync.WaitGroup
	filling.Go(func() {
		for {
			select {
			case <-ticker.C:
				d.fill()
			case <-stop:
				return
			}
		}
	})
	d.stop = sync.OnceFunc(func() { ticker.Stop(); close(stop); filling.Wait() })
}

// leave fills the disk but for so many MiB.
func (d *disk) leave(megabytes int64) {
	d.t.Helper()
	d.fill()
	info, err := os.Stat(d.filler())
	if err == nil {
		err = os.Truncate(d.filler(), info.Size()-megabytes<<20)
	}
	if err != nil {
		d.t.Fatal(err)
	}
}

func (d *disk) free() {
	d.t.Helper()
	d.stop()
	if err := os.Remove(d.filler()); err != nil {
		d.t.Fatal(err)
	}
}

// ledger writes keys, and knows which of them must exist and which must not.
type ledger struct {
	t *testing.T
	// clustered allows the errors of a failover, which a busy machine may cause.
	clustered      bool
	next           int
	acked, refused []int
}

// value is too random for a snapshot to compress.
func value(i int) string {
	b := make([]byte, 256<<10)
	_, _ = rand.NewChaCha8([32]byte{byte(i), byte(i >> 8)}).Read(b) // it never fails
	return string(b)
}

func code(reply wire.Value) string {
	word, _, _ := strings.Cut(reply.Text, " ")
	return string(reply.Kind) + word
}

func (l *ledger) failover(reply wire.Value) bool {
	c := code(reply)
	return l.clustered && (c == "-CLUSTERDOWN" || c == "-LOADING" || c == "-UNCERTAIN")
}

// writeUntil sets new keys until a reply has the wanted code.
func (l *ledger) writeUntil(n *harness.Server, want string) {
	l.t.Helper()
	c := n.Connect(l.t)
	defer c.Close()
	harness.Await(l.t, want+" from "+n.Name, func() bool { return l.write(c) == want })
}

func (l *ledger) write(c *harness.Client) string {
	l.t.Helper()
	l.next++
	reply := c.Call("SET", fmt.Sprint("key", l.next), value(l.next))
	switch {
	case code(reply) == "+OK":
		l.acked = append(l.acked, l.next)
	case code(reply) == "-MISCONF":
		l.refused = append(l.refused, l.next)
	case !l.failover(reply):
		l.t.Fatalf("a write got %s", reply)
	}
	return code(reply)
}

// check reads every key whose outcome is known.
func (l *ledger) check(n *harness.Server) {
	l.t.Helper()
	c := n.Connect(l.t)
	defer c.Close()
	get := func(i int) (reply wire.Value) {
		harness.Await(l.t, "a read on "+n.Name, func() bool {
			reply = c.Call("GET", fmt.Sprint("key", i))
			return !l.failover(reply)
		})
		return reply
	}
	for _, i := range l.acked {
		if reply := get(i); reply.Text != value(i) {
			l.t.Fatalf("key%d was acknowledged, and %s has %.80s", i, n.Name, reply)
		}
	}
	for _, i := range l.refused {
		if reply := get(i); reply.Text != "" {
			l.t.Fatalf("key%d was refused, and %s has %.80s", i, n.Name, reply)
		}
	}
}
