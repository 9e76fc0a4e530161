package sorting

import (
	"bytes"
	"slices"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
	"github.com/copsedb/copse/internal/kv/internal/list"
	"github.com/copsedb/copse/internal/kv/internal/set"
	"github.com/copsedb/copse/internal/kv/internal/zset"
)

// GET multiplies the elements by the patterns and by the size of what they
// find, so that a small request on small data could otherwise exhaust memory.
const (
	maxFetched      = 1 << 25
	maxFetchedBytes = 1 << 30

	errTooLarge = "ERR the result of SORT is too large"
)

func run(c *handler.Context, args [][]byte, mayStore bool) {
	o, problem := parseOptions(args, mayStore)
	if problem != "" {
		c.Error(problem)
		return
	}
	elements, ok := choose(c, c.Get(args[1]), &o)
	if !ok {
		return
	}
	values, ok := fetch(c, elements, o.gets)
	switch {
	case !ok:
		c.Error(errTooLarge)
	case o.storeAt > 0:
		store(c, args[o.storeAt], values)
	default:
		c.Array(len(values))
		for _, v := range values {
			if v.found {
				c.Bulk(v.bytes)
			} else {
				c.Null()
			}
		}
	}
}

// choose returns the elements that LIMIT selects, in their final order. If ok
// is false it has replied with the error.
func choose(c *handler.Context, v keyspace.Value, o *options) (elements [][]byte, ok bool) {
	var length int
	var read func(first, count int)
	switch v.Type {
	case keyspace.None, keyspace.List:
		length = list.Len(v)
		read = func(first, count int) { elements = slices.AppendSeq(elements, list.Range(v, first, count)) }
	case keyspace.SortedSet:
		s := zset.Of(v)
		length = s.Len()
		read = func(first, count int) { elements = appendRanks(elements, s, first, count) }
	case keyspace.Set:
		s := set.Of(v)
		length = s.Len()
		read = func(first, count int) { elements = appendMembers(elements, &s, first, count) }
		// A set has no order to reverse, or to store.
		if o.unsorted && o.storeAt > 0 {
			o.unsorted, o.alpha, o.by = false, true, pattern{itself: true}
		}
		o.descending = o.descending && !o.unsorted
	default:
		c.Error(command.ErrWrongType)
		return nil, false
	}
	switch first, count := o.window(length); {
	case !o.unsorted:
		read(0, length)
		if elements, ok = order(c, elements, o); !ok {
			return nil, false
		}
		elements = elements[first : first+count]
	case o.descending:
		read(length-first-count, count)
		slices.Reverse(elements)
	default:
		read(first, count)
	}
	return elements, true
}

func appendRanks(dst [][]byte, s zset.Set, first, count int) [][]byte {
	if count == s.Len() {
		for entry := range s.All() {
			dst = append(dst, entry.Member)
		}
		return dst
	}
	for i := range count {
		dst = append(dst, s.At(first+i).Member)
	}
	return dst
}

func appendMembers(dst [][]byte, s *set.Set, first, count int) [][]byte {
	i := 0
	for member := range s.All() {
		if i >= first+count {
			break
		}
		if i++; i > first {
			dst = append(dst, bytes.Clone(member))
		}
	}
	return dst
}

// fetch applies each GET to each element, unless that would yield too much.
func fetch(c *handler.Context, elements [][]byte, gets []pattern) (values []value, ok bool) {
	if len(gets) == 0 {
		values = make([]value, len(elements))
		for i, element := range elements {
			values[i] = value{element, true}
		}
		return values, true
	}
	if len(elements)*len(gets) > maxFetched {
		return nil, false
	}
	values = make([]value, 0, len(elements)*len(gets))
	size := 0
	for _, element := range elements {
		for i := range gets {
			v := gets[i].lookUp(c, element)
			if size += len(v.bytes); size > maxFetchedBytes {
				return nil, false
			}
			values = append(values, v)
		}
	}
	return values, true
}

// store makes a list of the values, with empty strings for those missing.
func store(c *handler.Context, key []byte, values []value) {
	c.Int(int64(len(values)))
	if len(values) == 0 {
		if c.Delete(key) {
			c.Notify(keyspace.GenericEvent, "del", key)
		}
		return
	}
	list.Store(c, key, func(yield func([]byte) bool) {
		for _, v := range values {
			if !yield(v.bytes) {
				return
			}
		}
	}, keyspace.NoDeadline)
	c.Notify(keyspace.ListEvent, "sortstore", key)
}
