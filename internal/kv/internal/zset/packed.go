package zset

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
	"slices"
)

// Redis's default limits for a listpack.
const (
	maxPackedEntries = 128
	maxPackedMember  = 64
)

// packed is a small sorted set: a byte that counts the entries, then the
// entries in order. It is nil for an absent key. An entry, here and in the
// chunks of a snapshot, is
//
//	uvarint(2*len(member) + whole)  member  score
//
// where the score is a varint if whole is 1, and otherwise its 8 bytes.
type packed []byte

func appendEntry(dst []byte, e Entry) []byte {
	header := 2 * uint64(len(e.Member))
	if isWhole(e.Score) {
		dst = append(binary.AppendUvarint(dst, header+1), e.Member...)
		return binary.AppendVarint(dst, int64(e.Score))
	}
	dst = append(binary.AppendUvarint(dst, header), e.Member...)
	return binary.LittleEndian.AppendUint64(dst, math.Float64bits(e.Score))
}

func isWhole(score float64) bool {
	return math.Abs(score) < 1<<53 && score == math.Trunc(score) && (score != 0 || !math.Signbit(score))
}

// entryAt decodes the entry at an offset, and returns the offset of the next.
func (p packed) entryAt(at int) (e Entry, next int) {
	header, n := binary.Uvarint(p[at:])
	end := at + n + int(header/2)
	e.Member = p[at+n : end : end]
	if header%2 == 0 {
		e.Score = math.Float64frombits(binary.LittleEndian.Uint64(p[end:]))
		return e, end + 8
	}
	whole, n := binary.Varint(p[end:])
	e.Score = float64(whole)
	return e, end + n
}

func (p packed) len() int {
	if len(p) == 0 {
		return 0
	}
	return int(p[0])
}

// find returns a member's score and the bytes from:to of its entry.
func (p packed) find(member []byte) (score float64, from, to int, found bool) {
	for from = 1; from < len(p); from = to {
		var e Entry
		if e, to = p.entryAt(from); bytes.Equal(e.Member, member) {
			return e.Score, from, to, true
		}
	}
	return 0, 0, 0, false
}

// seek returns the rank and the offset of the first entry that is not before key.
func (p packed) seek(key Entry) (rank, at int) {
	for at = 1; at < len(p); rank++ {
		e, next := p.entryAt(at)
		if compare(e, key) >= 0 {
			break
		}
		at = next
	}
	return rank, at
}

// skip returns the offset of the entry n places after the one at an offset.
func (p packed) skip(at, n int) int {
	for range n {
		_, at = p.entryAt(at)
	}
	return at
}

func (p packed) walk(from, to int, reverse bool, visit func(Entry) bool) {
	if from >= to {
		return
	}
	var offsets [maxPackedEntries]uint16
	n := to - from
	for i, at := 0, p.skip(1, from); i < n; i++ {
		offsets[i] = uint16(at)
		var e Entry
		if e, at = p.entryAt(at); !reverse && !visit(e) {
			return
		}
	}
	for i := n - 1; reverse && i >= 0; i-- {
		if e, _ := p.entryAt(int(offsets[i])); !visit(e) {
			return
		}
	}
}

// insertAt adds an entry at an offset. Like a listpack, it turns -0 into 0.
func (p packed) insertAt(at int, e Entry) packed {
	if e.Score == 0 {
		e.Score = 0
	}
	var buf [maxPackedMember + 2*binary.MaxVarintLen64]byte
	p[0]++
	return slices.Insert(p, at, appendEntry(buf[:0], e)...)
}

// cut removes the n entries in the bytes from:to.
func (p packed) cut(from, to, n int) packed {
	p[0] -= byte(n)
	return append(p[:from], p[to:]...)
}

// cutEntry decodes the first entry of bytes that may hold anything.
func cutEntry(b []byte) (e Entry, rest []byte, err error) {
	header, n := binary.Uvarint(b)
	if n <= 0 || header/2 > uint64(len(b)-n) {
		return e, nil, errors.New("a sorted set's member is cut short")
	}
	score := b[n+int(header/2):]
	if _, size := binary.Varint(score); header%2 == 0 && len(score) < 8 || header%2 == 1 && size <= 0 {
		return e, nil, errors.New("a sorted set's score is cut short")
	}
	e, next := packed(b).entryAt(0)
	if math.IsNaN(e.Score) {
		return e, nil, errors.New("a sorted set's score is not a number")
	}
	return e, b[next:], nil
}

func checkPacked(b []byte) error {
	if len(b) == 0 || b[0] == 0 || b[0] > maxPackedEntries {
		return errors.New("a packed sorted set has no members or too many")
	}
	var previous Entry
	rest := b[1:]
	for i := range b[0] {
		e, after, err := cutEntry(rest)
		if err != nil {
			return err
		}
		if len(e.Member) > maxPackedMember {
			return errors.New("a packed sorted set's member is too long")
		}
		_, _, _, repeated := packed(b[:len(b)-len(rest)]).find(e.Member)
		if repeated || i > 0 && compare(previous, e) >= 0 {
			return errDisorder()
		}
		previous, rest = e, after
	}
	if len(rest) > 0 {
		return errors.New("a packed sorted set has bytes after its last member")
	}
	return nil
}

func errDisorder() error { return errors.New("a sorted set's members are repeated or out of order") }
