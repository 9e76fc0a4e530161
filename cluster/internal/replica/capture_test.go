package replica

import "testing"

func TestLogThatStartsASnapshot(t *testing.T) {
	const mib = 1 << 20
	for _, c := range []struct{ snapshot, log int64 }{{0, 32}, {5, 32}, {10, 60}, {16, 96}, {90, 96}, {150, 150}} {
		r := &Replica{Options: Options{Limits: DefaultLimits()}}
		r.snapshot.Index, r.last.Index, r.snapshotBytes = 1, 2, c.snapshot*mib
		r.sinceSnapshot = c.log*mib - 1
		early := r.compactionDue()
		if r.sinceSnapshot++; early || !r.compactionDue() {
			t.Errorf("after a snapshot of %d MiB, the next is not due at just %d MiB of log", c.snapshot, c.log)
		}
	}
}
