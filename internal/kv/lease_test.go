package kv_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/kv/internal/kvtest"
	"github.com/copsedb/copse/internal/kv/internal/lease"
	"github.com/copsedb/copse/statemachine"
)

// pair is a primary, and a backup whose monotonic clock is of no use at all.
type pair struct {
	t               *testing.T
	primary, backup *kv.Store
	index           uint64
	wall            int64
	elapsed         time.Duration

	// What the last entry did on the primary.
	deferral statemachine.Deferral
	revoked  []uint64
	woken    []uint64
}

func newPair(t *testing.T) *pair {
	return &pair{t: t, primary: kv.New(), backup: kv.New(), wall: 1_000_000}
}

const owner = 5

var holder = kv.Holder{Server: 7, Conn: 9}

func (p *pair) Emit(message []byte) {
	var e kv.Effect
	if !e.Decode(message) {
		p.t.Fatalf("malformed effect %q", message)
	}
	if e.Kind == kv.LeaseRevoked && e.Holder == holder {
		p.revoked = append(p.revoked, e.Lease)
	}
}

func (p *pair) Wake(token uint64) { p.woken = append(p.woken, token) }

const deferred = "deferred"

// apply orders op, and returns its reply with spaces for line ends.
func (p *pair) apply(op []byte) string {
	p.t.Helper()
	p.index++
	p.revoked, p.woken = nil, nil
	call := statemachine.Call{Index: p.index, UnixMilli: p.wall, Elapsed: p.elapsed}
	entry := p.primary.Prepare(&call, nil, op)
	call.Effects = p
	p.primary.Apply(&call, entry)
	other := statemachine.Call{Index: p.index, UnixMilli: p.wall, Elapsed: time.Duration(p.index) * time.Hour}
	p.backup.Apply(&other, entry)
	if string(call.Reply) != string(other.Reply) || call.Deferral.Token != other.Deferral.Token {
		p.t.Fatalf("%q: %q, %v, but on the backup %q, %v", op, call.Reply, call.Deferral, other.Reply, other.Deferral)
	}
	if p.deferral = call.Deferral; p.deferral != (statemachine.Deferral{}) {
		return deferred + string(call.Reply)
	}
	return strings.Join(strings.Fields(string(call.Reply)), " ")
}

func opOf(db int, line string) []byte { return kvtest.Op(db, false, strings.Fields(line)...) }

func execOf(watches []kv.Watch, ops ...[]byte) []byte {
	var queue []byte
	for _, op := range ops {
		queue = kv.AppendQueued(queue, op)
	}
	return kv.AppendExec(nil, false, watches, queue)
}

func (p *pair) expect(op []byte, want string) {
	p.t.Helper()
	if got := p.apply(op); got != want {
		p.t.Fatalf("%q: got %q, want %q", op, got, want)
	}
}

func (p *pair) run(line, want string) { p.t.Helper(); p.expect(opOf(0, line), want) }

// lease asks for a second, and returns the milliseconds granted and the id.
func (p *pair) lease(db int, key string) (millis int, id uint64) {
	p.t.Helper()
	fields := strings.Fields(p.apply(kv.AppendLeaseGet(nil, db, false, []byte(key), time.Second, owner, holder)))
	if _, err := fmt.Sscanf(strings.Join(fields[len(fields)-2:], " "), ":%d :%d", &millis, &id); err != nil {
		p.t.Fatalf("leasing %.20s: %q", key, fields)
	}
	return millis, id
}

func (p *pair) grant(db int, key string, want int) (id uint64) {
	p.t.Helper()
	millis, id := p.lease(db, key)
	if millis != want || (id == 0) != (want == 0) {
		p.t.Fatalf("leasing %.20s: %d ms with id %d, want %d ms", key, millis, id, want)
	}
	return id
}

func (p *pair) release(key string, id uint64, want string) {
	p.t.Helper()
	p.expect(kv.AppendLeaseRelease(nil, []byte(key), owner, id), want)
}

func (p *pair) tick() bool {
	op := p.primary.Tick(&statemachine.Call{UnixMilli: p.wall, Elapsed: p.elapsed}, nil)
	if len(op) > 0 {
		p.apply(op)
	}
	return len(op) > 0
}

// reload checks that the replicas agree, and makes a primary of a snapshot.
func (p *pair) reload() {
	p.t.Helper()
	records := kvtest.Records(p.primary)
	if other := kvtest.Records(p.backup); !kvtest.SameRecords(records, other) {
		p.t.Fatalf("the replicas differ:\n%q\n%q", records, other)
	}
	p.primary, p.elapsed = kv.New(), 0
	if err := kvtest.Load(p.primary, records); err != nil {
		p.t.Fatal(err)
	}
}

func TestOnlyTheOwnerReleases(t *testing.T) {
	p := newPair(t)
	id := p.grant(0, "k", 1000)
	p.reload()
	p.expect(kv.AppendLeaseRelease(nil, []byte("k"), 0, id), ":0")
	p.run("set k new", deferred)
	p.release("k", id, ":1")
}

func TestWriteWaitsForEveryHolder(t *testing.T) {
	p := newPair(t)
	p.run("set k old", "+OK")
	first, second := p.grant(0, "k", 1000), p.grant(0, "k", 1000)
	p.run("set k new", deferred)
	token := p.deferral.Token
	if !slices.Equal(p.revoked, []uint64{first, second}) {
		t.Fatalf("revoked %v", p.revoked)
	}
	if p.run("del k", deferred); len(p.revoked) > 0 {
		t.Fatalf("revoked %v again", p.revoked)
	}
	p.run("get k", "$3 old")
	p.run("copy k other", ":1")
	p.expect(opOf(1, "set k elsewhere"), "+OK")
	p.expect(opOf(1, "flushdb"), "+OK")

	p.release("other", first, ":0")
	if p.release("k", first, ":1"); len(p.woken) > 0 {
		t.Fatal("a writer was woken while a lease was left")
	}
	p.release("k", first, ":0")
	if p.release("k", second, ":1"); !slices.Equal(p.woken, []uint64{token}) {
		t.Fatalf("woke %v, want %v", p.woken, token)
	}
	p.grant(0, "k", 0)
	p.run("set k new", "+OK")
	p.grant(0, "k", 0) // DEL has yet to come back
	p.run("del k", ":1")
	p.grant(0, "k", 1000)
	p.reload()
}

func TestLeaseRunsOutWithAMargin(t *testing.T) {
	p := newPair(t)
	p.grant(0, "k", 1000)
	p.elapsed = time.Second + time.Second/32
	if p.run("set k v", deferred); p.tick() {
		t.Fatal("a lease was ended within its margin")
	}
	p.elapsed++
	if !p.tick() || len(p.woken) != 1 || p.primary.Leases() != 0 || p.backup.Leases() != 0 {
		t.Fatalf("a tick woke %v and left %d leases", p.woken, p.primary.Leases())
	}
	p.run("set k v", "+OK")

	p.grant(0, "k", 1000)
	p.elapsed += 2 * time.Second
	p.run("set k w", "+OK") // with no tick
	p.reload()
}

func TestLoadedLeaseRunsInFull(t *testing.T) {
	p := newPair(t)
	id := p.grant(3, "k", 1000)
	p.elapsed = 999 * time.Millisecond
	p.reload()
	p.elapsed = time.Second
	if p.expect(opOf(3, "set k v"), deferred); !slices.Equal(p.revoked, []uint64{id}) {
		t.Fatalf("revoked %v", p.revoked)
	}
	p.elapsed = 2 * time.Second
	p.expect(opOf(3, "set k v"), "+OK")
	p.reload()
}

func TestSnapshotHoldsTheLeasesAtItsCapture(t *testing.T) {
	p := newPair(t)
	p.run("set a 1", "+OK")
	id := p.grant(0, "a", 1000)
	p.grant(0, "b", 1000)
	want := kvtest.Records(p.primary)
	state := p.primary.GetState()
	p.release("a", id, ":1")
	p.grant(0, "c", 1000)
	var got []string
	for state.Next(1, func(record []byte) { got = append(got, string(record)) }) {
	}
	if state.Close(); !kvtest.SameRecords(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
	for _, bad := range [][]string{{want[0], want[0]}, {want[0][:len(want[0])-1]}, {"\x40\x10" + want[0][2:]}} {
		if err := kvtest.Load(p.primary, bad); err == nil || p.primary.Leases() != 2 {
			t.Errorf("loading %q: %v, and %d leases are left", bad, err, p.primary.Leases())
		}
	}
}

func TestWaitingWriterStopsGrants(t *testing.T) {
	t.Run("on all its keys, until it is given up on", func(t *testing.T) {
		p := newPair(t)
		p.grant(0, "a", 1000)
		p.run("mset a 1 b 2", deferred)
		p.grant(0, "b", 0)
		p.grant(0, "c", 1000)
		p.elapsed = 1100 * time.Millisecond
		p.grant(0, "a", 0)
		p.elapsed = 2 * time.Second
		p.grant(0, "a", 1000)
	})
	t.Run("on its database", func(t *testing.T) {
		p := newPair(t)
		id := p.grant(0, "a", 1000)
		p.run("flushdb", deferred)
		token := p.deferral.Token
		p.grant(0, "b", 0)
		p.grant(1, "b", 1000)
		if p.release("a", id, ":1"); !slices.Equal(p.woken, []uint64{token}) {
			t.Fatalf("woke %v, want %v", p.woken, token)
		}
		p.run("flushdb", "+OK")
		p.grant(0, "b", 1000)
	})
	t.Run("for each client that sent the same command", func(t *testing.T) {
		p := newPair(t)
		id := p.grant(0, "n", 1000)
		p.run("incr n", deferred)
		p.run("incr n", deferred)
		p.release("n", id, ":1")
		p.run("incr n", ":1")
		p.grant(0, "n", 0)
		p.run("incr n", ":2")
		p.elapsed = 300 * time.Millisecond
		p.grant(0, "n", 1000)
	})
	t.Run("everywhere, if its keys are too many to note", func(t *testing.T) {
		p := newPair(t)
		p.grant(0, "a", 1000)
		p.run("del"+strings.Repeat(" a", 1<<16), deferred)
		p.grant(5, "b", 0)
		p.elapsed = 2 * time.Second
		p.grant(5, "b", 1000)
	})
}

func TestLeasedKeyOutlivesAClockStep(t *testing.T) {
	p := newPair(t)
	p.run("set k v px 330", "+OK")
	id := p.grant(0, "k", 320)
	p.wall += time.Hour.Milliseconds()
	p.tick()
	p.run("get k", "$1 v")
	p.run("keys *", "*1 $1 k")
	p.run("randomkey", "$1 k")
	p.run("pttl k", ":0")
	p.grant(0, "k", 0)
	p.release("k", id, ":1")
	p.tick()
	p.run("dbsize", ":0")
	p.reload()
}

func TestFullTableGrantsNothing(t *testing.T) {
	p := newPair(t)
	p.grant(0, strings.Repeat("k", lease.MaxBytes), 1000)
	p.grant(0, "k", 0)
	p.elapsed = time.Minute
	p.grant(0, "k", 1000)
}

func TestTransactionWaitsWhole(t *testing.T) {
	p := newPair(t)
	id := p.grant(2, "k", 1000)
	op := execOf(nil, opOf(0, "incr n"), opOf(2, "set k v"))
	p.expect(op, deferred)
	p.expect(execOf(nil, opOf(0, "get n"), opOf(2, "get k")), "*2 $-1 $-1")
	p.release("k", id, ":1")
	p.expect(op, "*2 :1 +OK")
	p.reload()
}
