// Package memfs is a wal.FS in memory that can fail at any call, fill up, and
// show what a power cut or a killed process would leave behind.
//
// It is deterministic and safe for concurrent use. Relative and absolute paths
// start from the same root.
package memfs

import (
	"io"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/copsedb/copse/internal/wal"
)

// FS is an in-memory filesystem.
type FS struct {
	mu       sync.Mutex
	root     *node
	sector   int
	capacity int64

	calls   int
	failAt  int // the number of the call that fails, or zero
	failErr error
	stopAt  int // the number of the first call that finds the FS stopped, or zero
}

// node is a file, or a directory if entries is not nil.
type node struct {
	data    []byte
	durable []byte
	dirty   []extent // what the next sync copies from data to durable

	entries        map[string]*node
	durableEntries map[string]*node
	changes        []change // what turns durableEntries into entries
	locked         bool
}

type extent struct{ from, to int }

// change gives a node a name in its directory, or takes its name away.
type change struct {
	node *node
	name string
}

func (c change) apply(entries map[string]*node) {
	maps.DeleteFunc(entries, func(_ string, n *node) bool { return n == c.node })
	if c.name != "" {
		entries[c.name] = c.node
	}
}

func newDir() *node { return &node{entries: map[string]*node{}, durableEntries: map[string]*node{}} }

func (n *node) isDir() bool { return n.entries != nil }

func (n *node) names() []string { return slices.Sorted(maps.Keys(n.entries)) }

func (n *node) change(c change) {
	c.apply(n.entries)
	n.changes = append(n.changes, c)
}

// New returns an empty filesystem with 512-byte sectors and no size limit.
func New() *FS { return &FS{root: newDir(), sector: 512} }

// find returns the node at p, which may be nil, and its directory, which is nil
// if that is missing too or p is the root.
func (m *FS) find(p string) (dir *node, name string, n *node) {
	n = m.root
	for name = range strings.FieldsFuncSeq(path.Clean("/"+p), func(r rune) bool { return r == '/' }) {
		if n == nil || !n.isDir() {
			return nil, "", nil
		}
		dir, n = n, n.entries[name]
	}
	return dir, name, n
}

// call runs one filesystem call on p, unless a fault is due.
func (m *FS) call(op, p string, do func(dir *node, name string, n *node) error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	err := m.fault()
	if err == nil {
		err = do(m.find(p))
	}
	return pathError(op, p, err)
}

// callOn is call for a path that must exist.
func (m *FS) callOn(op, p string, do func(dir, n *node) error) error {
	return m.call(op, p, func(dir *node, _ string, n *node) error {
		if n == nil {
			return syscall.ENOENT
		}
		return do(dir, n)
	})
}

func pathError(op, p string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: p, Err: err}
}

// Create implements wal.FS.
func (m *FS) Create(p string) (f wal.File, err error) {
	err = m.call("create", p, func(dir *node, name string, n *node) error {
		switch {
		case dir == nil:
			return syscall.ENOENT
		case n == nil:
			n = &node{}
			dir.change(change{n, name})
		case n.isDir():
			return syscall.EISDIR
		}
		n.resize(0)
		f = &file{fs: m, node: n, path: p, writable: true}
		return nil
	})
	return f, err
}

// Open implements wal.FS.
func (m *FS) Open(p string, writable bool) (f wal.File, err error) {
	err = m.callOn("open", p, func(_, n *node) error {
		if n.isDir() {
			return syscall.EISDIR
		}
		f = &file{fs: m, node: n, path: p, writable: writable}
		return nil
	})
	return f, err
}

// Stat implements wal.FS.
func (m *FS) Stat(p string) (size int64, err error) {
	err = m.callOn("stat", p, func(_, n *node) error {
		size = int64(len(n.data))
		return nil
	})
	return size, err
}

// Rename implements wal.FS.
func (m *FS) Rename(from, to string) error {
	return m.callOn("rename", from, func(dir, n *node) error {
		toDir, name, old := m.find(to)
		switch {
		case dir == nil || toDir != dir:
			return syscall.EXDEV
		case old != nil && (old.isDir() || n.isDir()):
			return syscall.EEXIST
		}
		dir.change(change{n, name})
		return nil
	})
}

// Remove implements wal.FS.
func (m *FS) Remove(p string) error {
	return m.callOn("remove", p, func(dir, n *node) error {
		if dir == nil || len(n.entries) > 0 {
			return syscall.ENOTEMPTY
		}
		dir.change(change{node: n})
		return nil
	})
}

// Mkdir implements wal.FS.
func (m *FS) Mkdir(p string) error {
	return m.call("mkdir", p, func(dir *node, name string, n *node) error {
		switch {
		case n != nil:
			return syscall.EEXIST
		case dir == nil:
			return syscall.ENOENT
		}
		dir.change(change{newDir(), name})
		return nil
	})
}

// callOnDir is call for a path that must be a directory.
func (m *FS) callOnDir(op, p string, do func(dir *node) error) error {
	return m.callOn(op, p, func(_, n *node) error {
		if !n.isDir() {
			return syscall.ENOTDIR
		}
		return do(n)
	})
}

// List implements wal.FS.
func (m *FS) List(p string) (names []string, err error) {
	err = m.callOnDir("list", p, func(dir *node) error {
		names = dir.names()
		return nil
	})
	return names, err
}

// SyncDir implements wal.FS.
func (m *FS) SyncDir(p string) error {
	return m.callOnDir("sync", p, func(dir *node) error {
		dir.durableEntries, dir.changes = maps.Clone(dir.entries), nil
		return nil
	})
}

// Lock implements wal.FS.
func (m *FS) Lock(p string) (held io.Closer, err error) {
	err = m.callOnDir("lock", p, func(dir *node) error {
		if dir.locked {
			return wal.ErrLocked
		}
		dir.locked, held = true, &lock{m, dir}
		return nil
	})
	return held, err
}

type lock struct {
	fs  *FS
	dir *node
}

func (l *lock) Close() error {
	l.fs.mu.Lock()
	defer l.fs.mu.Unlock()
	if l.dir == nil {
		return fs.ErrClosed
	}
	l.dir.locked, l.dir = false, nil
	return nil
}
