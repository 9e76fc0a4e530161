package rdb

import (
	"bytes"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"
)

// transcript is a Handler and a Sink that writes down what it is given.
type transcript struct{ strings.Builder }

func (t *transcript) note(format string, args ...any) error {
	if t.Len() > 1<<20 {
		return nil
	}
	_, err := fmt.Fprintf(t, format+" ", args...)
	return err
}

func (t *transcript) Aux(name, value []byte) error       { return t.note("aux:%s=%s", name, value) }
func (t *transcript) Library(code []byte) error          { return t.note("library:%s", code) }
func (t *transcript) Begin(Type) error                   { return nil }
func (t *transcript) Element(e []byte) error             { return t.note("%s", e) }
func (t *transcript) Field(name, value []byte) error     { return t.note("%s=%s", name, value) }
func (t *transcript) Member(m []byte, s float64) error   { return t.note("%s@%v", m, s) }
func (t *transcript) Entry(id ID, fields [][]byte) error { return t.note("%v%s", id, fields) }
func (t *transcript) Tail(tail *StreamTail) error        { return t.note("%v", *tail) }

func (t *transcript) Key(key Key, read func(Sink) error) error {
	if err := t.note("%d/%s/%d", key.DB, key.Name, key.Deadline); err != nil {
		return err
	}
	return read(t)
}

func readText(file string) (string, error) {
	var t transcript
	err := Read(strings.NewReader(file), &t)
	return strings.TrimSpace(t.String()), err
}

// fileOf wraps records in a file of version 12 without a checksum.
func fileOf(records string) string { return "REDIS0012" + records + "\xff" + strings.Repeat("\x00", 8) }

func str(s string) string { return string(appendLength(nil, uint64(len(s)))) + s }

func le(n, size int) string {
	return string([]byte{byte(n), byte(n >> 8), byte(n >> 16), byte(n >> 24), 0, 0, 0, 0}[:size])
}

func ziplistOf(entries ...string) string {
	body, tail, previous := "", ziplistHeader, 0
	for _, entry := range entries {
		link := le(previous, 1)
		if previous >= 0xfe {
			link = "\xfe" + le(previous, 4)
		}
		tail, previous, body = ziplistHeader+len(body), len(link+entry), body+link+entry
	}
	return str(le(ziplistHeader+len(body)+1, 4) + le(tail, 4) + le(len(entries), 2) + body + "\xff")
}

func listpackOf(entries ...string) string {
	body := ""
	for _, entry := range entries {
		body += entry + le(len(entry), 1)
	}
	return str(le(listpackHeader+len(body)+1, 4) + le(len(entries), 2) + body + "\xff")
}

// encodings are those that Redis 7.0 does not write, built byte by byte.
func encodings() []struct{ name, records, want string } {
	long := strings.Repeat("x", 300)
	id := strings.Repeat("\x00", 7) + "\x05" + strings.Repeat("\x00", 8)
	entries := "\x01" + str(id) + listpackOf("\x01", "\x00", "\x01", "\x81f", "\x00", "\x02", "\x00", "\x00", "\x81v", "\x04") + "\x01\x05\x00"
	pending := "\x01" + id + le(7, 8) + "\x02" + "\x01\x01c" + le(8, 8)
	return []struct{ name, records, want string }{
		{"seconds, idle time, frequency, slots", "\xf4\x01\x02\x03\xfe\x03\xfd" + le(9, 4) + "\xf8\x05\xf9\x01\x00\x01k\x01v\x00\x01j\xc0\xfe", "3/k/9000 v 3/j/0 -2"},
		{"library", "\xf5\x04code", "library:code"},
		{"LZF", "\x00\x01k\xc3\x06\x0c\x01ab\xe0\x01\x01", "0/k/0 abababababab"},
		{"linked list", "\x01\x01k\x02\x01a\xc1\x00\x01", "0/k/0 a 256"},
		{"scores as text", "\x03\x01k\x03\x01a\x031.5\x01b\xfe\x01c\xff", "0/k/0 a@1.5 b@+Inf c@-Inf"},
		{"zipmap", "\x09\x01k" + str("\x02\x01f\x01\x02v..\x01g\xfe"+le(300, 4)+"\x00"+long+"\xff"), "0/k/0 f=v g=" + long},
		{"ziplist", "\x0a\x01k" + ziplistOf("\x41\x2c"+long, "\x80\x00\x00\x00\x01a", "\xf1", "\xfd", "\xfe\xff", "\xc0\x00\x80",
			"\xf0\x00\x00\x80", "\xd0\x00\x00\x00\x80", "\xe0"+le(1, 8)), "0/k/0 " + long + " a 0 12 -1 -32768 -8388608 -2147483648 1"},
		{"sorted ziplist", "\x0c\x01k" + ziplistOf("\xf2", "\xf3", "\x01b", "\x032.5"), "0/k/0 1@2 b@2.5"},
		{"hash ziplist", "\x0d\x01k" + ziplistOf("\xf2", "\xf3"), "0/k/0 1=2"},
		{"list of ziplists", "\x0e\x01k\x02" + ziplistOf("\x01a") + ziplistOf("\x01b"), "0/k/0 a b"},
		{"set listpack", "\x14\x01k" + listpackOf("\x81a", "\xdf\xff"), "0/k/0 a -1"},
		{"stream of version 9", "\x0f\x01k" + entries + "\x01\x01g\x05\x00" + pending + "\x01" + id,
			"0/k/0 5-0[f v] {5-0 0-0 1 [{g 5-0 1 [{c 8 8 [{5-0 7 2}]}]}]}"},
		{"stream of version 11", "\x15\x01k" + entries + "\x05\x00\x04\x00\x03" + "\x01\x01g\x05\x00\x03" + pending + le(6, 8) + "\x01" + id,
			"0/k/0 5-0[f v] {5-0 4-0 3 [{g 5-0 3 [{c 8 6 [{5-0 7 2}]}]}]}"},
	}
}

func TestEncodings(t *testing.T) {
	for _, c := range encodings() {
		file := fileOf(c.records)
		if got, err := readText(file); got != c.want || err != nil {
			t.Errorf("%s: got %q, %v; want %q", c.name, got, err, c.want)
		}
		for n := range len(file) {
			if _, err := readText(file[:n]); err == nil {
				t.Errorf("%s: the first %d bytes were accepted", c.name, n)
			}
		}
	}
}

func TestRefusals(t *testing.T) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	for file, want := range map[string]string{
		"REDIS0013":                                          "version 13",
		"not a snapshot":                                     "not an RDB file",
		fileOf("\x07\x01k"):                                  `key "k" in database 0, at offset 12: the value belongs to a Redis module`,
		fileOf("\x18\x01k"):                                  "fields that expire",
		fileOf("\xf7"):                                       "at offset 10: the file holds data of a Redis module",
		fileOf("\x03\x01k\x01\x01a\xfd"):                     "not a number",
		fileOf("\x0d\x01k" + ziplistOf("\x01a")):             "second half",
		fileOf("\x00\x01k\x80\x3f\xff\xff\xff"):              "ends too soon",
		fileOf("\x00\x01k\xc3\x02\x80\x3f\xff\xff\xff\x00a"): "compressed string",
		"REDIS0009\x01\x01k\x81" + strings.Repeat("\x7f", 8): "ends too soon",
	} {
		if _, err := readText(file); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", file, err, want)
		}
	}
	if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc > 1<<20 {
		t.Errorf("declared lengths cost %d bytes", after.TotalAlloc-before.TotalAlloc)
	}
}

func TestWrittenFileIsReadAndChecked(t *testing.T) {
	var file bytes.Buffer
	w := NewWriter(&file)
	elements := [][]byte{[]byte("-129"), []byte("+1")}
	for _, err := range []error{w.Library([]byte("code")), w.Key(Key{2, []byte("k"), 5}, ListValue(2, slices.Values(elements))), w.Close()} {
		if err != nil {
			t.Fatal(err)
		}
	}
	if got, err := readText(file.String()); got != "library:code 2/k/5 -129 +1" || err != nil {
		t.Fatalf("got %q, %v", got, err)
	}
	for i := range file.Len() {
		damaged := bytes.Clone(file.Bytes())
		damaged[i] ^= 0x10
		if _, err := readText(string(damaged)); err == nil {
			t.Errorf("damage at offset %d went unseen", i)
		}
	}
	if codes, err := ReadLibraries(AppendLibraries(nil, elements)); err != nil || !slices.EqualFunc(codes, elements, bytes.Equal) {
		t.Errorf("libraries came back as %q, %v", codes, err)
	}
}

func FuzzRead(f *testing.F) {
	for _, c := range encodings() {
		f.Add(fileOf(c.records))
	}
	f.Add(fileOf("\x0b\x01k" + str(le(2, 4)+le(1, 4)+le(5, 2)) + "\x12\x01l\x02\x01\x01a\x02" + listpackOf("\x01")))
	f.Fuzz(func(t *testing.T, file string) {
		if _, err := readText(file); err != nil && !strings.Contains(err.Error(), "at offset") {
			t.Errorf("the error names no place: %v", err)
		}
	})
}
