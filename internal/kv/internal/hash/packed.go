package hash

import (
	"errors"
	"slices"
)

// The limits of the packed form are Redis's defaults for a listpack.
const (
	maxPackedFields = 512
	maxPackedLength = 64
)

// packed is the small form of a hash: its fields and values in order of
// insertion, each after one byte of length.
type packed []byte

// next splits off the first pair.
func (p packed) next() (field, value []byte, rest packed) {
	middle := 1 + int(p[0])
	end := middle + 1 + int(p[middle])
	return p[1:middle], p[middle+1 : end], p[end:]
}

// find returns the bounds of a field's pair. If it is absent they are both the
// end of p, and count is the number of fields.
func (p packed) find(field []byte) (start, end, count int) {
	for ; start < len(p); start, count = end, count+1 {
		middle := start + 1 + int(p[start])
		end = middle + 1 + int(p[middle])
		if string(p[start+1:middle]) == string(field) {
			return start, end, count
		}
	}
	return start, start, count
}

// put stores a pair in place. If ok is false it does not fit the form.
func (p *packed) put(field, value []byte) (added, ok bool) {
	start, end, count := p.find(field)
	if len(field) > maxPackedLength || len(value) > maxPackedLength || count == maxPackedFields {
		return false, false
	}
	var room [2 + 2*maxPackedLength]byte
	pair := append(append(room[:0], byte(len(field))), field...)
	pair = append(append(pair, byte(len(value))), value...)
	*p = slices.Replace(*p, start, end, pair...)
	return start == end, true
}

func checkPacked(b []byte) error {
	fields := map[string]bool{}
	for i := 0; len(b) > 0 || i%2 == 1; i++ {
		if len(b) == 0 || b[0] > maxPackedLength || int(b[0]) >= len(b) {
			return errors.New("a packed hash has a bad length")
		}
		end := 1 + int(b[0])
		if i%2 == 0 {
			if fields[string(b[1:end])] {
				return errors.New("a packed hash repeats a field")
			}
			fields[string(b[1:end])] = true
		}
		b = b[end:]
	}
	if len(fields) == 0 || len(fields) > maxPackedFields {
		return errors.New("a packed hash has too few or too many fields")
	}
	return nil
}
