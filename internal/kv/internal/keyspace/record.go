package keyspace

import "encoding/binary"

// record is the cell of one key. Its header is little-endian:
//
//	bits  4     4      56       32     12       12         24
//	      type  flags  version  timer  key len  value len  use
//
// The key, the value and spare room follow. Timer is 1 + the key's position among
// the deadlines, or 0. With the flag inSide the value is a position in the side
// table, and with keyInSide the key is kept there too. Use and its flags are this
// replica's own; see use.go.
type record []byte

const (
	headerSize = 18
	maxVersion = 1<<56 - 1

	typeMask  = 1<<4 - 1
	inSide    = 1 << 4
	keyInSide = 1 << 5
	timed     = 1 << 6
	counted   = 1 << 7
	useFlags  = timed | counted

	lengthMask = 1<<12 - 1
)

func (r record) version() uint64     { return binary.LittleEndian.Uint64(r) >> 8 }
func (r record) setVersion(v uint64) { binary.LittleEndian.PutUint64(r, v<<8|uint64(r[0])) }
func (r record) timer() uint32       { return binary.LittleEndian.Uint32(r[8:]) }
func (r record) setTimer(n uint32)   { binary.LittleEndian.PutUint32(r[8:], n) }
func (r record) keyEnd() int         { return headerSize + int(binary.LittleEndian.Uint16(r[12:])&lengthMask) }
func (r record) dataType() Type      { return Type(r[0] & typeMask) }
func (r record) has(flag byte) bool  { return r[0]&flag != 0 }
func (r record) side() uint32        { return binary.LittleEndian.Uint32(r[r.keyEnd():]) }

func (r record) value() []byte {
	start := r.keyEnd()
	end := start + int(binary.LittleEndian.Uint16(r[13:])>>4)
	return r[start:end:end]
}

func (r record) setValueLen(n int) {
	binary.LittleEndian.PutUint16(r[13:], uint16(n)<<4|uint16(r[13]&0xf))
}

func (r record) use() use {
	return use{form: r[0] & useFlags, bits: binary.LittleEndian.Uint32(r[14:]) >> 8}
}

func (r record) setUse(u use) {
	r[0] = r[0]&^useFlags | u.form
	binary.LittleEndian.PutUint32(r[14:], u.bits<<8|uint32(r[14]))
}

// fill writes all but the version, the timer and the use. Value may lie in r itself.
func (r record) fill(t Type, flags byte, key, value []byte) {
	copy(r[headerSize+len(key):], value)
	copy(r[headerSize:], key)
	binary.LittleEndian.PutUint16(r[12:], uint16(len(key)|len(value)<<12))
	r[14] = byte(len(value) >> 4)
	r[0] = r[0]&useFlags | flags | byte(t)
}
