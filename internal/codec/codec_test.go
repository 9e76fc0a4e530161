package codec

import (
	"bytes"
	"math"
	"reflect"
	"testing"
	"time"
)

type record struct {
	uint, fixed uint64
	int         int64
	duration    time.Duration
	byte        uint8
	bool        bool
	bytes       []byte
	string      string
	strings     []string
}

func (r *record) code(c *Coder) {
	c.Uint(&r.uint)
	c.Fixed(&r.fixed)
	c.Int(&r.int)
	c.Duration(&r.duration)
	c.Byte(&r.byte)
	c.Bool(&r.bool)
	c.Bytes(&r.bytes)
	c.String(&r.string)
	c.Strings(&r.strings)
}

func (r *record) encode() []byte {
	c := Encoder(nil)
	r.code(&c)
	return c.Encoded()
}

func decode(encoded []byte) (r record, ok bool) {
	c := Decoder(encoded)
	r.code(&c)
	return r, c.Done()
}

func sample() record {
	return record{300, 0x0807060504030201, 5, 6, 7, true, []byte("ab"), "c", []string{"", "d"}}
}

// Log entries and snapshots are made of these, so the layout is a file format.
func TestLayout(t *testing.T) {
	r := sample()
	want := "\xac\x02" + "\x01\x02\x03\x04\x05\x06\x07\x08" + "\x05\x06\x07\x01" + "\x02ab" + "\x01c" + "\x02\x00\x01d"
	if got := r.encode(); string(got) != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestRoundTrip(t *testing.T) {
	extreme := record{math.MaxUint64, math.MaxUint64, math.MinInt64, -1, 255, false, make([]byte, 200), "\x00\xff", nil}
	for _, want := range []record{sample(), extreme} {
		if got, ok := decode(want.encode()); !ok || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v (ok %v), want %+v", got, ok, want)
		}
	}
}

func TestWrongLengthIsRefused(t *testing.T) {
	r := sample()
	encoded := r.encode()
	for n := range encoded {
		if _, ok := decode(encoded[:n]); ok {
			t.Errorf("the first %d of %d bytes decoded", n, len(encoded))
		}
	}
	if _, ok := decode(append(encoded, 0)); ok {
		t.Error("a trailing byte was accepted")
	}
}

func TestFalseCountsAllocateNothing(t *testing.T) {
	huge := []byte("\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01\x00")
	var list []string
	var data []byte
	for name, code := range map[string]func(*Coder){
		"list":  func(c *Coder) { c.Strings(&list) },
		"bytes": func(c *Coder) { c.Bytes(&data) },
	} {
		c := Decoder(huge)
		if code(&c); c.Done() || len(list) > len(huge) || data != nil {
			t.Errorf("%s: done %v, with %d strings and %d bytes", name, c.Done(), len(list), len(data))
		}
	}
}

func TestAppendingToDecodedBytesSparesTheRest(t *testing.T) {
	var field, rest []byte
	c := Decoder([]byte("\x01abc"))
	c.Bytes(&field)
	c.Rest(&rest)
	if field = append(field, 'x'); string(field) != "ax" || string(rest) != "bc" || !c.Done() {
		t.Errorf("got %q and %q", field, rest)
	}
}

func FuzzDecode(f *testing.F) {
	r := sample()
	f.Add(r.encode())
	f.Fuzz(func(t *testing.T, input []byte) {
		first, ok := decode(input)
		if !ok {
			return
		}
		if second, ok := decode(first.encode()); !ok || !bytes.Equal(first.encode(), second.encode()) {
			t.Errorf("%+v came back as %+v", first, second)
		}
	})
}
