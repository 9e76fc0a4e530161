// Package registertest checks that an implementation of configservice.Register
// keeps the promises that the config service rests on.
package registertest

import (
	"fmt"
	"testing"

	"github.com/copsedb/copse/cluster/internal/configservice"
)

// Cluster is one register as three or more nodes see it. Completions run only
// inside the register's own methods and Await.
type Cluster interface {
	Registers() []configservice.Register
	// Isolate cuts a node off and stops its timers, as in a paused process. The
	// register goes on taking calls. The result undoes it.
	Isolate(node int) (rejoin func())
	// Await lets time pass until done, and reports whether that happened soon enough.
	Await(done func() bool) bool
}

// Run checks a new cluster against each promise.
func Run(t *testing.T, newCluster func(t *testing.T) Cluster) {
	for name, check := range map[string]func(*subject){
		"reads follow writes":                 (*subject).readsFollowWrites,
		"a write needs its base":              (*subject).writeNeedsItsBase,
		"the next writer has the value":       (*subject).nextWriterHasTheValue,
		"a deposed writer confirms nothing":   (*subject).deposedWriterConfirmsNothing,
		"a returning writer has another term": (*subject).termsDiffer,
	} {
		t.Run(name, func(t *testing.T) { check(&subject{t, newCluster(t)}) })
	}
}

type subject struct {
	*testing.T
	Cluster
}

func (s *subject) await(what string, done func() bool) {
	s.Helper()
	if !s.Await(done) {
		s.Fatalf("waited in vain for %s", what)
	}
}

// writer waits until one node writes, leaving aside the isolated one, if any.
func (s *subject) writer(isolated int) (node int, r configservice.Register) {
	s.Helper()
	s.await("a single writer", func() bool {
		writers := 0
		for i, candidate := range s.Registers() {
			if i != isolated && candidate.Term() != 0 {
				node, r = i, candidate
				writers++
			}
		}
		return writers == 1
	})
	return node, r
}

// result is what a completion was called with.
type result struct {
	ended, ok bool
	value     string
}

func (r *result) written(ok bool)            { r.read("", ok) }
func (r *result) read(value string, ok bool) { *r = result{true, ok, value} }

func (s *subject) end(r *result) result {
	s.Helper()
	s.await("a completion", func() bool { return r.ended })
	return *r
}

func (s *subject) replace(r configservice.Register, value string) (old string) {
	s.Helper()
	old, commit, ok := r.Begin()
	if !ok {
		s.Fatal("the writer cannot begin")
	}
	var write result
	if commit(value, write.written); !s.end(&write).ok {
		s.Fatalf("writing %q failed", value)
	}
	return old
}

func (s *subject) expect(r configservice.Register, want string) {
	s.Helper()
	var read result
	if r.ConfirmedRead(read.read); !s.end(&read).ok || read.value != want || r.Committed() != want {
		s.Fatalf("read %+v, and %q is committed; want %q", read, r.Committed(), want)
	}
}

func (s *subject) readsFollowWrites() {
	_, w := s.writer(-1)
	s.replace(w, "a")
	if old := s.replace(w, "b"); old != "a" {
		s.Errorf("a write began from %q", old)
	}
	s.expect(w, "b")
	for _, r := range s.Registers() {
		s.await("a weak read to catch up", func() bool { return r.WeakRead() == "b" })
		if _, _, ok := r.Begin(); ok != (r == w) {
			s.Errorf("Begin gave %v on a node with term %d", ok, r.Term())
		}
	}
}

func (s *subject) writeNeedsItsBase() {
	_, w := s.writer(-1)
	_, stale, _ := w.Begin()
	s.replace(w, "a")
	var write result
	if stale("b", write.written); s.end(&write).ok {
		s.Error("a write replaced a value that it had not seen")
	}
	s.expect(w, "a")
}

func (s *subject) nextWriterHasTheValue() {
	node, w := s.writer(-1)
	s.replace(w, "a")
	s.Isolate(node)
	_, next := s.writer(node)
	s.expect(next, "a")
}

func (s *subject) deposedWriterConfirmsNothing() {
	node, old := s.writer(-1)
	s.replace(old, "a")
	_, commit, _ := old.Begin()
	rejoin := s.Isolate(node)
	_, next := s.writer(node)
	s.replace(next, "b")

	var read, write result
	old.ConfirmedRead(read.read)
	commit("c", write.written)
	rejoin()
	if s.end(&read).ok && read.value != "b" {
		s.Errorf("a deposed writer confirmed %q", read.value)
	}
	if s.end(&write).ok {
		s.Error("a deposed writer committed")
	}
	_, w := s.writer(-1)
	s.expect(w, "b")
}

func (s *subject) termsDiffer() {
	seen := map[string]bool{}
	for range len(s.Registers()) + 1 {
		node, w := s.writer(-1)
		spell := fmt.Sprintf("node %d, term %d", node, w.Term())
		if seen[spell] {
			s.Fatalf("%s came twice", spell)
		}
		seen[spell] = true
		rejoin := s.Isolate(node)
		s.writer(node)
		rejoin()
	}
}
