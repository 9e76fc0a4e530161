package sorting

import (
	"bytes"

	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/hash"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

// pattern is the argument of a BY or a GET: "#" for the element itself,
// "prefix*suffix" for a string, or "prefix*suffix->field" for a hash's field.
// Any other finds nothing.
type pattern struct {
	itself, namesKey      bool
	prefix, suffix, field []byte
}

func parsePattern(arg []byte) pattern {
	// Redis looks for the markers only as far as a zero byte.
	text := beforeZero(arg)
	star := bytes.IndexByte(text, '*')
	if star < 0 {
		return pattern{itself: string(text) == "#"}
	}
	p := pattern{namesKey: true, prefix: arg[:star], suffix: arg[star+1:]}
	if suffix, field, _ := bytes.Cut(text[star+1:], []byte("->")); len(field) > 0 {
		p.suffix, p.field = suffix, p.suffix[len(suffix)+len("->"):]
	}
	return p
}

func beforeZero(b []byte) []byte {
	b, _, _ = bytes.Cut(b, []byte{0})
	return b
}

// value is a string that may be missing.
type value struct {
	bytes []byte
	found bool
}

// lookUp takes a key of the wrong type for missing. It uses c.Scratch.
func (p *pattern) lookUp(c *handler.Context, element []byte) value {
	if !p.namesKey {
		if p.itself {
			return value{element, true}
		}
		return value{}
	}
	c.Scratch = append(append(append(c.Scratch[:0], p.prefix...), element...), p.suffix...)
	switch v := c.Get(c.Scratch); {
	case p.field == nil && v.Type == keyspace.String:
		return value{v.Bytes, true}
	case p.field != nil && v.Type == keyspace.Hash:
		h := hash.Of(v)
		b, found := h.Get(p.field)
		return value{b, found}
	}
	return value{}
}
