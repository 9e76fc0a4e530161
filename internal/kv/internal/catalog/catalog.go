// Package catalog is the replicated record of loaded scripts and of libraries
// of functions. It holds their sources and never runs one.
package catalog

import (
	"crypto/sha1"
	"encoding/hex"
	"maps"
	"slices"
	"strings"

	"github.com/copsedb/copse/internal/codec"
)

const (
	// MaxEvaluated is how many scripts are kept that only EVAL has brought.
	MaxEvaluated = 500
	// MaxLoaded bounds the scripts of SCRIPT LOAD, which are never evicted.
	MaxLoaded = 1 << 16
	// MaxFunctions bounds the functions of all libraries.
	MaxFunctions = 1 << 14
	// MaxBytes bounds each of the three kinds of source.
	MaxBytes = 64 << 20
)

// Library is the source of a library and what running it registers. It never changes.
type Library struct {
	Name, Source string
	Functions    []Function
}

// Function describes a function of a library.
type Function struct {
	Name, Description string
	HasDescription    bool
	Flags             uint8
}

func (l *Library) code(c *codec.Coder) {
	c.String(&l.Name)
	c.String(&l.Source)
	codec.List(c, &l.Functions, func(f *Function, c *codec.Coder) {
		c.String(&f.Name)
		c.String(&f.Description)
		c.Bool(&f.HasDescription)
		c.Byte(&f.Flags)
	})
}

// Size is what a library counts for against MaxBytes.
func (l *Library) Size() int {
	size := len(l.Source)
	for _, f := range l.Functions {
		size += len(f.Name) + len(f.Description)
	}
	return size
}

type script struct {
	source string
	used   uint64 // by the table's clock; 0 if it is loaded for good
}

// Table is the scripts and libraries. Only Apply changes it.
type Table struct {
	version uint64
	clock   uint64

	loaded, evaluated           map[string]*script // by SHA-1, in lower-case hexadecimal
	loadedBytes, evaluatedBytes int

	libraries map[string]*Library
	owners    map[string]*Library // by the lower-case name of a function
}

// New returns an empty table.
func New() *Table {
	t := new(Table)
	t.flushScripts()
	t.flushLibraries()
	return t
}

// Version is the last entry that added or removed anything.
func (t *Table) Version() uint64 { return t.version }

// Script returns the source with a lower-case SHA-1.
func (t *Table) Script(sha []byte) (source string, ok bool) {
	s := t.loaded[string(sha)]
	if s == nil {
		if s = t.evaluated[string(sha)]; s == nil {
			return "", false
		}
	}
	return s.source, true
}

// Loaded reports whether a script is kept until the next flush.
func (t *Table) Loaded(sha string) bool { return t.loaded[sha] != nil }

// Standing reports whether a script is known, and whether a Use would put off its eviction.
func (t *Table) Standing(sha string) (known, aging bool) {
	if s := t.evaluated[sha]; s != nil {
		return true, s.used != t.clock
	}
	return t.Loaded(sha), false
}

// HasRoom reports whether a script of this size may be loaded.
func (t *Table) HasRoom(size int) bool {
	return len(t.loaded) < MaxLoaded && t.loadedBytes+size <= MaxBytes
}

// Library returns the library of that name, or nil.
func (t *Table) Library(name string) *Library { return t.libraries[name] }

// Libraries returns all libraries, by name.
func (t *Table) Libraries() []*Library {
	return slices.SortedFunc(maps.Values(t.libraries), func(a, b *Library) int { return strings.Compare(a.Name, b.Name) })
}

// Function returns the function with a name in any case, and its library, or nils.
func (t *Table) Function(name []byte) (*Function, *Library) {
	lib := t.owners[string(name)]
	if lib == nil {
		if lib = t.owners[strings.ToLower(string(name))]; lib == nil {
			return nil, nil
		}
	}
	i := slices.IndexFunc(lib.Functions, func(f Function) bool { return strings.EqualFold(f.Name, string(name)) })
	if i < 0 {
		return nil, nil
	}
	return &lib.Functions[i], lib
}

// Counts are the sizes of a table.
type Counts struct{ Scripts, Libraries, Functions int }

// Counts takes constant time.
func (t *Table) Counts() Counts {
	return Counts{len(t.loaded) + len(t.evaluated), len(t.libraries), len(t.owners)}
}

// Kind says what a Change does. The values are logged.
type Kind uint8

// The kinds of change.
const (
	Load     Kind = iota + 1 // keeps the source in Text until the next flush
	Remember                 // keeps the source in Text until it is evicted
	Use                      // puts off the eviction of the script whose SHA-1 is Text
	FlushScripts
	AddLibrary    // adds Library, in place of any of its name
	DeleteLibrary // removes the library named Text
	FlushLibraries
)

// Change is one step of a log entry. The primary has checked it against the limits.
type Change struct {
	Kind    Kind
	Text    string
	Library Library
}

// Code encodes or decodes the change.
func (ch *Change) Code(c *codec.Coder) {
	if c.Byte((*uint8)(&ch.Kind)); ch.Kind == AddLibrary {
		ch.Library.code(c)
	} else {
		c.String(&ch.Text)
	}
}

// Apply makes a change as part of the entry at index.
func (t *Table) Apply(ch Change, index uint64) {
	switch ch.Kind {
	case Use:
		if s := t.evaluated[ch.Text]; s != nil {
			t.clock++
			s.used = t.clock
		}
		return
	case Load:
		t.addScript(script{source: ch.Text})
	case Remember:
		t.clock++
		t.addScript(script{ch.Text, t.clock})
		t.evict()
	case FlushScripts:
		t.flushScripts()
	case AddLibrary:
		t.addLibrary(ch.Library)
	case DeleteLibrary:
		t.deleteLibrary(ch.Text)
	case FlushLibraries:
		t.flushLibraries()
	}
	t.version = index
}

func (t *Table) addScript(s script) {
	digest := sha1.Sum([]byte(s.source))
	sha := hex.EncodeToString(digest[:])
	if t.Loaded(sha) {
		return
	}
	if t.forget(sha); s.used == 0 {
		t.loaded[sha] = &s
		t.loadedBytes += len(s.source)
	} else {
		t.evaluated[sha] = &s
		t.evaluatedBytes += len(s.source)
	}
}

func (t *Table) forget(sha string) {
	if s := t.evaluated[sha]; s != nil {
		t.evaluatedBytes -= len(s.source)
		delete(t.evaluated, sha)
	}
}

// evict drops the least recently used. No two scripts were used at the same time.
func (t *Table) evict() {
	for len(t.evaluated) > MaxEvaluated || t.evaluatedBytes > MaxBytes {
		var victim string
		var oldest uint64
		for sha, s := range t.evaluated {
			if victim == "" || s.used < oldest {
				victim, oldest = sha, s.used
			}
		}
		t.forget(victim)
	}
}

func (t *Table) flushScripts() {
	t.loaded, t.evaluated = map[string]*script{}, map[string]*script{}
	t.loadedBytes, t.evaluatedBytes = 0, 0
}

func (t *Table) addLibrary(lib Library) {
	t.deleteLibrary(lib.Name)
	t.libraries[lib.Name] = &lib
	for _, f := range lib.Functions {
		t.owners[strings.ToLower(f.Name)] = &lib
	}
}

// deleteLibrary leaves alone a name that another library has taken over, as
// happens halfway through a FUNCTION RESTORE that replaces both.
func (t *Table) deleteLibrary(name string) {
	lib := t.libraries[name]
	if lib == nil {
		return
	}
	delete(t.libraries, name)
	for _, f := range lib.Functions {
		if key := strings.ToLower(f.Name); t.owners[key] == lib {
			delete(t.owners, key)
		}
	}
}

func (t *Table) flushLibraries() {
	t.libraries, t.owners = map[string]*Library{}, map[string]*Library{}
}
