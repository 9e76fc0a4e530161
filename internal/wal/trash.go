package wal

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"syscall"
)

const (
	// freeSteps is how many steps' worth FreeSome gives back: freeing blocks is
	// cheaper than writing them.
	freeSteps = 4
	// backlogShare makes FreeSome give back at least 1 in backlogShare of the
	// trash, so that it keeps up with a log that is written very fast.
	backlogShare = 512
)

// trash holds the large files that are no longer wanted. Removing one in a single
// call can hold up every sync on the filesystem for as long as it takes.
type trash struct {
	mu    sync.Mutex
	files []scratch
	bytes int64
}

// scratch is a file that means nothing after a crash: the next Open removes it.
type scratch struct {
	path string
	size int64
}

// scratchPath returns a name that no other file gets while the log is open.
func (l *Log) scratchPath() string { return l.path(fileName(l.scratches.Add(1), tempSuffix)) }

func (t *trash) put(f scratch) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.files, t.bytes = slices.Insert(t.files, 0, f), t.bytes+f.size
}

// take returns the latest file, and the size of all including that one.
func (t *trash) take() (f scratch, backlog int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if backlog = t.bytes; backlog > 0 {
		f = t.files[0]
		t.files, t.bytes = t.files[1:], t.bytes-f.size
	}
	return f, backlog
}

// discard frees the name of a file that the manifest does not use. It is safe
// from any goroutine.
func (l *Log) discard(path string) error {
	size, err := l.fs.Stat(path)
	if err != nil {
		return err
	}
	if to := l.scratchPath(); size > l.step && l.fs.Rename(path, to) == nil {
		l.trash.put(scratch{to, size})
		return nil
	}
	return l.fs.Remove(path)
}

// HasTrash reports whether FreeSome has work to do.
func (l *Log) HasTrash() bool {
	l.trash.mu.Lock()
	defer l.trash.mu.Unlock()
	return l.trash.bytes > 0
}

// FreeSome gives back a few steps' worth of the space that old files hold. All
// of it is given back at once when the log finds the disk full. An error does the
// log no harm, and leaves a file for the next Open.
func (l *Log) FreeSome() error {
	f, backlog := l.trash.take()
	if backlog == 0 {
		return nil
	}
	if f.size -= max(freeSteps*l.step, backlog/backlogShare); f.size > 0 && l.truncate(f) == nil {
		l.trash.put(f)
		return nil
	}
	// Without the sync, the filesystem would save up many steps and take them as one.
	if err := errors.Join(l.fs.Remove(f.path), l.fs.SyncDir(l.dir)); err != nil {
		return fmt.Errorf("removing an old file: %w", err)
	}
	return nil
}

func (l *Log) truncate(s scratch) error {
	f, err := l.fs.Open(s.path, true)
	if err != nil {
		return err
	}
	defer release(f)
	if err := f.Truncate(s.size); err != nil {
		return err
	}
	return f.Sync()
}

// freeAll empties the trash, and reports whether it held anything.
func (l *Log) freeAll() (freed bool, err error) {
	for f, backlog := l.trash.take(); backlog > 0; f, backlog = l.trash.take() {
		freed, err = true, errors.Join(err, l.fs.Remove(f.path))
	}
	return freed, err
}

// create makes a file, at the cost of the trash if need be.
func (l *Log) create(path string) (File, error) {
	f, err := l.fs.Create(path)
	if l.madeRoom(err) {
		return l.fs.Create(path)
	}
	return f, err
}

// madeRoom empties the trash if err is a want of space, and reports whether that
// makes another try worthwhile. A file that cannot be removed shows in that try.
func (l *Log) madeRoom(err error) bool {
	if !errors.Is(err, syscall.ENOSPC) {
		return false
	}
	freed, _ := l.freeAll()
	return freed
}

// extend writes p where f has no blocks yet, at the cost of the trash if need be.
func (l *Log) extend(f File, p []byte, off int64) error {
	_, err := f.WriteAt(p, off)
	if l.madeRoom(err) {
		_, err = f.WriteAt(p, off)
	}
	if w, ok := f.(writeBacker); ok && err == nil {
		w.startWriteback(off, int64(len(p)))
	}
	return err
}
