// Package setting is the table of named values that all replicas share.
package setting

import (
	"errors"
	"maps"
	"slices"
	"strconv"

	"github.com/copsedb/copse/internal/codec"
)

// MaxEntries and MaxBytes bound a table. The whole of it is one snapshot record.
const (
	MaxEntries = 4096
	MaxBytes   = 4 << 20
)

// Table never changes: a change makes a new one. So what is derived from a
// table holds for as long as the pointer is the same. Nil is the empty table.
type Table struct {
	version uint64
	values  map[string]string
}

// Version is the index of the entry that made the table.
func (t *Table) Version() uint64 {
	if t == nil {
		return 0
	}
	return t.version
}

// Get returns a value, which is empty if it is not set.
func (t *Table) Get(name string) string {
	if t == nil {
		return ""
	}
	return t.values[name]
}

// Int returns a value that is a decimal number, or else fallback.
func (t *Table) Int(name string, fallback int64) int64 {
	if text := t.Get(name); text != "" {
		if n, err := strconv.ParseInt(text, 10, 64); err == nil {
			return n
		}
	}
	return fallback
}

// Names lists the names that are set, in order.
func (t *Table) Names() []string {
	if t == nil {
		return nil
	}
	return slices.Sorted(maps.Keys(t.values))
}

// With returns the table with these pairs of name and value, of which an empty
// value removes its name. It fails if the result would be too large.
func (t *Table) With(version uint64, pairs [][2]string) (*Table, error) {
	next := &Table{version: version, values: map[string]string{}}
	if t != nil {
		maps.Copy(next.values, t.values)
	}
	for _, pair := range pairs {
		if next.values[pair[0]] = pair[1]; pair[1] == "" {
			delete(next.values, pair[0])
		}
	}
	size := 0
	for name, value := range next.values {
		size += len(name) + len(value)
	}
	if len(next.values) > MaxEntries || size > MaxBytes {
		return nil, errors.New("the table of shared settings is full")
	}
	return next, nil
}

func codePair(pair *[2]string, c *codec.Coder) {
	c.String(&pair[0])
	c.String(&pair[1])
}

// Append encodes the table. Equal tables give equal bytes.
func (t *Table) Append(dst []byte) []byte {
	var pairs [][2]string
	for _, name := range t.Names() {
		pairs = append(pairs, [2]string{name, t.values[name]})
	}
	c, version := codec.Encoder(dst), t.Version()
	c.Uint(&version)
	codec.List(&c, &pairs, codePair)
	return c.Encoded()
}

// Decode reads what Append wrote.
func Decode(src []byte) (*Table, error) {
	var version uint64
	var pairs [][2]string
	c := codec.Decoder(src)
	c.Uint(&version)
	if codec.List(&c, &pairs, codePair); !c.Done() {
		return nil, errors.New("malformed table of shared settings")
	}
	return new(Table).With(version, pairs)
}
