package harness

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/copsedb/copse/compat_test/internal/wire"
)

// Load is a few clients that each send pipelines of INCR to a counter of their
// own, reconnect when they must, and never resend. Its methods belong to the
// test's goroutine.
type Load struct {
	t        testing.TB
	writers  []*writer
	stopping atomic.Bool
	running  sync.WaitGroup
}

// writer knows that its counter lies in [acknowledged, acknowledged+unknown].
type writer struct {
	addr, key    string
	depth        int
	acknowledged atomic.Int64 // the last reply
	unknown      int64        // INCRs that may have been applied unseen
	faults       []string     // errors and lost connections
	violation    error
}

// StartLoad starts two clients for each server, one of which pipelines.
func StartLoad(t testing.TB, servers ...*Server) *Load {
	l := &Load{t: t}
	for _, s := range servers {
		for _, depth := range []int{1, 16} {
			w := &writer{addr: s.Addr, key: fmt.Sprintf("load:%s:%d", s.Name, depth), depth: depth}
			l.writers = append(l.writers, w)
			l.running.Go(func() { w.run(&l.stopping) })
		}
	}
	t.Cleanup(l.Stop)
	return l
}

func (w *writer) run(stopping *atomic.Bool) {
	for !stopping.Load() {
		conn, err := wire.Dial(w.addr)
		if err == nil {
			for err == nil && !stopping.Load() {
				err = w.exchange(conn)
			}
			conn.Close()
		}
		if err != nil {
			w.noteFault(err.Error())
			time.Sleep(10 * time.Millisecond)
		}
	}
}

func (w *writer) noteFault(text string) {
	if len(w.faults) < 10 && !slices.Contains(w.faults, text) {
		w.faults = append(w.faults, text)
	}
}

func (w *writer) exchange(conn *wire.Conn) error {
	w.unknown += int64(w.depth)
	if err := conn.Write(slices.Repeat(wire.AppendCommand(nil, "INCR", w.key), w.depth)); err != nil {
		return err
	}
	for behind := w.depth - 1; behind >= 0; behind-- {
		reply, err := conn.Receive()
		if err != nil {
			return err
		}
		if reply.Kind != wire.Int {
			w.noteFault(reply.String())
			if strings.HasPrefix(reply.Text, "CLUSTERDOWN ") || strings.HasPrefix(reply.Text, "LOADING ") {
				w.unknown--
			}
			continue
		}
		last := w.acknowledged.Swap(reply.Int())
		if most := last + w.unknown - int64(behind); w.violation == nil && (reply.Int() <= last || reply.Int() > most) {
			w.violation = fmt.Errorf("INCR %s gave %d, want %d to %d", w.key, reply.Int(), last+1, most)
		}
		w.unknown -= reply.Int() - last
	}
	return nil
}

// AwaitProgress waits until each client has had n more writes acknowledged.
func (l *Load) AwaitProgress(n int64) {
	l.t.Helper()
	goals := make([]int64, len(l.writers))
	for i, w := range l.writers {
		goals[i] = w.acknowledged.Load() + n
	}
	for i, w := range l.writers {
		Await(l.t, "writes to "+w.key, func() bool { return w.acknowledged.Load() >= goals[i] })
	}
}

// Stop ends the load, and fails the test if a reply showed a write lost or doubled.
func (l *Load) Stop() {
	l.t.Helper()
	if l.stopping.Swap(true) {
		return
	}
	l.running.Wait()
	for _, w := range l.writers {
		if w.violation != nil {
			l.t.Error(w.violation)
		}
	}
}

// Faults stops the load and lists the errors and lost connections that it met.
func (l *Load) Faults() (faults []string) {
	l.t.Helper()
	l.Stop()
	for _, w := range l.writers {
		faults = append(faults, w.faults...)
	}
	return faults
}

// Verify stops the load and requires that each server holds every acknowledged
// write, and none that was refused or never sent.
func (l *Load) Verify(servers ...*Server) {
	l.t.Helper()
	l.Stop()
	for _, s := range servers {
		c := s.Connect(l.t)
		for _, w := range l.writers {
			least := w.acknowledged.Load()
			if got := c.Call("GET", w.key); got.Int() < least || got.Int() > least+w.unknown {
				l.t.Errorf("%s has %s at %s, want %d to %d", s.Name, w.key, got, least, least+w.unknown)
			}
		}
	}
}
