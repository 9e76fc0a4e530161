package cmsgpack

import (
	"math"

	"github.com/copsedb/copse/internal/lua"
)

func unpackAll(s *lua.State) int { return unpack(s, 0, 0) }

func unpackOne(s *lua.State) int { return unpack(s, 1, s.OptionalInt(2, 0)) }

func unpackLimit(s *lua.State) int { return unpack(s, s.IntArg(2), s.OptionalInt(3, 0)) }

// unpack decodes everything, or else up to limit values, preceded by the next offset.
func unpack(s *lua.State, limit, offset int) int {
	data, everything := s.StringArg(1), limit == 0 && offset == 0
	if offset < 0 || limit < 0 {
		s.Errorf("Invalid request to unpack with offset of %d and limit of %d.", offset, len(data))
	}
	if offset > len(data) {
		s.Errorf("Start offset %d greater than input length %d.", offset, len(data))
	}
	if s.SetTop(1); !everything {
		s.Push(lua.Int(-1))
	}
	u := unpacker{s, data[offset:]}
	for n := 0; u.rest != "" && (everything || n < limit); n++ {
		u.push()
	}
	if !everything && u.rest != "" {
		s.SetArg(2, lua.Int(len(data)-len(u.rest)))
	}
	return s.Top() - 1
}

// unpacker builds values on the Lua stack, whose limit also bounds its depth.
type unpacker struct {
	s    *lua.State
	rest string
}

func (u *unpacker) take(n uint64) string {
	if n > uint64(len(u.rest)) {
		u.s.Errorf("Missing bytes in input.")
	}
	taken := u.rest[:n]
	u.rest = u.rest[n:]
	return taken
}

func (u *unpacker) unsigned(size uint64) (n uint64) {
	for _, c := range []byte(u.take(size)) {
		n = n<<8 | uint64(c)
	}
	return n
}

func (u *unpacker) push() {
	u.s.Work(4)
	tag := u.unsigned(1)
	u.s.RequireRoom(1, "too many return values at once; use unpack_one or unpack_limit instead.")
	switch {
	case tag>>4 == 0x8:
		u.table(tag&15, true)
	case tag>>4 == 0x9:
		u.table(tag&15, false)
	case tag >= 0xdc && tag <= 0xdf:
		u.table(u.unsigned(2<<(tag&1)), tag >= 0xde)
	default:
		u.s.Push(u.scalar(tag))
	}
}

func (u *unpacker) scalar(tag uint64) lua.Value {
	switch {
	case tag < 0x80 || tag >= 0xe0:
		return lua.Int(int(int8(tag)))
	case tag < 0xc0:
		return u.s.NewString(u.take(tag & 31))
	case tag == 0xc2 || tag == 0xc3:
		return lua.Bool(tag == 0xc3)
	case tag == 0xca:
		return lua.Number(float64(math.Float32frombits(uint32(u.unsigned(4)))))
	case tag == 0xcb:
		return lua.Number(math.Float64frombits(u.unsigned(8)))
	case tag >= 0xcc && tag <= 0xcf:
		return lua.Number(float64(int64(u.unsigned(1 << (tag - 0xcc)))))
	case tag >= 0xd0 && tag <= 0xd3:
		size := uint64(1) << (tag - 0xd0)
		return lua.Number(float64(int64(u.unsigned(size)<<(64-8*size)) >> (64 - 8*size)))
	case tag >= 0xd9:
		return u.s.NewString(u.take(u.unsigned(1 << (tag - 0xd9))))
	case tag != 0xc0:
		u.s.Errorf("Bad data format in input.")
	}
	return lua.Value{}
}

func (u *unpacker) table(n uint64, keyed bool) {
	t := u.s.NewTable(0, 0)
	u.s.Push(t.Value())
	for i := range int(n) {
		if keyed {
			u.push()
		} else {
			u.s.RequireRoom(1, "in function mp_decode_to_lua_array")
			u.s.Push(lua.Int(i + 1))
		}
		u.push()
		top := u.s.Top()
		t.Set(u.s.Arg(top-1), u.s.Arg(top))
		u.s.SetTop(top - 2)
	}
}
