package settings

import (
	"reflect"
	"strings"
	"testing"
)

func TestLoad(t *testing.T) {
	table := NewTable()
	for _, c := range []struct{ name, value, want, failure string }{
		{name: "PORT", value: "7000", want: "7000"},
		{name: "bind", value: " 127.0.0.2  -::1", want: "127.0.0.2 -::1"},
		{name: "protected-mode", value: "NO", want: "no"},
		{name: "proto-max-bulk-len", value: "2MB", want: "2097152"},
		{name: "client-query-buffer-limit", value: "2g", want: "2000000000"},
		{name: "client-output-buffer-limit", value: "replica 1k 1kb 3", want: "normal 0 0 0 slave 1000 1024 3 pubsub 33554432 8388608 60"},
		{name: "appendfsync", value: "no", want: "always"},
		{name: "save", value: "60 1", want: ""},
		{name: "prot", value: "1", failure: `unknown setting "prot"`},
		{name: "port", value: "65536", failure: `setting port to "65536": argument must be between 0 and 65535`},
		{name: "bind", value: "", failure: "an address is needed"},
		{name: "bind", value: "-", failure: "an address is needed"},
		{name: "client-query-buffer-limit", value: "99999999999gb", failure: "memory value"},
		{name: "client-query-buffer-limit", value: "1tb", failure: "memory value"},
		{name: "client-output-buffer-limit", value: "normal 1", failure: "Wrong number"},
		{name: "maxmemory", value: "1gb", failure: "only 0 is supported"},
		{name: "appendonly", value: "maybe", failure: "'yes' or 'no'"},
		{name: "save", value: "60", failure: "Invalid save"},
	} {
		v, err := table.Load([][2]string{{c.name, c.value}})
		switch {
		case (err != nil) != (c.failure != ""), err != nil && !strings.Contains(err.Error(), c.failure):
			t.Errorf("%s %q: got error %v, want %q", c.name, c.value, err, c.failure)
		case err == nil && table.Find(c.name).Get(&v) != c.want:
			t.Errorf("%s %q reads back as %q, want %q", c.name, c.value, table.Find(c.name).Get(&v), c.want)
		}
	}
}

func TestWhatIsReadCanBeSet(t *testing.T) {
	table := NewTable()
	defaults, err := table.Load(nil)
	if err != nil {
		t.Fatal(err)
	}
	pairs := table.Match(&defaults, [][]byte{[]byte("*"), []byte("port")})
	again, err := table.Load(pairs)
	if err != nil || len(pairs) != len(table) || !reflect.DeepEqual(again, defaults) {
		t.Fatalf("%q loads as %+v, %v", pairs, again, err)
	}
}
