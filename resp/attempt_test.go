package resp

import "testing"

func TestWritesThatChangeNothingNeedNoLogEntry(t *testing.T) {
	s := serve(t, newPortable)
	writer, poller := dial(t, s), dial3(t, s)
	writer.script("set lock a -> +OK\n sadd set m -> :1")
	last := func() (index uint64) {
		s.locked(func() { index = s.node.Local().LastIndex })
		return index
	}
	before := last()
	poller.script("lpop queue -> _\n set lock b nx -> _\n sadd set m -> :0\n del absent -> :0")
	if after := last(); after != before {
		t.Errorf("the log grew from %d to %d", before, after)
	}
	writer.script("rpush queue job -> :1")
	poller.script("lpop queue -> job\n lpop queue -> _")
	writer.script("llen queue -> :0")
}
