package wal

import (
	"io"
	"os"
	"runtime"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxInline is the most unsynced data that is written and synced in line.
const maxInline = 256 << 10

// linuxFile syncs with fdatasync, which spares an overwrite the journal commit that
// its new modification time would cost.
//
// In a process with one CPU it also keeps small writes and syncs from Go's
// scheduler. The scheduler would pass the CPU to another thread and back, and poll
// for a millisecond afterwards, which costs more than the overlap gains. The
// whole process then waits for the disk, as Redis does.
type linuxFile struct {
	*os.File
	fd       uintptr
	oneCPU   bool
	unsynced int
}

func newFile(f *os.File) File {
	return &linuxFile{File: f, fd: f.Fd(), oneCPU: runtime.GOMAXPROCS(0) == 1 && unsafe.Sizeof(uintptr(0)) == 8}
}

func (f *linuxFile) inline() bool { return f.oneCPU && f.unsynced <= maxInline }

func (f *linuxFile) WriteAt(p []byte, off int64) (written int, err error) {
	if f.unsynced += len(p); !f.inline() {
		return f.File.WriteAt(p, off)
	}
	for written < len(p) {
		n, _, errno := syscall.RawSyscall6(syscall.SYS_PWRITE64, f.fd,
			uintptr(unsafe.Pointer(&p[written])), uintptr(len(p)-written), uintptr(off)+uintptr(written), 0, 0)
		switch {
		case errno == syscall.EINTR:
		case errno != 0:
			return written, &os.PathError{Op: "write", Path: f.Name(), Err: errno}
		case n == 0:
			return written, io.ErrShortWrite
		default:
			written += int(n)
		}
	}
	return written, nil
}

func (f *linuxFile) Sync() error {
	call := syscall.Syscall
	if f.inline() {
		call = syscall.RawSyscall
	}
	f.unsynced = 0
	for {
		switch _, _, errno := call(syscall.SYS_FDATASYNC, f.fd, 0, 0); errno {
		case 0:
			return nil
		case syscall.EINTR:
		default:
			return &os.PathError{Op: "fdatasync", Path: f.Name(), Err: errno}
		}
	}
}

// startWriteback is only a hint: the next Sync reports any error. That sync has
// metadata to store, and so is too slow to run in line.
func (f *linuxFile) startWriteback(off, n int64) {
	f.oneCPU = false
	_ = unix.SyncFileRange(int(f.fd), off, n, unix.SYNC_FILE_RANGE_WRITE)
}

// Truncate also makes the next sync too slow to run in line.
func (f *linuxFile) Truncate(size int64) error {
	f.oneCPU = false
	return f.File.Truncate(size)
}

// Close forgets the descriptor first, since its number may be given out again.
func (f *linuxFile) Close() error {
	f.fd = ^uintptr(0)
	return f.File.Close()
}
