package memfs

import (
	"io"
	"io/fs"
	"syscall"
)

type file struct {
	fs       *FS
	node     *node
	path     string
	writable bool
	closed   bool
}

// begin counts a call on f, whose FS is locked, and returns why it fails.
func (f *file) begin(writes bool, off int64) error {
	switch {
	case f.closed:
		return fs.ErrClosed
	case writes && !f.writable:
		return syscall.EBADF
	case off < 0:
		return syscall.EINVAL
	}
	return f.fs.fault()
}

func (f *file) ReadAt(p []byte, off int64) (int, error) {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	if err := f.begin(false, off); err != nil {
		return 0, pathError("read", f.path, err)
	}
	data := f.node.data
	n := copy(p, data[min(off, int64(len(data))):])
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

func (f *file) WriteAt(p []byte, off int64) (int, error) {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	before := f.fs.calls
	err := f.begin(true, off)
	if err != nil {
		if !f.fs.failedSince(before) {
			return 0, pathError("write", f.path, err)
		}
		p = p[:len(p)/2]
	}
	if limit := f.fs.sizeLimit(f.node, off+int64(len(p))); limit < off+int64(len(p)) {
		p, err = p[:max(0, limit-off)], syscall.ENOSPC
	}
	if n, end := f.node, int(off)+len(p); len(p) > 0 {
		n.resize(max(len(n.data), end))
		copy(n.data[off:], p)
		n.dirty = append(n.dirty, extent{int(off), end})
	}
	return len(p), pathError("write", f.path, err)
}

func (f *file) Truncate(size int64) error {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	err := f.begin(true, size)
	if err == nil && f.fs.sizeLimit(f.node, size) < size {
		err = syscall.ENOSPC
	}
	if err == nil {
		f.node.resize(int(size))
	}
	return pathError("truncate", f.path, err)
}

func (f *file) Sync() error {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	n, before := f.node, f.fs.calls
	if err := f.begin(false, 0); err != nil {
		if f.fs.failedSince(before) {
			n.dirty = nil // as on Linux: still readable, but no later sync stores it
		}
		return pathError("sync", f.path, err)
	}
	n.durable = resized(n.durable, len(n.data))
	for _, e := range n.dirty {
		if to := min(e.to, len(n.data)); e.from < to {
			copy(n.durable[e.from:], n.data[e.from:to])
		}
	}
	n.dirty = n.dirty[:0]
	return nil
}

// Close is not counted as a call, and no fault reaches it.
func (f *file) Close() error {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	if f.closed {
		return pathError("close", f.path, fs.ErrClosed)
	}
	f.closed = true
	return nil
}

func (n *node) resize(size int) {
	if size > len(n.data) {
		n.dirty = append(n.dirty, extent{len(n.data), size})
	}
	n.data = resized(n.data, size)
}

// resized cuts b to size, or pads it with zeros.
func resized(b []byte, size int) []byte {
	if size <= len(b) {
		return b[:size]
	}
	return append(b, make([]byte, size-len(b))...)
}
