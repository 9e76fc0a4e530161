package rdb

import (
	"fmt"
	"io"
	"strconv"
)

// Key introduces a value in a file.
type Key struct {
	DB   uint64
	Name []byte
	// Deadline is in Unix milliseconds, or 0 for none. One before 1970 reads as 1.
	Deadline int64
}

// Handler takes the content of a file, and must not keep the slices.
type Handler interface {
	// Aux takes a named fact about the file, such as the version that wrote it.
	Aux(name, value []byte) error
	// Library takes the source of a library of functions.
	Library(code []byte) error
	// Key takes a key, and may call read, once, for its value.
	Key(key Key, read func(Sink) error) error
}

// Read passes a file to h, and reads no byte beyond its end. It makes small
// reads, so r should be buffered. The checksum is at the end: nothing that h was
// given can be trusted until Read returns nil.
func Read(r io.Reader, h Handler) error {
	f := file{input: input{r: r}, handler: h}
	version := f.header()
	for f.err == nil && f.record() {
	}
	if want := f.sum; f.err == nil && version >= checksumVersion {
		// Zero is what Redis writes when it is told to make no checksum.
		if sum := uint64(f.int64()); sum != 0 && sum != want {
			f.failf("the checksum is wrong")
		}
	}
	switch {
	case f.err == nil:
		return nil
	case f.inValue:
		return fmt.Errorf("key %.200q in database %d, at offset %d: %w", f.key.Name, f.key.DB, f.offset, f.err)
	}
	return fmt.Errorf("at offset %d: %w", f.offset, f.err)
}

type file struct {
	input
	handler Handler
	key     Key
	inValue bool
}

func (f *file) header() (version uint64) {
	header := string(f.take(len(Magic) + 4))
	version, err := strconv.ParseUint(header[len(Magic):], 10, 16)
	if header[:len(Magic)] != Magic || err != nil {
		f.failf("this is not an RDB file")
	} else if version < 1 || version > newestVersion {
		f.failf("RDB version %d is not supported; the newest is %d", version, newestVersion)
	}
	return version
}

// record reads one record, and reports whether more follow.
func (f *file) record() bool {
	switch op := f.byte(); op {
	case opEnd:
		return false
	case opSelect:
		f.key.DB = f.length()
	case opDeadline:
		f.key.Deadline = max(littleEndian(f.take(4))*1000, 1)
	case opDeadlineMilli:
		f.key.Deadline = max(f.int64(), 1)
	case opIdle:
		f.length()
	case opFrequency:
		f.byte()
	case opResize:
		_, _ = f.length(), f.length()
	case opSlotInfo:
		_, _, _ = f.length(), f.length(), f.length()
	case opAux:
		if name, value := f.string(&f.first), f.string(&f.second); f.err == nil {
			f.fail(f.handler.Aux(name, value))
		}
	case opLibrary:
		if code := f.string(&f.first); f.err == nil {
			f.fail(f.handler.Library(code))
		}
	case opDraftFunction:
		f.failf("the file holds functions from a release candidate of Redis 7.0, which no release reads")
	case opModuleAux:
		f.failf("the file holds data of a Redis module, and Copse has no modules")
	default:
		f.keyRecord(op)
	}
	return true
}

func (f *file) keyRecord(encoding byte) {
	if f.string(&f.key.Name); f.err != nil {
		return
	}
	f.inValue = true
	unread := true
	f.fail(f.handler.Key(f.key, func(sink Sink) error {
		unread = false
		f.value(encoding, sink)
		return f.err
	}))
	if unread {
		f.value(encoding, Discard{})
	}
	f.inValue, f.key.Deadline = f.err != nil, 0
}
