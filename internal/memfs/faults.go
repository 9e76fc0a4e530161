package memfs

import (
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
)

// ErrStopped is the error of every call from the one that StopAt chose.
var ErrStopped = errors.New("the filesystem is stopped")

// FailAt makes the nth call from now, counting from 1, fail with err; n = 0
// cancels. A write that fails so stores half its bytes. A sync that fails so
// leaves the data readable, but no later sync makes it durable.
func (m *FS) FailAt(n int, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.failAt, m.failErr = m.callNumber(n), err
}

// StopAt makes the nth call from now, counting from 1, and all later calls fail
// without any effect; n = 0 cancels. Follow it with Crash or Kill.
func (m *FS) StopAt(n int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.stopAt = m.callNumber(n)
}

// Calls returns how many calls the FS and its files have had, apart from Close.
func (m *FS) Calls() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.calls
}

func (m *FS) callNumber(n int) int {
	if n <= 0 {
		return 0
	}
	return m.calls + n
}

func (m *FS) stopped() bool { return m.stopAt != 0 && m.calls >= m.stopAt }

// fault counts a call and returns the error that is due.
func (m *FS) fault() error {
	m.calls++
	switch {
	case m.stopped():
		return ErrStopped
	case m.calls == m.failAt:
		return m.failErr
	}
	return nil
}

// failedSince reports whether the one call since that count was FailAt's.
func (m *FS) failedSince(calls int) bool {
	return m.calls > calls && m.calls == m.failAt && !m.stopped()
}

// SetCapacity limits the total size of all files: a write that would grow them
// beyond it stores what fits and fails with syscall.ENOSPC. Zero lifts the
// limit, so a disk that is simply full has capacity 1.
func (m *FS) SetCapacity(bytes int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.capacity = bytes
}

// sizeLimit returns as much of the size wanted for n as the capacity allows.
func (m *FS) sizeLimit(n *node, want int64) int64 {
	size := int64(len(n.data))
	if m.capacity <= 0 || want <= size {
		return want
	}
	return min(want, size+max(0, m.capacity-m.root.size()))
}

func (n *node) size() int64 {
	size := int64(len(n.data))
	for _, child := range n.entries {
		size += child.size()
	}
	return size
}

// Size returns the size of a file, or of all the files under a directory; zero
// if p is missing.
func (m *FS) Size(p string) int64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	if _, _, n := m.find(p); n != nil {
		return n.size()
	}
	return 0
}

// Files returns the paths of all files, sorted, without a leading slash.
func (m *FS) Files() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	files := m.root.files("", nil)
	slices.Sort(files)
	return files
}

func (n *node) files(p string, found []string) []string {
	if !n.isDir() {
		return append(found, p)
	}
	for name, child := range n.entries {
		found = child.files(path.Join(p, name), found)
	}
	return found
}

// RemoveAll makes a file or directory vanish for good, as on a lost disk.
func (m *FS) RemoveAll(p string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	dir, name, n := m.find(p)
	if n == m.root {
		m.root = newDir()
	} else if n != nil {
		delete(dir.entries, name)
		maps.DeleteFunc(dir.durableEntries, func(s string, d *node) bool { return s == name || d == n })
		dir.changes = slices.DeleteFunc(dir.changes, func(c change) bool { return c.name == name || c.node == n })
	}
}

// Corrupt inverts one byte of a file, on the disk too. It panics if there is no
// such byte, since the test would then prove nothing.
func (m *FS) Corrupt(p string, offset int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	_, _, n := m.find(p)
	if n == nil || offset < 0 || offset >= int64(len(n.data)) {
		panic(fmt.Sprintf("memfs: %s has no byte at offset %d", p, offset))
	}
	n.data[offset] ^= 0xff
	if offset < int64(len(n.durable)) {
		n.durable[offset] ^= 0xff
	}
}
