package resp

import (
	"testing"

	"github.com/copsedb/copse/resp/internal/netio"
)

// A release passes the connection's queue, so the pause can meet it while an
// earlier command still waits for its result.
func TestPauseHoldsAReleaseBehindAWaitingExec(t *testing.T) {
	s := serve(t, netio.NewNative)
	holder, c := dial(t, s), dial(t, s)
	side := connOf(s, c)
	c.script("watch k -> +OK\nmulti -> +OK\nset k v -> +QUEUED")
	holder.do("lease get k 2000")
	c.send("exec")
	awaitLocked(t, s, "EXEC has started", func() bool { return side.multi == nil })
	holder.script("client pause 3600000 all -> +OK")
	c.send("lease release other 1")
	awaitLocked(t, s, "the release is held", side.isBlocked)
	s.locked(s.endPause)
	c.expect("*1 +OK", ":0")
}
