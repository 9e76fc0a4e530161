package applications

import (
	"sync/atomic"
	"testing"
	"time"
)

// round does the nth piece of an application's work, counting from 1, and checks it.
type round func(n int) error

// loop is an application that runs in the test's own process.
type loop struct {
	done  atomic.Int64
	ended atomic.Bool
	err   error // set before ended
}

func inProcess(prepare func(*testing.T, site) round) func(*testing.T, site) instance {
	return func(t *testing.T, s site) instance {
		l, work := &loop{}, prepare(t, s)
		go func() {
			defer l.ended.Store(true)
			for n := 1; !s.signalled("stop") && t.Context().Err() == nil; n++ {
				if l.err = work(n); l.err != nil {
					return
				}
				l.done.Add(1)
				for !s.signalled("start") && t.Context().Err() == nil {
					time.Sleep(20 * time.Millisecond)
				}
			}
		}()
		return l
	}
}

func (l *loop) rounds() int   { return int(l.done.Load()) }
func (l *loop) running() bool { return !l.ended.Load() }

func (l *loop) verify(t *testing.T) {
	if l.err != nil {
		t.Errorf("round %d: %v", l.rounds()+1, l.err)
	}
}
