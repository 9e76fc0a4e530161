package exactlyonce

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/copsedb/copse/internal/version"
	"github.com/copsedb/copse/statemachine"
)

func (p *primary) raise() *primary {
	p.order(version.AppendMark(nil, version.Format))
	return p
}

// copied returns a machine that is loaded from p's state, as a reseeded node's is.
func (p *primary) copied(t *testing.T) *primary {
	t.Helper()
	twin := newPrimary(p.sessions.limits)
	twin.index = p.index
	if err := twin.SetState(new(statemachine.Call), slices.Values(readOut(p.GetState(), 1))); err != nil {
		t.Fatal(err)
	}
	return twin
}

func TestCopiesOfOneStateIssueDifferentIDs(t *testing.T) {
	lost := newPrimary(DefaultLimits()).raise()
	reseeded := lost.copied(t)
	old := lost.open(t)
	lost.expect(t, once(old, 1, 0, "a"), "1a")
	if id := reseeded.open(t); id == old || uint64(float64(id)) != id {
		t.Fatalf("the ids are %d and %d", old, id)
	}
	reseeded.expect(t, once(old, 1, 0, "b"), ErrNoSession.Error())
}

func TestAnIDInUseIsNotDrawn(t *testing.T) {
	p, draws := newPrimary(DefaultLimits()).raise(), []uint64{0, 0, lastID - firstID}
	p.random = func() (n uint64) {
		n, draws = draws[0], draws[1:]
		return n
	}
	if first, second := p.open(t), p.open(t); first != firstID || second != lastID {
		t.Errorf("the ids are %d and %d", first, second)
	}
}

func TestSessionsOutliveTheRiseOfTheFormat(t *testing.T) {
	p := newPrimary(DefaultLimits())
	s := p.open(t)
	if s != p.index {
		t.Fatalf("the oldest format gave entry %d the id %d", p.index, s)
	}
	p.expect(t, once(s, 1, 0, "a"), "1a")
	p.raise().copied(t).expect(t, once(s, 1, 0, "a"), "1a")
}

// crowded returns a table with ten sessions, each of which holds a reply of the size.
func crowded(t *testing.T, size int) (p *primary, expectIntact func()) {
	p, op := newPrimary(Limits{Sessions: 20, Replies: 10, SessionBytes: 1000, TotalBytes: 4000}).raise(), strings.Repeat("s", size)
	var ids []uint64
	for i := range 10 {
		ids = append(ids, p.open(t))
		p.expect(t, once(ids[i], 1, 0, op), fmt.Sprint(i+1, op))
	}
	return p, func() {
		t.Helper()
		if p.sessions.bytes > p.sessions.limits.TotalBytes {
			t.Errorf("the table holds %d bytes", p.sessions.bytes)
		}
		for i, id := range ids {
			p.expect(t, once(id, 1, 0, op), fmt.Sprint(i+1, op))
		}
	}
}

func TestAReplyThatDoesNotFitEvictsNobody(t *testing.T) {
	p, expectIntact := crowded(t, 100)
	s, huge := p.open(t), strings.Repeat("x", 3000)
	p.expect(t, once(s, 1, 0, huge), "11"+huge)
	expectIntact()
	for _, replica := range []*primary{p.copied(t), p} {
		replica.expect(t, once(s, 1, 0, huge), ErrDropped.Error())
		replica.expect(t, once(s, 2, 0, "a"), "12a")
	}
}

func TestAnOversizedReplyIsKeptUntilItsRoomIsNeeded(t *testing.T) {
	p, expectIntact := crowded(t, 100)
	s, huge, large := p.open(t), strings.Repeat("x", 2000), strings.Repeat("y", 900)
	p.expect(t, once(s, 1, 0, huge), "11"+huge)
	p.expect(t, once(s, 1, 0, huge), "11"+huge)
	p.expect(t, once(p.open(t), 1, 0, large), "12"+large)
	expectIntact()
	p.expect(t, once(s, 1, 0, huge), ErrDropped.Error())
}

func TestSessionsWithinTheirShareAreNotEvictedForOthers(t *testing.T) {
	p, expectIntact := crowded(t, 1)
	first, large := p.open(t), strings.Repeat("y", 900)
	p.expect(t, once(first, 1, 0, large), "11"+large)
	for i := range 8 {
		p.expect(t, once(p.open(t), 1, 0, large), fmt.Sprint(12+i, large))
	}
	expectIntact()
	p.expect(t, once(first, 1, 0, large), ErrNoSession.Error())
}
