// Package cmsgpack is Redis's MessagePack library.
package cmsgpack

import (
	"math"

	"github.com/copsedb/copse/internal/lua"
)

// Tables nested deeper than this are packed as nil.
const maxNesting = 16

// New returns the library.
func New(s *lua.State) *lua.Table {
	t := s.NewTable(0, 0).Register([]lua.Export{
		{Name: "pack", Func: pack}, {Name: "unpack", Func: unpackAll}, {Name: "unpack_one", Func: unpackOne},
		{Name: "unpack_limit", Func: unpackLimit},
	})
	t.SetField("_NAME", lua.String("cmsgpack"))
	t.SetField("_VERSION", lua.String("lua-cmsgpack 0.4.0"))
	return t
}

type packer struct{ lua.Buffer }

func pack(s *lua.State) int {
	n := s.Top()
	s.Require(n > 0, 0, "MessagePack pack needs input.")
	s.Require(s.Fits(n), 0, "Too many arguments for MessagePack pack.")
	p := packer{s.NewBuffer()}
	for i := range n {
		p.value(s.Arg(i+1), 0)
	}
	return s.Return(p.Finish())
}

// tagged writes a type byte and a big-endian number of the given size.
func (p packer) tagged(tag byte, n uint64, size int) {
	for p.AddByte(tag); size > 0; size-- {
		p.AddByte(byte(n >> (8 * (size - 1))))
	}
}

// header writes a length: inside the short tag if it is below limit, or else
// after the tag for 16 bits or the following one for 32.
func (p packer) header(n, limit int, short, long byte) {
	switch {
	case n < limit:
		p.AddByte(short | byte(n))
	case n <= math.MaxUint16:
		p.tagged(long, uint64(n), 2)
	default:
		p.tagged(long+1, uint64(n), 4)
	}
}

func (p packer) value(v lua.Value, depth int) {
	switch kind := v.Kind(); {
	case kind == lua.KindString:
		text, _ := v.Text()
		if n := len(text); n >= 32 && n <= math.MaxUint8 {
			p.tagged(0xd9, uint64(n), 1)
		} else {
			p.header(n, 32, 0xa0, 0xda)
		}
		p.Add(text)
	case kind == lua.KindNumber:
		p.number(v.Float())
	case kind == lua.KindBool && v.Truthy():
		p.AddByte(0xc3)
	case kind == lua.KindBool:
		p.AddByte(0xc2)
	case kind == lua.KindTable && depth < maxNesting:
		p.table(v.Table(), depth+1)
	default:
		p.AddByte(0xc0)
	}
}

func (p packer) number(f float64) {
	switch n := lua.Truncate(f); {
	case float64(n) != f && float64(float32(f)) == f:
		p.tagged(0xca, uint64(math.Float32bits(float32(f))), 4)
	case float64(n) != f:
		p.tagged(0xcb, math.Float64bits(f), 8)
	case n >= -32 && n < 128:
		p.AddByte(byte(n))
	default:
		tag, size, significant := byte(0xcc), 1, uint64(n)
		if n < 0 {
			tag, significant = 0xd0, uint64(^n)<<1
		}
		for size < 8 && significant>>(8*size) != 0 {
			tag, size = tag+1, size*2
		}
		p.tagged(tag, uint64(n), size)
	}
}

func (p packer) table(t *lua.Table, depth int) {
	count, largest, list := 0, 0.0, true
	for key, _ := t.Next(lua.Value{}); !key.IsNil(); key, _ = t.Next(key) {
		f := key.Float()
		list = list && key.Kind() == lua.KindNumber && f >= 1 && f == math.Floor(f)
		count, largest = count+1, max(largest, f)
	}
	if list && largest == float64(count) {
		n := t.Len()
		p.header(n, 16, 0x90, 0xdc)
		for i := range n {
			p.value(t.At(i+1), depth)
		}
		return
	}
	p.header(count, 16, 0x80, 0xde)
	for key, v := t.Next(lua.Value{}); !key.IsNil(); key, v = t.Next(key) {
		p.value(key, depth)
		p.value(v, depth)
	}
}
