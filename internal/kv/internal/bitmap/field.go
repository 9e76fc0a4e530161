package bitmap

import "math"

// field is an integer inside a string: signed of up to 64 bits, or unsigned of
// up to 63, so that its value always fits an int64.
type field struct {
	offset, width int
	signed        bool
}

// overflow says what becomes of a value that a field cannot hold.
type overflow uint8

const (
	wrap overflow = iota
	saturate
	fail
)

// end returns the length of the shortest string that holds the field.
func (f field) end() int { return (f.offset + f.width + 7) / 8 }

func (f field) limits() (lowest, highest int64) {
	if f.signed {
		highest = math.MaxInt64 >> (64 - f.width)
		return -highest - 1, highest
	}
	return 0, math.MaxInt64 >> (63 - f.width)
}

// truncate keeps the bits of n that fit.
func (f field) truncate(n int64) int64 {
	spare := 64 - f.width
	if f.signed {
		return n << spare >> spare
	}
	return int64(uint64(n) << spare >> spare)
}

func (f field) read(b []byte) (n int64) {
	for i := range f.width {
		if n <<= 1; bitAt(b, f.offset+i) {
			n |= 1
		}
	}
	return f.truncate(n)
}

// write takes the string from the field's first byte on.
func (f field) write(b []byte, n int64) {
	for i := range f.width {
		putBit(b, f.offset%8+i, n>>(f.width-1-i)&1 != 0)
	}
}

// add returns old + amount as the field would hold it, unless that fails.
func (f field) add(old, amount int64, policy overflow) (int64, bool) {
	sum := old + amount
	return f.settle(sum, amount > 0, (sum > old) != (amount > 0), policy)
}

// assign returns n as the field would hold it, unless that fails.
func (f field) assign(n int64, policy overflow) (int64, bool) {
	// Redis takes n for too high if its distance from the highest value overflows,
	// and reads a negative n as a huge one for an unsigned field.
	_, highest := f.limits()
	return f.settle(n, n > 0 || !f.signed || highest-n < 0, false, policy)
}

// settle fits n into the field. If it does not fit, high says on which side it
// lies. Wrapped means that it has already overflowed an int64.
func (f field) settle(n int64, high, wrapped bool, policy overflow) (int64, bool) {
	lowest, highest := f.limits()
	switch {
	case policy == wrap || !wrapped && lowest <= n && n <= highest:
		return f.truncate(n), true
	case policy == fail:
		return 0, false
	case high:
		return highest, true
	}
	return lowest, true
}
