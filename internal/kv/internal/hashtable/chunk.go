package hashtable

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

// Freeze takes constant time. The chunks are the entries' records, by rank.
func (t *Table) Freeze() keyspace.Frozen {
	t.owner = new(owner)
	return &frozen{root: t.root}
}

type frozen struct {
	root *node

	// The next entry to go out.
	hash uint32
	key  []byte
}

func (f *frozen) Next(dst []byte) (out []byte, more bool) {
	full := len(dst) + keyspace.ChunkSize
	f.root.walk(f.hash, func(hash uint32, key, value []byte) bool {
		switch {
		case hash == f.hash && bytes.Compare(key, f.key) < 0:
		case len(dst) >= full:
			f.hash, f.key, more = hash, key, true
		default:
			dst = appendRecord(dst, key, value)
		}
		return !more
	})
	return dst, more
}

func (f *frozen) Close() { *f = frozen{} }

// Load adds a chunk that Freeze made.
func (t *Table) Load(chunk []byte, last bool) error {
	if len(chunk) == 0 || !last && len(chunk) < keyspace.ChunkSize {
		return errors.New("a table's chunk ends early")
	}
	var previousKey []byte
	if t.count > 0 {
		previousKey, _ = t.At(t.count - 1)
	}
	previous := hashOf(previousKey)
	for at := 0; at < len(chunk); {
		if at >= keyspace.ChunkSize {
			return errors.New("a table's chunk is too long")
		}
		key, value, ok := parseRecord(chunk[at:])
		if !ok || t.keysOnly && len(value) > 0 {
			return errors.New("a table's entry is malformed")
		}
		hash := hashOf(key)
		if t.count > 0 && (hash < previous || hash == previous && bytes.Compare(key, previousKey) <= 0) {
			return errors.New("a table's entries are out of order")
		}
		t.Put(key, value)
		previous, previousKey, at = hash, key, at+recordSize(key, value)
	}
	return nil
}

// parseRecord reads the first record of bytes that may be damaged.
func parseRecord(b []byte) (key, value []byte, ok bool) {
	var parts [2][]byte
	rest := b
	for i := range parts {
		n, start := binary.Uvarint(rest)
		if start <= 0 || n > uint64(len(rest)-start) {
			return nil, nil, false
		}
		parts[i], rest = cut(rest)
	}
	// A length written with needless bytes makes the sizes differ.
	return parts[0], parts[1], recordSize(parts[0], parts[1]) == len(b)-len(rest)
}
