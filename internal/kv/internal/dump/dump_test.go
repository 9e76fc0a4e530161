package dump_test

import (
	"encoding/binary"
	"hash/crc64"
	"strings"
	"testing"

	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/kv/internal/kvtest"
)

func sealed(body string) string {
	p := []byte(body + "\x0a\x00")
	return string(binary.LittleEndian.AppendUint64(p, ^crc64.Update(^uint64(0), crc64.MakeTable(0x95ac9329ac4bc9b5), p)))
}

func TestBadValuesChangeNothing(t *testing.T) {
	h := kvtest.New(t, kv.New)
	h.Script("set k old => +OK")
	score := strings.Repeat("\x00", 8)
	for _, body := range []string{
		"", "\x01\x00", "\x01\x02\x01a", "\x02\x02\x01a\x01a", "\x04\x02\x01f\x01v\x01f\x01w",
		"\x05\x02\x01a" + score + "\x01a" + score, "\x07", "\x00\x01ab",
	} {
		if got := h.Do("restore", "k", "0", sealed(body), "replace"); got != "-ERR Bad data format\r\n" {
			t.Errorf("%q: got %q", body, got)
		}
	}
	h.Script("get k => $3 old")
	h.Check()
}

// FuzzRestore requires that whatever is accepted survives a snapshot and a DUMP.
func FuzzRestore(f *testing.F) {
	bulk := func(reply string) string { return reply[strings.Index(reply, "\n")+1 : len(reply)-2] }
	h := kvtest.New(f, kv.New)
	for _, line := range []string{"set a 1", "rpush b 1 x", "sadd c 1 x", "hset d f v", "zadd e 1 m",
		"xadd s 1 f v", "xadd s 2 g v", "xgroup create s g 0", "xreadgroup group g c streams s >"} {
		h.Do(strings.Fields(line)...)
	}
	for _, key := range strings.Fields("a b c d e s") {
		payload := bulk(h.Do("dump", key))
		f.Add(payload[:len(payload)-10])
	}
	f.Fuzz(func(t *testing.T, body string) {
		h := kvtest.New(t, kv.New)
		if h.Do("restore", "k", "0", sealed(body)) != "+OK\r\n" {
			h.Script("exists k => :0")
		} else if got := h.Do("restore", "j", "0", bulk(h.Do("dump", "k"))); got != "+OK\r\n" {
			t.Errorf("its own dump gave %q", got)
		}
		h.Check()
	})
}
