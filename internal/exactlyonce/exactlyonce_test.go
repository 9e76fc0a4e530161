package exactlyonce

import (
	"bytes"
	"fmt"
	"iter"
	"math/rand/v2"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/copsedb/copse/internal/version"
	"github.com/copsedb/copse/statemachine"
)

// counter counts its operations and replies with the count and the operation.
// It defers one that says "wait".
type counter struct {
	statemachine.VersionedStateMachine
	prepared, count int
}

func (m *counter) Prepare(_ *statemachine.Call, dst, op []byte) []byte {
	m.prepared++
	return append(dst, op...)
}

func (m *counter) Apply(c *statemachine.Call, entry []byte) {
	if string(entry) == "wait" {
		c.Deferral.Token = 1
		return
	}
	m.count++
	c.Reply = fmt.Appendf(c.Reply, "%d%s", m.count, entry)
}

type counterState int

func (s counterState) Close() {}

func (s counterState) Next(_ int, emit func([]byte)) bool {
	emit([]byte(strconv.Itoa(int(s))))
	return false
}

func (m *counter) GetState() statemachine.State { return counterState(m.count) }

func (m *counter) SetState(_ *statemachine.Call, records iter.Seq[[]byte]) (err error) {
	for record := range records {
		m.count, err = strconv.Atoi(string(record))
	}
	return err
}

// primary orders requests as a replica would.
type primary struct {
	*Machine
	counter *counter
	index   uint64
}

func newPrimary(limits Limits) *primary {
	inner := new(counter)
	return &primary{Machine: Wrap(inner, limits, rand.Uint64), counter: inner}
}

const wasDeferred = "(deferred)"

func (p *primary) order(request []byte) string {
	p.index++
	c := &statemachine.Call{Index: p.index}
	if p.Apply(c, p.Prepare(c, nil, request)); deferred(c) {
		return wasDeferred
	}
	return string(c.Reply)
}

func (p *primary) expect(t *testing.T, r Request, want string) {
	t.Helper()
	if got := p.order(r.Append(nil)); got != want {
		t.Fatalf("entry %d, %+v: got %q, want %q", p.index, r, got, want)
	}
}

func (p *primary) open(t *testing.T) uint64 {
	t.Helper()
	id, err := strconv.ParseUint(p.order((&Request{Kind: Open}).Append(nil)), 10, 64)
	if err != nil {
		t.Fatal(err)
	}
	return id
}

func once(session, number, acknowledged uint64, op string) Request {
	return Request{Kind: Once, Session: session, Number: number, Acknowledged: acknowledged, Op: []byte(op)}
}

func fromClerk(name string, boot, seq, after uint64, op string) Request {
	return Request{Clerk: []byte(name), Boot: boot, Seq: seq, After: after, Op: []byte(op)}
}

func TestSessionRunsEachNumberOnceInAnyOrder(t *testing.T) {
	p := newPrimary(DefaultLimits())
	s, other := p.open(t), p.open(t)
	p.expect(t, once(s, 2, 0, "b"), "1b")
	p.expect(t, once(s, 1, 0, "a"), "2a")
	p.expect(t, once(other, 1, 0, "c"), "3c")
	p.expect(t, once(s, 2, 0, "b"), "1b")
	p.expect(t, once(s, 1, 0, "changed"), "2a")
	if p.counter.prepared != 3 {
		t.Errorf("the machine prepared %d operations and ran 3", p.counter.prepared)
	}
}

func TestAcknowledgedRepliesAreForgotten(t *testing.T) {
	p := newPrimary(DefaultLimits())
	s := p.open(t)
	p.expect(t, once(s, 0, 0, "a"), ErrForgotten.Error())
	p.expect(t, once(s, 1, 0, "a"), "1a")
	p.expect(t, once(s, 3, 2, "c"), "2c")
	p.expect(t, once(s, 1, 0, "a"), ErrForgotten.Error())
	p.expect(t, once(s, 2, 0, "never ran"), ErrForgotten.Error())
	p.expect(t, once(s, 3, 0, "c"), "2c")
}

func TestClosedOrUnknownSessionRunsNothing(t *testing.T) {
	p := newPrimary(DefaultLimits())
	s := p.open(t)
	p.expect(t, once(s+1, 1, 0, "a"), ErrNoSession.Error())
	p.expect(t, Request{Kind: Close, Session: s}, "")
	p.expect(t, Request{Kind: Close, Session: s}, ErrNoSession.Error())
	p.expect(t, once(s, 1, 0, "a"), ErrNoSession.Error())
	p.expect(t, Request{Op: []byte("a")}, "1a")
}

func TestBacklogRefusesOnlyNewOperations(t *testing.T) {
	byCount, byBytes := DefaultLimits(), DefaultLimits()
	byCount.Replies, byBytes.SessionBytes = 2, 2*replyOverhead
	for _, limits := range []Limits{byCount, byBytes} {
		p := newPrimary(limits)
		s := p.open(t)
		p.expect(t, once(s, 1, 0, "a"), "1a")
		p.expect(t, once(s, 2, 0, "b"), "2b")
		p.expect(t, once(s, 3, 0, "c"), ErrBacklog.Error())
		p.expect(t, once(s, 1, 0, "a"), "1a")
		p.expect(t, once(s, 3, 1, "c"), "3c")
	}
}

func TestLeastRecentlyUsedSessionIsEvicted(t *testing.T) {
	byCount, byBytes := DefaultLimits(), DefaultLimits()
	byCount.Sessions, byBytes.TotalBytes = 2, 2*(replyOverhead+2)
	for _, limits := range []Limits{byCount, byBytes} {
		p := newPrimary(limits)
		first, second := p.open(t), p.open(t)
		p.expect(t, once(first, 1, 0, "a"), "1a")
		p.expect(t, once(second, 1, 0, "b"), "2b")
		p.expect(t, once(first, 1, 0, "a"), "1a")
		p.expect(t, once(p.open(t), 1, 0, "c"), "3c")
		p.expect(t, once(second, 1, 0, "b"), ErrNoSession.Error())
		p.expect(t, once(first, 1, 0, "a"), "1a")
	}
}

func TestDeferredOperationStoresNoReply(t *testing.T) {
	p := newPrimary(DefaultLimits())
	s := p.open(t)
	p.expect(t, once(s, 1, 0, "wait"), wasDeferred)
	p.expect(t, once(s, 1, 0, "a"), "1a")
}

func TestClerkNumbersFenceOffLowerOnes(t *testing.T) {
	p := newPrimary(DefaultLimits())
	p.expect(t, fromClerk("n1", 7, 2, 0, "b"), "1b")
	p.expect(t, fromClerk("n1", 7, 2, 0, "b"), ErrRepeated.Error())
	p.expect(t, fromClerk("n1", 7, 1, 0, "a"), ErrRepeated.Error())
	p.expect(t, fromClerk("n2", 7, 1, 0, "c"), "2c")
	p.expect(t, fromClerk("n1", 8, 1, 0, "d"), "3d")
	if now, before := p.LastSeq([]byte("n1"), 8), p.LastSeq([]byte("n1"), 7); now != 1 || before != 0 {
		t.Errorf("the last numbers are %d in this life and %d in the one before", now, before)
	}
}

func TestNothingOvertakesADeferredRequest(t *testing.T) {
	p := newPrimary(DefaultLimits())
	p.expect(t, fromClerk("n1", 7, 1, 0, "wait"), wasDeferred)
	p.expect(t, fromClerk("n1", 7, 2, 1, "a"), wasDeferred)
	p.expect(t, fromClerk("n1", 7, 3, 0, "b"), "1b")
	p.expect(t, fromClerk("n1", 7, 4, 2, "c"), wasDeferred)
	last := fromClerk("n1", 7, 5, 3, "d")
	last.Done = 4
	p.expect(t, last, "2d")
	if kept := p.clerks[0].deferred; len(kept) != 0 {
		t.Errorf("%v are remembered after the clerk was done with them", kept)
	}
}

func TestClerkTableDropsTheLongestSilent(t *testing.T) {
	p := newPrimary(DefaultLimits())
	for i := range uint64(maxClerks + 10) {
		p.expect(t, fromClerk("busy", 7, i+1, 0, ""), fmt.Sprint(2*i+1))
		p.expect(t, fromClerk(fmt.Sprint(i), 7, 1, 0, ""), fmt.Sprint(2*i+2))
	}
	if len(p.clerks) != maxClerks || p.LastSeq([]byte("10"), 7) != 0 || p.LastSeq([]byte("11"), 7) != 1 {
		t.Errorf("the table has %d rows, or the wrong ones", len(p.clerks))
	}
	p.expect(t, fromClerk("busy", 7, 1, 0, ""), ErrRepeated.Error())
}

func readOut(s statemachine.State, budget int) (records [][]byte) {
	defer s.Close()
	for more := true; more; {
		more = s.Next(budget, func(record []byte) { records = append(records, bytes.Clone(record)) })
	}
	return records
}

// smallIDs draws the ids that randomRequest names, in an order that follows from the log.
func (p *primary) smallIDs() func() uint64 {
	return func() uint64 {
		n := p.index % 4
		for p.sessions.byID[firstID+n] != nil {
			n++
		}
		return n
	}
}

func randomRequest(t *rapid.T) []byte {
	small := rapid.Uint64Range(0, 6)
	r := Request{
		Kind:  rapid.SampledFrom([]Kind{Once, Open, Once, Once, Plain, Close, Mark}).Draw(t, "kind"),
		Clerk: []byte(rapid.SampledFrom([]string{"", "", "n1", "n2"}).Draw(t, "clerk")),
		Boot:  small.Draw(t, "boot") / 4, Seq: small.Draw(t, "seq"), After: small.Draw(t, "after"),
		Session: small.Draw(t, "session"), Number: 1 + small.Draw(t, "number"), Acknowledged: small.Draw(t, "acknowledged") / 3,
		Op: []byte(rapid.SampledFrom([]string{"a", "", "wait", strings.Repeat("large", 32)}).Draw(t, "op")),
	}
	if rapid.Bool().Draw(t, "drawn id") {
		r.Session += firstID
	}
	return r.Append(nil)
}

// The original runs on while it is read out, and the copy must then follow it
// in every reply and eviction.
func TestRestoredMachineBehavesAsTheOriginal(t *testing.T) {
	limits := Limits{Sessions: 3, Replies: 3, SessionBytes: 200, TotalBytes: 260}
	rapid.Check(t, func(t *rapid.T) {
		requests := rapid.SliceOfN(rapid.Custom(randomRequest), 20, 60)
		original, restored := newPrimary(limits), newPrimary(limits)
		if rapid.Bool().Draw(t, "newest format") {
			original.raise()
		}
		original.random, restored.random = original.smallIDs(), restored.smallIDs()
		for _, r := range requests.Draw(t, "before") {
			original.order(r)
		}
		state, later := original.GetState(), requests.Draw(t, "after")
		restored.index = original.index
		var replies []string
		for _, r := range later {
			replies = append(replies, original.order(r))
		}
		if err := restored.SetState(new(statemachine.Call), slices.Values(readOut(state, rapid.IntRange(1, 99).Draw(t, "budget")))); err != nil {
			t.Fatal(err)
		}
		for i, r := range later {
			if got := restored.order(r); got != replies[i] {
				t.Fatalf("reply %d is %q, and was %q", i, got, replies[i])
			}
		}
		if got, want := readOut(restored.GetState(), 1), readOut(original.GetState(), 1); !reflect.DeepEqual(got, want) {
			t.Fatalf("the state is %q, and was %q", got, want)
		}
	})
}

func TestMalformedStateIsRefused(t *testing.T) {
	session, end, count := []byte{tagSession, 1, 1, 0}, []byte{tagEnd}, []byte("1")
	for name, records := range map[string][][]byte{
		"no end":                {session},
		"newer format":          {version.AppendMark(nil, version.Format+1), end, count},
		"unknown tag":           {{99}, end, count},
		"empty record":          {{}, end, count},
		"short record":          {session[:3], end, count},
		"repeated session":      {session, session, end, count},
		"reply with no session": {{tagReply, 1, 1}, end, count},
		"bad inner record":      {session, end, []byte("x")},
	} {
		if newPrimary(DefaultLimits()).SetState(new(statemachine.Call), slices.Values(records)) == nil {
			t.Errorf("%s: no error", name)
		}
	}
}

func FuzzRequest(f *testing.F) {
	for _, r := range []Request{once(1, 2, 1, "a"), fromClerk("n1", 1, 2, 1, "wait"), {Kind: Close, Session: 1}, {Kind: NoRoom + 1}} {
		f.Add(r.Append(nil))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		p := newPrimary(DefaultLimits())
		p.open(t)
		reply := p.order(input)
		var first, second Request
		switch {
		case version.Marked(input) > version.OldestFormat:
			if reply != "" || p.counter.count != 0 {
				t.Errorf("a mark got %q", reply)
			}
		case !first.Decode(input):
			if reply != ErrMalformed.Error() || p.counter.count != 0 {
				t.Errorf("a malformed request got %q", reply)
			}
		case !second.Decode(first.Append(nil)) || !bytes.Equal(first.Append(nil), second.Append(nil)):
			t.Errorf("%+v came back as %+v", first, second)
		}
	})
}
