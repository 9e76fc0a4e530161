package longdouble

import "testing"

func TestSum(t *testing.T) {
	for _, c := range [][3]string{
		{"0.1", "0.2", "0.3"}, {"10.50", "0.1", "10.6"}, {"5.0e3", "2.0E2", "5200"}, {"0x1p3", "-0x.8", "7.5"},
		{"-1e-30", "0", "0"}, {"1e30", "0", "1000000000000000000024696061952"}, {"5.", "+.5", "5.5"},
		{"1000", "1.8", "1001.79999999999999999"}, {"0e99999999999", "1", "1"},
		{"inf", "1", ""}, {"-Infinity", "inf", ""}, {"1e4932", "1e4932", ""},
	} {
		a, okA := Parse([]byte(c[0]))
		b, okB := Parse([]byte(c[1]))
		if !okA || !okB {
			t.Fatalf("%q does not parse", c[:2])
		}
		if got, ok := AppendSum(nil, a, b); string(got) != c[2] || ok != (c[2] != "") {
			t.Errorf("%s + %s = %q (%v), want %q", c[0], c[1], got, ok, c[2])
		}
	}
}

func TestParseRefuses(t *testing.T) {
	for _, s := range []string{"", " 1", "1 ", "nan", ".", "-", "--1", "1e", "1e+", "e1", "0x", "1_0", "1.2.3", "1/2",
		"1e5000", "1e-5000", "1e99999999999999999999"} {
		if f, ok := Parse([]byte(s)); ok {
			t.Errorf("%q parses as %v", s, f)
		}
	}
}
