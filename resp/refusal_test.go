package resp

import (
	"context"
	"testing"

	"github.com/copsedb/copse/cluster"
	"github.com/copsedb/copse/resp/internal/netio"
)

// heldStream takes one operation at a time, and holds it until the test answers.
type heldStream struct {
	stream    // nil: these tests use only the methods below
	sink      cluster.Sink
	held      bool
	submitted int
}

func holdStream(s *Server, c *client) (*conn, *heldStream) {
	side := connOf(s, c)
	h := &heldStream{sink: side}
	s.locked(func() {
		side.stream.Close()
		side.stream = h
	})
	return side, h
}

func (h *heldStream) Read(op []byte)      { h.Write(op) }
func (h *heldStream) TryRead([]byte) bool { return false }
func (h *heldStream) Write([]byte)        { h.held = true; h.submitted++ }
func (h *heldStream) Say([]byte)          { panic("Say on a stream that is not ready") }
func (h *heldStream) Ready() bool         { return !h.held }
func (h *heldStream) Idle() bool          { return !h.held }
func (h *heldStream) Close()              {}

func (h *heldStream) answer(err error) {
	h.held = false
	if err != nil {
		h.sink.Fail(err)
	} else {
		h.sink.Reply([]byte("+OK\r\n"))
	}
	h.sink.Resume()
}

func TestPipelineBehindAnUnappliedCommandIsRefused(t *testing.T) {
	s := serve(t, netio.NewNative)
	for err, want := range map[error]string{
		cluster.ErrUnavailable: "-CLUSTERDOWN ...",
		cluster.ErrBusy:        "-BUSY ...",
		cluster.ErrLoading:     "-LOADING ...",
		cluster.ErrDiskFull:    "-MISCONF ...",
	} {
		c := dial(t, s)
		side, h := holdStream(s, c)
		c.write("incr a\r\nselect 1\r\nincr b\r\nselect 0\r\ninc")
		awaitLocked(t, s, "the pipeline is held", func() bool { return h.held })
		s.locked(func() { h.answer(err) })
		c.write("r c\r\n")
		c.expect(want, want, want, want, want)

		// What is sent in the knowledge of the errors is a new attempt.
		c.send("incr a")
		awaitLocked(t, s, "the retry is submitted", func() bool { return h.held })
		s.locked(func() {
			if h.submitted != 2 || side.db != 0 {
				t.Errorf("%v: %d operations were submitted, and the database is %d", err, h.submitted, side.db)
			}
			h.answer(nil)
		})
		c.expect("+OK")
	}
}

// The second write was on its way when the first failed.
func TestLateEndOfPipelineIsRefused(t *testing.T) {
	s := serve(t, netio.NewNative)
	c := dial(t, s)
	side, h := holdStream(s, c)
	s.locked(func() {
		side.Received([]byte("incr a\r\n"))
		h.answer(cluster.ErrUnavailable)
		s.settleTouched()
		side.Received([]byte("incr b\r\nquit\r\n"))
	})
	c.expect("-CLUSTERDOWN ...", "-CLUSTERDOWN ...", "+OK")
	c.expectEOF()
}

func TestUncertainWriteRefusesNothing(t *testing.T) {
	s := serve(t, netio.NewNative)
	c := dial(t, s)
	_, h := holdStream(s, c)
	c.send("incr a", "wait 0 0", "incr b", "wait 0 0")
	for _, err := range []error{cluster.ErrUncertain, nil} {
		awaitLocked(t, s, "a write is held", func() bool { return h.held })
		s.locked(func() { h.answer(err) })
	}
	c.expect("-UNCERTAIN ...", "-UNCERTAIN ...", "+OK", ":0")
}

func TestServerCommandsWaitTheirTurn(t *testing.T) {
	s := serve(t, netio.NewNative)
	c := dial(t, s)
	c.send("set a 1", "set b 2", "info keyspace")
	c.expect("+OK", "+OK", "# Keyspace\r\ndb0:keys=2,expires=0...")
}

func TestShutdownAnswersWhatItHasReceived(t *testing.T) {
	eachDriver(t, func(t *testing.T, driver newDriver) {
		s := serve(t, driver)
		c, idle := dial(t, s), dial(t, s)
		idle.script("ping -> +PONG")
		_, h := holdStream(s, c)
		c.send("set k v", "ping")
		awaitLocked(t, s, "the write is held", func() bool { return h.held })
		stopped := make(chan error)
		go func() { stopped <- s.Shutdown(context.Background()) }()
		idle.expectEOF()
		s.locked(func() { h.answer(nil) })
		c.expect("+OK", "+PONG")
		c.expectEOF()
		must(t, <-stopped)
	})
}
