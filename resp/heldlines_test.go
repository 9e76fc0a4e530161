package resp

import (
	"strings"
	"testing"

	"github.com/copsedb/copse/resp/internal/netio"
)

func TestMonitorSeesNothingOfAnUncommittedWrite(t *testing.T) {
	s := serve(t, netio.NewNative)
	watcher, c := dial(t, s), dial(t, s)
	c.script("set k old -> +OK")
	side := connOf(s, c)
	watcher.script("monitor -> +OK")
	// Nothing commits while the lock is held.
	s.locked(func() {
		side.Received([]byte(encode("set", "k", "new") + encode("eval", "redis.call('set', 'copy', redis.call('get', 'k'))", "0")))
		sent := s.counters.bytesOut
		s.settleTouched()
		if held := s.heldLines.lines; len(held) != 2 || s.counters.bytesOut != sent {
			t.Errorf("%d lines are held, and %d more bytes were sent", len(held), s.counters.bytesOut-sent)
		}
	})
	for _, want := range []string{`"set" "k" "new"`, `"0"`, `lua] "get" "k"`, `lua] "set" "copy" "new"`} {
		if got := watcher.read(); !strings.HasSuffix(got, want) {
			t.Fatalf("got %q, want a line that ends in %q", got, want)
		}
	}
}
