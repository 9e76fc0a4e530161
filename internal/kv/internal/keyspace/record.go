package keyspace

import "encoding/binary"

// record is the cell of one key:
//
//	0        8      12       14         16    17     18
//	version  timer  key len  value len  type  flags  key, value, spare room
//
// Timer is 1 + the key's position among the deadlines, or 0. With the flag
// inSide the value is a position in the side table, and with keyInSide the key
// is kept there too.
type record []byte

const (
	headerSize = 18

	inSide    = 1 << 0
	keyInSide = 1 << 1
)

func (r record) version() uint64     { return binary.LittleEndian.Uint64(r) }
func (r record) setVersion(v uint64) { binary.LittleEndian.PutUint64(r, v) }
func (r record) timer() uint32       { return binary.LittleEndian.Uint32(r[8:]) }
func (r record) setTimer(n uint32)   { binary.LittleEndian.PutUint32(r[8:], n) }
func (r record) keyEnd() int         { return headerSize + int(binary.LittleEndian.Uint16(r[12:])) }
func (r record) dataType() Type      { return Type(r[16]) }
func (r record) has(flag byte) bool  { return r[17]&flag != 0 }
func (r record) side() uint32        { return binary.LittleEndian.Uint32(r[r.keyEnd():]) }

func (r record) value() []byte {
	start := r.keyEnd()
	end := start + int(binary.LittleEndian.Uint16(r[14:]))
	return r[start:end:end]
}

func (r record) setValueLen(n int) { binary.LittleEndian.PutUint16(r[14:], uint16(n)) }

// fill writes all but the version and the timer. Value may lie in r itself.
func (r record) fill(t Type, flags byte, key, value []byte) {
	copy(r[headerSize+len(key):], value)
	copy(r[headerSize:], key)
	binary.LittleEndian.PutUint16(r[12:], uint16(len(key)))
	r.setValueLen(len(value))
	r[16], r[17] = byte(t), flags
}
