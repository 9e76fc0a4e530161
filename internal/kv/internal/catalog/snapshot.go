package catalog

import (
	"errors"

	"github.com/copsedb/copse/internal/codec"
	"github.com/copsedb/copse/statemachine"
)

// The first bytes of snapshot records, which no other part of a store uses.
const (
	recordHeader  = 0x60 // version, clock; absent if the table has never changed
	recordScript  = 0x61 // last use, source
	recordLibrary = 0x62 // see Library.code
)

var errMalformed = errors.New("malformed record of a script or library")

// IsRecord reports whether a snapshot record is a table's.
func IsRecord(record []byte) bool {
	return len(record) > 0 && record[0] >= recordHeader && record[0] <= recordLibrary
}

// LibrarySource returns the source in a record, if it is that of a library.
func LibrarySource(record []byte) (source string, ok bool) {
	if len(record) == 0 || record[0] != recordLibrary {
		return "", false
	}
	var lib Library
	c := codec.Decoder(record[1:])
	lib.code(&c)
	return lib.Source, c.Done()
}

func (t *Table) codeHeader(c *codec.Coder) {
	c.Uint(&t.version)
	c.Uint(&t.clock)
}

func (s *script) code(c *codec.Coder) {
	c.Uint(&s.used)
	c.String(&s.source)
}

// Load adds a record to a new table.
func (t *Table) Load(record []byte) error {
	c := codec.Decoder(record[1:])
	switch record[0] {
	case recordHeader:
		t.codeHeader(&c)
	case recordScript:
		var s script
		s.code(&c)
		t.addScript(s)
	case recordLibrary:
		var lib Library
		lib.code(&c)
		t.addLibrary(lib)
	}
	if !c.Done() {
		return errMalformed
	}
	return nil
}

// state is a table's records, followed by the rest of a store's.
type state struct {
	statemachine.State
	header    []byte
	scripts   []script
	libraries []*Library
	buf       []byte
}

// Capture puts the table's records before those of rest. It copies no source,
// and the table's limits bound the time that it takes.
func (t *Table) Capture(rest statemachine.State) statemachine.State {
	if t.version == 0 {
		return rest
	}
	c := codec.Encoder([]byte{recordHeader})
	t.codeHeader(&c)
	s := &state{State: rest, header: c.Encoded(), libraries: t.Libraries()}
	for _, scripts := range []map[string]*script{t.loaded, t.evaluated} {
		for _, one := range scripts {
			s.scripts = append(s.scripts, *one)
		}
	}
	return s
}

func (s *state) Next(budget int, emit func([]byte)) bool {
	for budget = max(budget, 1); budget > 0; budget -= len(s.buf) {
		var c codec.Coder
		switch {
		case s.header != nil:
			c, s.header = codec.Encoder(s.header), nil
		case len(s.scripts) > 0:
			c = codec.Encoder(append(s.buf[:0], recordScript))
			s.scripts[0].code(&c)
			s.scripts = s.scripts[1:]
		case len(s.libraries) > 0:
			c = codec.Encoder(append(s.buf[:0], recordLibrary))
			s.libraries[0].code(&c)
			s.libraries = s.libraries[1:]
		default:
			return s.State.Next(budget, emit)
		}
		s.buf = c.Encoded()
		emit(s.buf)
	}
	return true
}
