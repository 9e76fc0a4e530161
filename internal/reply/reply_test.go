package reply

import (
	"math"
	"strconv"
	"testing"

	"pgregory.net/rapid"
)

func TestBothProtocols(t *testing.T) {
	for _, c := range []struct {
		encode       func(dst []byte, resp3 bool) []byte
		resp2, resp3 string
	}{
		{Null, "$-1\r\n", "_\r\n"},
		{NullArray, "*-1\r\n", "_\r\n"},
		{func(d []byte, r bool) []byte { return Map(d, r, 2) }, "*4\r\n", "%2\r\n"},
		{func(d []byte, r bool) []byte { return Set(d, r, 2) }, "*2\r\n", "~2\r\n"},
		{func(d []byte, r bool) []byte { return Push(d, r, 2) }, "*2\r\n", ">2\r\n"},
		{func(d []byte, r bool) []byte { return Bool(Bool(d, r, true), r, false) }, ":1\r\n:0\r\n", "#t\r\n#f\r\n"},
		{func(d []byte, r bool) []byte { return Double(d, r, 1.5e-9) }, "$6\r\n1.5e-9\r\n", ",1.5e-9\r\n"},
		{func(d []byte, r bool) []byte { return BigNumber(d, r, "12") }, "$2\r\n12\r\n", "(12\r\n"},
		{func(d []byte, r bool) []byte { return Verbatim(d, r, "txt", []byte("hi")) }, "$2\r\nhi\r\n", "=6\r\ntxt:hi\r\n"},
		{func(d []byte, _ bool) []byte { return Error(d, "ERR a\r\n\xff") }, "-ERR a  \xff\r\n", "-ERR a  \xff\r\n"},
		{func(d []byte, _ bool) []byte { return InsertArray(BulkInt(d, -7), len(d), 1) }, "*1\r\n$2\r\n-7\r\n", "*1\r\n$2\r\n-7\r\n"},
	} {
		buf := append(make([]byte, 0, 64), "\r\n"...)
		for resp3, want := range map[bool]string{false: c.resp2, true: c.resp3} {
			if got := string(c.encode(buf, resp3)); got != "\r\n"+want {
				t.Errorf("got %q, want %q", got[2:], want)
			}
			if n := testing.AllocsPerRun(10, func() { c.encode(buf, resp3) }); n != 0 {
				t.Errorf("%q allocates %v times", want, n)
			}
		}
	}
}

func TestFloatText(t *testing.T) {
	for want, f := range map[string]float64{
		"0": 0, "-0": math.Copysign(0, -1), "inf": math.Inf(1), "-inf": math.Inf(-1), "nan": math.NaN(),
		"3": 3, "0.1": 0.1, "-1234.5": -1234.5, "1000000000000000000": 1e18, "1e+20": 1e20,
		"0.000001": 1e-6, "1e-7": 1e-7, "3.141592653589793": math.Pi, "1.7976931348623157e+308": math.MaxFloat64,
	} {
		if got := string(AppendFloat(nil, f)); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		f := rapid.Float64().Draw(t, "f")
		if back, err := strconv.ParseFloat(string(AppendFloat(nil, f)), 64); err != nil || back != f {
			t.Fatalf("%s reads back as %v (%v)", AppendFloat(nil, f), back, err)
		}
	})
}
