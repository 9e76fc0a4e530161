package set

import (
	"encoding/binary"
	"errors"
	"slices"
	"sort"
)

// The limits of the packed forms are Redis's defaults.
const (
	maxIntegers     = 512
	maxWords        = 128
	maxPackedLength = 64
)

// integers is the packed form of a set of integers: a byte that gives their
// width (2, 4 or 8), and then each in little-endian, in rising order.
type integers []byte

func widthOf(n int64) int {
	switch n {
	case int64(int16(n)):
		return 2
	case int64(int32(n)):
		return 4
	}
	return 8
}

func (p integers) width() int { return int(p[0]) }

func (p integers) len() int { return (len(p) - 1) / p.width() }

func (p integers) at(i int) int64 {
	switch p.width() {
	case 2:
		return int64(int16(binary.LittleEndian.Uint16(p[1+2*i:])))
	case 4:
		return int64(int32(binary.LittleEndian.Uint32(p[1+4*i:])))
	}
	return int64(binary.LittleEndian.Uint64(p[1+8*i:]))
}

// find returns the position that n has, or would have.
func (p integers) find(n int64) (i int, found bool) {
	i = sort.Search(p.len(), func(i int) bool { return p.at(i) >= n })
	return i, i < p.len() && p.at(i) == n
}

func (p integers) insert(i int, n int64) integers {
	if width := widthOf(n); width > p.width() {
		wide := append(make(integers, 0, 1+width*(p.len()+1)), byte(width))
		for j := range p.len() {
			wide = wide.insert(j, p.at(j))
		}
		p = append(p[:0], wide...)
	}
	var b [8]byte
	binary.LittleEndian.PutUint64(b[:], uint64(n))
	return slices.Insert(p, 1+i*p.width(), b[:p.width()]...)
}

func (p integers) remove(i int) integers { return slices.Delete(p, 1+i*p.width(), 1+(i+1)*p.width()) }

func (p integers) check() error {
	if w := p.width(); w != 2 && w != 4 && w != 8 || (len(p)-1)%w != 0 || p.len() == 0 || p.len() > maxIntegers {
		return errors.New("a set of integers has a bad size")
	}
	for i := 1; i < p.len(); i++ {
		if p.at(i-1) >= p.at(i) {
			return errors.New("a set of integers is out of order")
		}
	}
	return nil
}

// words is the packed form of any other small set: a zero byte, a byte that
// counts the members, and then each after a byte of length, in order of insertion.
type words []byte

const wordsTag, wordsHeader = 0, 2

func (p words) len() int { return int(p[1]) }

// from returns the member at an offset, and the offset of the next.
func (p words) from(start int) (member []byte, end int) {
	end = start + 1 + int(p[start])
	return p[start+1 : end], end
}

// find returns the bounds of a member, which are equal if it is absent.
func (p words) find(member []byte) (start, end int) {
	for start = wordsHeader; start < len(p); start = end {
		var other []byte
		if other, end = p.from(start); string(other) == string(member) {
			return start, end
		}
	}
	return start, start
}

func (p words) append(member []byte) words {
	p[1]++
	return append(append(p, byte(len(member))), member...)
}

func (p words) remove(start, end int) words {
	p[1]--
	return slices.Delete(p, start, end)
}

func (p words) check() error {
	count := 0
	for start := wordsHeader; start < len(p) && count <= maxWords; count++ {
		if p[start] > maxPackedLength || start+int(p[start]) >= len(p) {
			return errors.New("a packed set has a bad length")
		}
		member, end := p.from(start)
		if first, _ := p.find(member); first != start {
			return errors.New("a packed set repeats a member")
		}
		start = end
	}
	if count == 0 || count > maxWords || count != p.len() {
		return errors.New("a packed set has a bad count")
	}
	return nil
}

func checkPacked(b []byte) error {
	switch {
	case len(b) == 0:
		return errors.New("a packed set is empty")
	case b[0] == wordsTag:
		return words(b).check()
	}
	return integers(b).check()
}

func packedEncoding(b []byte) string {
	if b[0] == wordsTag {
		return "listpack"
	}
	return "intset"
}
