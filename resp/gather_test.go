package resp

import (
	"testing"

	"github.com/copsedb/copse/resp/internal/netio"
)

func TestEarlyReplyDoesNotWaitForAHeldWrite(t *testing.T) {
	s := serve(t, netio.NewNative)
	c := dial(t, s)
	_, h := holdStream(s, c)
	c.send("ping", "set k v")
	c.expect("+PONG")
	s.locked(func() { h.answer(nil) })
	c.expect("+OK")
}
