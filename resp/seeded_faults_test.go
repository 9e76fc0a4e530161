package resp

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/copsedb/copse/cluster"
)

// faultyStream stands between a connection and its real stream. It delays each
// operation, and fails some in the ways that cluster.Sink allows.
type faultyStream struct {
	conn *conn
	real *cluster.Stream
	rand *rand.Rand

	queue []queuedItem
	room  int  // how many items it takes, and so how far the connection runs ahead
	calm  bool // nothing fails
	hide  bool // the reply to the first item is to be reported as uncertain
}

// queuedItem is an operation, or a reply of the connection's own if submit is nil.
type queuedItem struct {
	submit func()
	writes bool
	reply  []byte
}

func (f *faultyStream) Read(op []byte) {
	op = bytes.Clone(op)
	f.add(queuedItem{submit: func() { f.real.Read(op) }})
}

func (f *faultyStream) Write(op []byte) {
	op = bytes.Clone(op)
	f.addWrite(func() { f.real.Write(op) })
}

func (f *faultyStream) Once(owner, id, seq, done uint64, op []byte) {
	op = bytes.Clone(op)
	f.addWrite(func() { f.real.Once(owner, id, seq, done, op) })
}

func (f *faultyStream) OpenSession(owner uint64) { f.addWrite(func() { f.real.OpenSession(owner) }) }
func (f *faultyStream) CloseSession(owner, id uint64) {
	f.addWrite(func() { f.real.CloseSession(owner, id) })
}
func (f *faultyStream) Say(reply []byte)    { f.add(queuedItem{reply: bytes.Clone(reply)}) }
func (f *faultyStream) TryRead([]byte) bool { return false }
func (f *faultyStream) Ready() bool         { return len(f.queue) < f.room }
func (f *faultyStream) Idle() bool          { return len(f.queue) == 0 }
func (f *faultyStream) Close()              { f.real.Close() }

func (f *faultyStream) addWrite(submit func()) { f.add(queuedItem{submit: submit, writes: true}) }

func (f *faultyStream) add(item queuedItem) {
	f.queue = append(f.queue, item)
	switch {
	case len(f.queue) > 1:
	case item.writes && f.chance(2): // a full disk is reported from inside the call
		f.refuseAll(cluster.ErrDiskFull)
	default:
		f.advance()
	}
}

func (f *faultyStream) chance(percent int) bool { return f.rand.IntN(100) < percent && !f.calm }

// advance delivers the connection's own replies, and schedules the next operation.
func (f *faultyStream) advance() {
	for len(f.queue) > 0 && f.queue[0].submit == nil {
		f.conn.Reply(f.pop().reply)
	}
	if len(f.queue) > 0 {
		f.conn.after(randomPause(f.rand), f.start)
	}
	f.conn.Resume()
}

func (f *faultyStream) pop() queuedItem {
	item := f.queue[0]
	f.queue = slices.Delete(f.queue, 0, 1)
	return item
}

func (f *faultyStream) start() {
	switch item := f.queue[0]; {
	case f.chance(15):
		refusals := [...]error{cluster.ErrUnavailable, cluster.ErrLoading, cluster.ErrDiskFull, cluster.ErrBusy}
		f.refuseAll(refusals[f.rand.IntN(len(refusals))])
	case item.writes && f.chance(3):
		f.Fail(cluster.ErrUncertain)
	default:
		f.hide = item.writes && f.chance(4)
		item.submit()
	}
}

func (f *faultyStream) refuseAll(err error) {
	for len(f.queue) > 0 {
		if item := f.pop(); item.submit == nil {
			f.conn.Reply(item.reply)
		} else {
			f.conn.Fail(err)
		}
	}
	f.conn.Resume()
}

// Reply, Fail and Resume make it the sink of the real stream.
func (f *faultyStream) Reply(reply []byte) {
	if f.hide {
		f.Fail(cluster.ErrUncertain)
		return
	}
	f.pop()
	f.conn.Reply(reply)
	f.advance()
}

func (f *faultyStream) Fail(err error) {
	f.pop()
	f.conn.Fail(err)
	if f.chance(50) {
		f.refuseAll(cluster.ErrUnavailable)
	} else {
		f.advance()
	}
}

func (f *faultyStream) Resume() {}

// randomPause is mostly short. Some outlast the silence that ends a refusal, and a
// few outlast the whole wait. Its nanoseconds keep timers from falling together.
func randomPause(r *rand.Rand) time.Duration {
	upTo := func(d time.Duration) time.Duration { return 1 + time.Duration(r.Int64N(int64(d))) }
	switch n := r.IntN(200); {
	case n < 110:
		return upTo(time.Millisecond)
	case n < 150:
		return upTo(minQuietTicks * refusalTick)
	case n < 199:
		return minQuietTicks*refusalTick + upTo(10*refusalTick)
	}
	return maxTicks*refusalTick + upTo(10*refusalTick)
}
