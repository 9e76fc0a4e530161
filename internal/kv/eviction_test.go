package kv_test

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/kv/internal/kvtest"
	"github.com/copsedb/copse/statemachine"
)

const oom = "-" + command.ErrOOM

func policies() []string {
	return strings.Fields("allkeys-lru allkeys-lfu allkeys-random volatile-lru volatile-lfu volatile-random volatile-ttl")
}

func (p *pair) limit(bytes int64, policy string) {
	p.t.Helper()
	p.expect(kv.AppendSetSettings(nil, [][2]string{{"maxmemory", fmt.Sprint(bytes)}, {"maxmemory-policy", policy}}), "+OK")
}

func (p *pair) used() int64 { return p.primary.Stats().Bytes }

// fill sets the keys prefix0, prefix1 and so on.
func (p *pair) fill(prefix string, n, size int, options ...string) {
	p.t.Helper()
	value := strings.Repeat("v", size)
	for i := range n {
		p.expect(kvtest.Op(0, false, append([]string{"set", prefix + strconv.Itoa(i), value}, options...)...), "+OK")
	}
}

// read runs a command on the primary alone.
func (p *pair) read(op []byte) string {
	p.t.Helper()
	call := statemachine.Call{Index: p.index, UnixMilli: p.wall}
	if _, ok := p.primary.Read(&call, op); !ok {
		p.t.Fatalf("%q is no read", op)
	}
	return strings.TrimSpace(string(call.Reply))
}

func (p *pair) left(prefix string, n int) (count int) {
	for i := range n {
		if p.read(opOf(0, "exists "+prefix+strconv.Itoa(i))) == ":1" {
			count++
		}
	}
	return count
}

func TestReplicasAgreeUnderEviction(t *testing.T) {
	const limit, largest = 200_000, 9000
	for _, policy := range policies() {
		t.Run(policy, func(t *testing.T) {
			p, random := newPair(t), rand.New(rand.NewPCG(1, 2))
			p.limit(limit, policy)
			for i := range 3000 {
				db, key := random.IntN(3), strconv.Itoa(random.IntN(400))
				value, ttl := strings.Repeat("v", random.IntN(random.IntN(largest)+1)), strconv.Itoa(1+random.IntN(60_000))
				expire := kvtest.Op(db, false, "pexpire", "l"+key, ttl)
				ops := [][]byte{
					kvtest.Op(db, false, "set", key, value, "px", ttl),
					execOf(nil, kvtest.Op(db, false, "rpush", "l"+key, value), expire, opOf(db, "memory usage l"+key)),
					kvtest.Op(db, false, "eval", "return redis.call('set', KEYS[1], ARGV[1], 'px', ARGV[2])", "1", key, value, ttl),
					execOf(nil, opOf(db, "object idletime "+key), opOf(db, "object freq "+key), opOf(db, "del x")),
					opOf(db, "swapdb 0 1"),
				}
				if reply := p.apply(ops[random.IntN(len(ops))]); reply[0] == '-' || reply == deferred {
					t.Fatalf("step %d: %s", i, reply)
				}
				if p.used() > limit+2*largest {
					t.Fatalf("step %d: %d bytes are used", i, p.used())
				}
				p.wall += 20
				p.primary.Read(&statemachine.Call{UnixMilli: p.wall + 5000}, opOf(db, "get "+key))
				if i%1000 == 999 {
					if p.primary.Stats().Evicted == 0 {
						t.Fatal("nothing was evicted")
					}
					p.reload()
				}
			}
		})
	}
}

func TestPoliciesKeepWhatTheyShould(t *testing.T) {
	const each = 1000
	for _, policy := range policies() {
		t.Run(policy, func(t *testing.T) {
			p := newPair(t)
			p.limit(1<<30, policy)
			p.fill("kept", each, 100, "ex", "9000")
			p.fill("cold", each, 100, "ex", "1000")
			volatile := strings.HasPrefix(policy, "volatile")
			if volatile {
				p.fill("lasting", each, 100)
			}
			p.wall += 10_000
			for i := range each {
				p.read(opOf(0, fmt.Sprint("get kept", i)))
			}
			p.wall += 10_000
			p.limit(p.used()-each/2*172, policy)
			for p.tick() {
			}
			kept, cold := p.left("kept", each), p.left("cold", each)
			low, high := each*95/100, each
			if strings.HasSuffix(policy, "random") {
				low, high = each*70/100, each*80/100
			}
			if kept < low || kept > high || kept+cold != each*3/2 || volatile && p.left("lasting", each) != each {
				t.Errorf("%d wanted keys, %d others and %d without a deadline are left", kept, cold, p.left("lasting", each))
			}
		})
	}
}

func TestAVolatilePolicyRunsOut(t *testing.T) {
	p := newPair(t)
	p.fill("lasting", 10, 100)
	limit := p.used() - 1
	p.fill("brief", 10, 100, "ex", "100")
	p.limit(limit, "volatile-lru")
	p.run("set k v", oom)
	if p.left("brief", 10) != 0 || p.left("lasting", 10) != 10 || p.tick() {
		t.Fatal("the keys with a deadline, and only those, should have gone at once")
	}
	p.run("del lasting0", ":1")
	p.run("set k v", "+OK")
	p.reload()
}

func TestLoweringTheLimitEvictsInSteps(t *testing.T) {
	p := newPair(t)
	p.fill("k", 30_000, 10)
	start := p.used()
	p.limit(start/10, "allkeys-lru")
	p.fill("during", 50, 5000)
	if used := p.used(); used > start+6000 || used < start*9/10 {
		t.Fatalf("writes took the memory from %d to %d bytes", start, used)
	}
	steps := 0
	for before := p.primary.Stats().Evicted; p.tick(); steps++ {
		after := p.primary.Stats().Evicted
		if after-before > 4096 {
			t.Fatalf("one entry evicted %d keys", after-before)
		}
		before = after
	}
	if used := p.used(); steps < 5 || used > start/10 || used < start/10-6000 {
		t.Fatalf("%d steps left %d bytes of %d", steps, used, start)
	}
	p.reload()
}

func TestAWriteWaitsForTheRoomThatAnotherTook(t *testing.T) {
	p := newPair(t)
	p.fill("k", 30_000, 10)
	limit := p.used()
	p.limit(limit, "allkeys-lru")
	p.wall += 5000
	p.fill("large", 1, int(limit)*3/4)
	p.run("set k v", deferred)
	p.expect(evalOf("return redis.call('set', 'k', 'v')"), deferred)
	p.run("del k", ":0")
	for p.apply(opOf(0, "set k v")) == deferred {
	}
	if p.used() > limit+100 || p.left("large", 1) != 1 || p.read(opOf(0, "exists k")) != ":1" {
		t.Fatalf("%d bytes are used of %d", p.used(), limit)
	}
	p.reload()
}

func TestEvictionSparesLeasedKeys(t *testing.T) {
	for _, policy := range policies() {
		p := newPair(t)
		p.fill("leased", 5, 100, "ex", "100")
		p.fill("free", 50, 100, "ex", "200")
		for i := range 5 {
			p.grant(0, fmt.Sprint("leased", i), 1000)
		}
		p.limit(1, policy)
		for range 5 {
			p.tick()
		}
		p.run("set k v", oom)
		if p.left("leased", 5) != 5 || p.left("free", 50) != 0 {
			t.Fatalf("%s leaves %d leased keys and %d others", policy, p.left("leased", 5), p.left("free", 50))
		}
		for p.elapsed += 2 * time.Second; p.tick(); {
		}
		p.run("dbsize", ":0")
		p.reload()
	}
}

func TestEvictionBreaksAWatchInTheSameEntry(t *testing.T) {
	p := newPair(t)
	p.fill("k", 1, 1000)
	watches := []kv.Watch{{Key: []byte("k0"), Version: p.index}}
	p.limit(p.used()-1, "allkeys-random")
	p.expect(execOf(watches, opOf(0, "set other 1")), "*-1")
}

func TestARefusedWriteIsNotLogged(t *testing.T) {
	p := newPair(t)
	p.limit(1, "noeviction")
	op := kvtest.Op(0, false, "set", "k", strings.Repeat("v", 1000))
	if entry := p.primary.Prepare(&statemachine.Call{Index: p.index + 1}, nil, op); len(entry) > 8 {
		t.Errorf("the entry has %d bytes", len(entry))
	}
	p.expect(execOf(nil, opOf(0, "del k"), op), "-EXECABORT Transaction discarded because of: "+command.ErrOOM)
	p.expect(execOf(nil, opOf(0, "del k")), "*1 :0")
	p.expect((&kv.Origin{Try: kv.TryNow}).Append(nil, opOf(0, "blmove a b left left 0")), oom)
}

func TestEvictionEntriesArePinned(t *testing.T) {
	for entry, want := range map[string]string{
		"\x04\x03\x00\x01k\x20\x06dbsize": ":0",
		"\x04\x03\x10\x01k\x20\x06dbsize": "-ERR malformed operation",
		"\x04\x03\x00\x02k\x20\x06dbsize": "-ERR malformed operation",
		"\x04\x09":                        "-ERR malformed operation",
		"\x05\x01":                        oom,
		"\x05\x03":                        "",
		"\x05":                            "-ERR malformed operation",
	} {
		p := newPair(t)
		p.run("set k v", "+OK")
		call := statemachine.Call{Index: p.index + 1}
		p.primary.Apply(&call, []byte(entry))
		if got := strings.TrimSpace(string(call.Reply)); got != want || (p.primary.Stats().Evicted == 1) != (want == ":0") {
			t.Errorf("%q: got %q, want %q", entry, got, want)
		}
	}
}

func TestUsesAreNoted(t *testing.T) {
	p := newPair(t)
	expect := func(line, want string) {
		t.Helper()
		if got := p.read(opOf(0, line)); got != want {
			t.Fatalf("%s: got %q, want %q", line, got, want)
		}
	}
	untouched := func(line string) { p.read((&kv.Origin{NoTouch: true}).Append(nil, opOf(0, line))) }
	p.run("set k v", "+OK")
	p.wall += 7000
	for _, line := range []string{"exists k", "type k", "ttl k", "object encoding k", "memory usage k", "scan 0"} {
		p.read(opOf(0, line))
	}
	untouched("get k")
	expect("object idletime k", ":7")
	untouched("touch k")
	expect("object idletime k", ":0")
	p.wall -= 5000 // as on a node whose clock is behind
	expect("object idletime k", ":0")

	p.expect(kv.AppendSetSettings(nil, [][2]string{{"maxmemory-policy", "allkeys-lfu"}, {"lfu-log-factor", "0"}}), "+OK")
	p.run("set n 1", "+OK")
	expect("object freq n", ":5")
	p.run("incr n", ":2")
	p.run("set n "+strings.Repeat("v", 100), "+OK")
	p.expect(execOf(nil, opOf(0, "strlen n"), opOf(0, "strlen n")), "*2 :100 :100")
	expect("object freq n", ":9")
	p.wall += 3 * 60_000
	expect("object freq n", ":6")
	p.run("rename n m", "+OK")
	expect("object freq m", ":7")
	for range 300 {
		p.read(opOf(0, "get m"))
	}
	expect("object freq m", ":255")
	p.primary.Offers(0, []byte("m"), command.CatList) // a look on behalf of blocked clients
	expect("object freq m", ":255")

	p.expect(kv.AppendSetSettings(nil, [][2]string{{"lfu-log-factor", ""}}), "+OK")
	for range 1000 {
		p.read(opOf(0, "get k"))
	}
	if n, _ := strconv.Atoi(p.read(opOf(0, "object freq k"))[1:]); n < 12 || n > 28 {
		t.Errorf("a thousand uses count as %d", n)
	}
}

func TestCompactionClosesGapsAndChangesNothing(t *testing.T) {
	const keys = 20_000
	p := newPair(t)
	p.fill("k", keys, 500, "ex", "100")
	p.run("rpush list "+strings.Repeat("element ", 3000), ":3000")
	p.run("set "+strings.Repeat("long", 2000)+" v", "+OK")
	for i := range keys {
		if i%10 != 0 {
			p.run(fmt.Sprint("del k", i), ":1")
		}
	}
	spare := func() int64 { return p.primary.Stats().SpareBytes }
	want, used, before := kvtest.Records(p.primary), p.used(), spare()
	var got []string
	state := p.primary.GetState()
	for state.Next(10_000, func(record []byte) { got = append(got, string(record)) }) {
		p.primary.Compact()
	}
	state.Close()
	if !kvtest.SameRecords(got, want) || p.used() != used || before < 8<<20 || spare() > 200<<10 {
		t.Fatalf("gaps of %d bytes are now %d, and %d bytes of data %d", before, spare(), used, p.used())
	}

	// Under a limit, entries see to it on every replica.
	p.limit(1<<30, "noeviction")
	p.run("del none", ":0")
	p.run("del none", ":0")
	if after := p.backup.Stats().SpareBytes; after > 3<<20 {
		t.Fatalf("the backup has gaps of %d bytes", after)
	}
	for p.wall += 200_000; p.tick(); {
	}
	p.run("dbsize", ":2")
	p.reload()
}

func TestASnapshotKeepsUpWithAFlood(t *testing.T) {
	const keys, size = 12_000, 2000
	p := newPair(t)
	p.fill("k", keys, size)
	state, emitted := p.primary.GetState(), 0
	defer state.Close()
	for i := range keys {
		if p.run(fmt.Sprint("del k", i), ":1"); i%250 == 249 {
			state.Next(1000, func(record []byte) { emitted += len(record) })
		}
	}
	if behind := keys*size - emitted; behind > 4<<20 {
		t.Errorf("the snapshot keeps %d bytes alive", behind)
	}
}
