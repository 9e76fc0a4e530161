package set

import (
	"iter"
	"strconv"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/hashtable"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

// Set is a set in any form. The zero value is empty.
type Set struct {
	packed []byte
	table  *hashtable.Table // nil while the set is packed
}

type form int

const (
	noForm form = iota
	integersForm
	wordsForm
	tableForm
)

// digits is room for a member that is stored as an integer.
type digits [20]byte

// Of returns, for reading only, the set in a value that is one or is absent.
func Of(v keyspace.Value) Set {
	table, _ := v.Collection.(*hashtable.Table)
	return Set{v.Bytes, table}
}

func (s *Set) form() form {
	switch {
	case s.table != nil:
		return tableForm
	case len(s.packed) == 0:
		return noForm
	case s.packed[0] == wordsTag:
		return wordsForm
	}
	return integersForm
}

// Len counts the members.
func (s *Set) Len() int {
	switch s.form() {
	case tableForm:
		return s.table.Len()
	case wordsForm:
		return words(s.packed).len()
	case integersForm:
		return integers(s.packed).len()
	}
	return 0
}

// Has reports whether a member is in the set.
func (s *Set) Has(member []byte) (found bool) {
	switch s.form() {
	case tableForm:
		_, found = s.table.Get(member)
	case wordsForm:
		start, end := words(s.packed).find(member)
		found = start < end
	case integersForm:
		if n, ok := command.ParseInt(member); ok {
			_, found = integers(s.packed).find(n)
		}
	}
	return found
}

// All yields the members in the order of SMEMBERS. Each is good until the next.
func (s *Set) All() iter.Seq[[]byte] {
	return func(yield func(member []byte) bool) { s.each(yield) }
}

func (s *Set) each(yield func(member []byte) bool) {
	switch s.form() {
	case tableForm:
		for member := range s.table.All() {
			if !yield(member) {
				return
			}
		}
	case wordsForm:
		for start := wordsHeader; start < len(s.packed); {
			member, end := words(s.packed).from(start)
			if start = end; !yield(member) {
				return
			}
		}
	case integersForm:
		var room digits
		for rank := range s.Len() {
			if !yield(s.at(rank, &room)) {
				return
			}
		}
	}
}

// at returns the member of a rank, which may lie in room.
func (s *Set) at(rank int, room *digits) (member []byte) {
	switch s.form() {
	case tableForm:
		member, _ = s.table.At(rank)
	case wordsForm:
		for start := wordsHeader; rank >= 0; rank-- {
			member, start = words(s.packed).from(start)
		}
	case integersForm:
		member = strconv.AppendInt(room[:0], integers(s.packed).at(rank), 10)
	}
	return member
}

// Add stores a copy of a member, and reports whether it is new.
func (s *Set) Add(member []byte) bool {
	if s.table != nil {
		return s.table.Put(member, nil)
	}
	if s.Has(member) {
		return false
	}
	n, isInteger := command.ParseInt(member)
	if isInteger && s.form() == noForm {
		s.packed = append(s.packed, byte(widthOf(n)))
	}
	switch {
	case isInteger && s.form() == integersForm && s.Len() < maxIntegers:
		i, _ := integers(s.packed).find(n)
		s.packed = integers(s.packed).insert(i, n)
	case s.Len() < maxWords && len(member) <= maxPackedLength:
		s.toWords()
		s.packed = words(s.packed).append(member)
	default:
		s.toTable()
		s.table.Put(member, nil)
	}
	return true
}

// Store puts a set that was built with Add at a key, in place of whatever it
// held. The set must not be empty, nor be used afterwards.
func (s *Set) Store(c *handler.Context, key []byte, deadline int64) {
	if s.table != nil {
		c.SetCollection(key, keyspace.Set, s.table, deadline)
	} else {
		c.Set(key, keyspace.Set, s.packed, deadline)
	}
}

func (s *Set) remove(member []byte) (found bool) {
	switch s.form() {
	case tableForm:
		found = s.table.Delete(member)
	case wordsForm:
		start, end := words(s.packed).find(member)
		if found = start < end; found {
			s.packed = words(s.packed).remove(start, end)
		}
	case integersForm:
		n, ok := command.ParseInt(member)
		if i, there := integers(s.packed).find(n); ok && there {
			s.packed, found = integers(s.packed).remove(i), true
		}
	}
	return found
}

func (s *Set) toWords() {
	switch s.form() {
	case noForm:
		s.packed = append(s.packed, wordsTag, 0)
	case integersForm:
		converted := words{wordsTag, 0}
		for member := range s.All() {
			converted = converted.append(member)
		}
		s.packed = append(s.packed[:0], converted...)
	}
}

func (s *Set) toTable() {
	table := hashtable.NewKeysOnly()
	for member := range s.All() {
		table.Put(member, nil)
	}
	s.table = table
}
