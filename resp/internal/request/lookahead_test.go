package request

import (
	"fmt"
	"testing"
)

const pipeline = "*2\r\n$3\r\nGET\r\n$1\r\na\r\n*1\r\n$4\r\nPING\r\n*3\r\n$3\r\nSET\r\n$2\r\nbb\r\n$10\r\n0123456789\r\n"

func TestAppendKeys(t *testing.T) {
	for _, c := range []struct {
		input string
		room  int
		want  string
	}{
		{pipeline, 8, "[a bb]"},
		{"*4\r\n$5\r\nFCALL\r\n$1\r\nf\r\n$1\r\n1\r\n$1\r\nk\r\n" + pipeline, 8, "[k a bb]"},
		{pipeline, 1, "[a]"},
		{pipeline[:30], 8, "[a]"},
		{"GET a\r\n" + pipeline, 8, "[]"},
		{"*2\r\n$3\r\nGET\r\n$99999999999999999999\r\n", 8, "[]"},
	} {
		if got := fmt.Sprintf("%s", AppendKeys(make([][]byte, 0, c.room), []byte(c.input))); got != c.want {
			t.Errorf("%q gave %s, want %s", c.input, got, c.want)
		}
	}
}

func FuzzAppendKeys(f *testing.F) {
	f.Add([]byte(pipeline))
	f.Fuzz(func(t *testing.T, input []byte) {
		if keys := AppendKeys(make([][]byte, 0, 2), input); len(keys) > 2 {
			t.Errorf("%d keys overflow the slice", len(keys))
		}
	})
}
