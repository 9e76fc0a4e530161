package kv_test

import (
	"crypto/sha1"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/kv/internal/catalog"
	"github.com/copsedb/copse/internal/kv/internal/kvtest"
	"github.com/copsedb/copse/statemachine"
)

const (
	lockScript = `if redis.call('set', KEYS[1], ARGV[1], 'nx', 'px', 1000) then return 1 end
		if redis.call('get', KEYS[1]) == ARGV[1] then return redis.call('del', KEYS[1]) end return 0`
	library = "#!lua name=lib\nredis.register_function('bump', function(k) return redis.call('incr', k[1]) end)\n" +
		"redis.register_function{function_name='peek', flags={'no-writes'}, callback=function(k) return redis.call('get', k[1]) end}"
	killed = "-ERR Script killed by user with SCRIPT KILL...\r\n"
)

func shaOf(source string) string { return fmt.Sprintf("%x", sha1.Sum([]byte(source))) }

func evalOf(source string, keys ...string) []byte {
	return kvtest.Op(0, false, slices.Concat([]string{"eval", source, fmt.Sprint(len(keys))}, keys)...)
}

func requireSameState(t *testing.T, a, b *kv.Store) {
	t.Helper()
	if !kvtest.SameRecords(kvtest.Records(a), kvtest.Records(b)) {
		t.Fatalf("the states differ:\n%q\n%q", kvtest.Records(a), kvtest.Records(b))
	}
}

func TestJournalReplaysExactly(t *testing.T) {
	h := kvtest.New(t, kv.New)
	h.Do("function", "load", library)
	for i := range 60 {
		h.Now += 3
		h.Apply(evalOf(`for i = 1, 20 do redis.call('sadd', 's', math.random(1e6)) end
			redis.call('srandmember', 's')
			redis.call('rpush', 'picks', redis.call('spop', 's'), unpack(redis.call('spop', 's', 3)))
			redis.call('set', 'brief' .. math.random(9), 1, 'px', 2)
			redis.call('get', 'brief' .. math.random(9))
			redis.call('keys', 'brief1*')
			redis.call('select', 3)
			return redis.call('xadd', 'x', '*', 't', redis.call('time')[2])`))
		h.Apply(execOf(nil, opOf(0, "spop s"), opOf(2, "fcall bump 1 n"), evalOf(fmt.Sprint("return ", i)), opOf(0, "spop s")))
		h.Apply(execOf([]kv.Watch{{Key: []byte("brief2")}}, evalOf("return 1")))
	}
	h.Script("llen picks => :240\nexists x n => :0")
	h.DB = 2
	h.Script("fcall_ro peek 1 n => $2 60")
}

func TestScriptCommandsDrawDifferentNumbers(t *testing.T) {
	p := newPair(t)
	p.expect(evalOf(`for i = 1, 100 do redis.call('sadd', 's', i) end
		for i = 1, 100 do redis.call('sadd', 'seen', redis.call('srandmember', 's')) end
		return redis.call('scard', 'seen') > 40`), ":1")
}

// tape records effects, and wants them all.
type tape struct{ messages []string }

func (e *tape) Emit(message []byte)   { e.messages = append(e.messages, string(message)) }
func (*tape) Wake(uint64)             {}
func (*tape) Subscribers() uint64     { return 1 }
func (*tape) Watches([]byte) bool     { return true }
func (*tape) Awaits([]byte) bool      { return false }
func (*tape) Reads(kv.Holder, []byte) {}

func TestPrimaryAndBackupEmitTheSame(t *testing.T) {
	p := newPair(t)
	p.expect(kv.AppendSetSettings(nil, [][2]string{{"notify-keyspace-events", "AKE"}}), "+OK")
	p.run("set old 1 px 1", "+OK")
	origin := kv.Origin{Writer: holder, Audience: kv.Audience{{Topic: kv.Channel, Name: []byte("news"), Count: 3}}}
	op := origin.Append(nil, evalOf(`redis.call('get', 'old') redis.call('incr', 'n') redis.call('flushdb')
		return redis.call('publish', 'news', 'hello')`))
	var entry []byte
	var tapes [2]tape
	for i, s := range []*kv.Store{p.primary, p.backup} {
		s.Inform(&tapes[i])
		call := statemachine.Call{Index: p.index + 1, UnixMilli: p.wall + 5}
		if i == 0 {
			entry = s.Prepare(&call, nil, op)
		}
		call.Effects = &tapes[i]
		if s.Apply(&call, entry); string(call.Reply) != ":3\r\n" {
			t.Fatalf("got %q", call.Reply)
		}
	}
	// Each of two events is a change and two messages; then the flush and the PUBLISH.
	if len(tapes[0].messages) != 8 || !slices.Equal(tapes[0].messages, tapes[1].messages) {
		t.Fatalf("effects:\n%q\n%q", tapes[0].messages, tapes[1].messages)
	}
}

// slice calls Prepare for the pair's next entry.
func (p *pair) slice(op []byte, interrupted bool) (entry []byte, long statemachine.Long) {
	call := statemachine.Call{Index: p.index + 1, UnixMilli: p.wall, Elapsed: p.elapsed}
	call.Long.Interrupted = interrupted
	buffer := slices.Clone(op)
	entry = p.primary.Prepare(&call, nil, buffer)
	clear(buffer)
	return entry, call.Long
}

func (p *pair) place(entry []byte, want string) {
	p.t.Helper()
	p.index++
	for _, s := range []*kv.Store{p.primary, p.backup} {
		call := statemachine.Call{Index: p.index, UnixMilli: p.wall}
		if s.Apply(&call, entry); !strings.HasPrefix(string(call.Reply), want) {
			p.t.Fatalf("got %q, want %q", call.Reply, want)
		}
	}
}

func TestRunawayScript(t *testing.T) {
	for _, test := range []struct {
		op      []byte
		spoiled bool
		reply   string
	}{
		{evalOf("while true do pcall(redis.call, 'get', 'k') end"), false, killed},
		{evalOf("redis.call('set', 'k', 1) while true do end"), true, killed},
		{execOf(nil, opOf(0, "set k 1"), evalOf("while true do end"), opOf(0, "set j 1")), true, "-EXECABORT"},
	} {
		p := newPair(t)
		for _, overdue := range []bool{false, true} {
			if _, long := p.slice(test.op, false); long != (statemachine.Long{Unfinished: true, Overdue: overdue}) {
				t.Fatalf("%q after %v: %+v", test.op, p.elapsed, long)
			}
			p.elapsed += 5 * time.Second
		}
		entry, long := p.slice(test.op, true)
		if long.Unfinished || long.Spoiled != test.spoiled {
			t.Fatalf("%q, interrupted: %+v", test.op, long)
		}
		p.place(entry, test.reply)
		if requireSameState(t, p.backup, kv.New()); !test.spoiled {
			requireSameState(t, p.primary, p.backup)
		}
	}
}

func TestAnotherEntryTakesAnAbandonedIndex(t *testing.T) {
	p := newPair(t)
	p.slice(evalOf("while true do end"), false)
	p.slice(evalOf("while true do end"), true)
	p.primary, p.backup = p.backup, p.primary
	p.expect(evalOf("return redis.call('incr', 'n')"), ":1")
	requireSameState(t, p.primary, p.backup)
}

func TestEffectsHaveALimit(t *testing.T) {
	p := newPair(t)
	p.primary.LimitEffects(1000)
	entry, long := p.slice(evalOf("while true do redis.pcall('incr', 'n') end"), false)
	if long != (statemachine.Long{Spoiled: true}) {
		t.Fatalf("%+v", long)
	}
	p.place(entry, "-ERR the writes of the script exceed")
	requireSameState(t, p.backup, kv.New())
}

func TestScriptsHonourLeases(t *testing.T) {
	const write = "return redis.call('incr', 'k')"
	p := newPair(t)
	id := p.grant(0, "k", 1000)
	p.expect(evalOf(write, "k"), deferred)
	if !slices.Equal(p.revoked, []uint64{id}) {
		t.Fatalf("revoked %v", p.revoked)
	}
	p.release("k", id, ":1")
	p.expect(evalOf(write, "k"), ":1")

	p.grant(0, "k", 1000)
	p.expect(evalOf("redis.call('setnx', 'k', 0) return redis.call('get', 'k')"), "$1 1")
	for _, wait := range []time.Duration{time.Second, 100 * time.Millisecond} {
		if _, long := p.slice(evalOf(write), false); long != (statemachine.Long{Unfinished: true, Idle: true}) {
			t.Fatalf("after %v: %+v", p.elapsed, long)
		}
		p.elapsed += wait
	}
	p.expect(evalOf(write), ":2")
	requireSameState(t, p.primary, p.backup)

	// The wall clock steps past a leased key's deadline.
	p.run("pexpire k 5000", ":1")
	p.grant(0, "k", 1000)
	p.wall += 9000
	p.expect(evalOf("return redis.call('copy', 'k', 'copy')"), ":1")
	p.elapsed += 2 * time.Second
	p.expect(evalOf("return redis.call('exists', 'k')"), ":0")
	requireSameState(t, p.primary, p.backup)
}

func TestScriptsAsReads(t *testing.T) {
	const get, flagged = "return redis.call('get', 'k')", "#!lua flags=no-writes\nreturn redis.call('get', 'k')"
	p := newPair(t)
	read := func(version uint64, args ...string) {
		t.Helper()
		call, op := statemachine.Call{Index: p.index, UnixMilli: p.wall}, kvtest.Op(0, false, args...)
		if got, ok := p.backup.Read(&call, op); got != version || ok != (version != 0) || p.backup.Readable(&call, op) {
			t.Fatalf("%q: version %d (%v), want %d", args, got, ok, version)
		}
	}
	read(0, "eval_ro", get, "0") // EVALSHA_RO must know it afterwards
	for _, source := range []string{get, flagged, "while true do end"} {
		p.apply(kvtest.Op(0, false, "script", "load", source))
	}
	read(3, "evalsha_ro", shaOf("unknown"), "0")
	p.run("set k 1 px 10", "+OK")
	p.run("set other 1", "+OK")
	read(4, "eval_ro", get, "0")
	read(4, "evalsha", shaOf(flagged), "0")
	read(0, "evalsha", shaOf(get), "0")
	read(0, "eval_ro", "while true do end", "0")
	read(0, "script", "flush")
	p.wall += 20
	read(0, "eval_ro", get, "0")
}

func TestEvaluatedScriptsAreEvicted(t *testing.T) {
	p := newPair(t)
	p.apply(kvtest.Op(0, false, "script", "load", "return -1"))
	for i := range catalog.MaxEvaluated + 2 {
		if p.apply(evalOf(fmt.Sprint("return ", i))); i == 100 {
			p.run("evalsha "+shaOf("return 0")+" 0", ":0")
			p.reload()
		}
	}
	request := "script exists"
	for i := -1; i <= 3; i++ {
		request += " " + shaOf(fmt.Sprint("return ", i))
	}
	p.run(request, "*5 :1 :1 :0 :0 :1")
	requireSameState(t, p.primary, p.backup)
}

func TestVetoSeesTheUserAndEachCommand(t *testing.T) {
	p := newPair(t)
	p.primary.HookScripts(kv.ScriptHooks{Veto: func(user []byte, spec *command.Spec, args [][]byte, _ bool) string {
		if string(user) == "guest" && spec.Name == "set" && string(args[1]) == "secret" {
			return "ERR vetoed"
		}
		return ""
	}})
	op := evalOf(`return {redis.pcall('set', 'secret', 1), redis.call('set', 'k', 1), redis.acl_check_cmd('set', 'secret', 1)}`)
	p.expect((&kv.Origin{User: []byte("guest")}).Append(nil, op), "*3 -ERR vetoed +OK $-1")
	p.expect(op, "*3 +OK +OK :1")
	p.expect(evalOf("return redis.pcall('copse.settings.get')"), "-ERR Unknown Redis command called from script")
}

func TestExportHoldsTheLibraries(t *testing.T) {
	p := newPair(t)
	p.expect(kvtest.Op(0, false, "function", "load", library), "$3 lib")
	p.expect(evalOf("return 1"), ":1")
	var file strings.Builder
	err := kv.WriteRDB(&file, func(yield func([]byte) bool) {
		for _, record := range kvtest.Records(p.backup) {
			if !yield([]byte(record)) {
				return
			}
		}
	}, time.Now())
	if err != nil || !strings.Contains(file.String(), library) {
		t.Fatalf("got %q, %v", file.String(), err)
	}
}

func TestLoadedScriptAllocatesNothing(t *testing.T) {
	const limiter = "local n = redis.call('incr', KEYS[1]) if n == 1 then redis.call('pexpire', KEYS[1], ARGV[1]) end return n"
	s := kv.New()
	var call statemachine.Call
	var entry []byte
	order := func(op []byte) {
		call.Index, call.UnixMilli, call.Reply = call.Index+1, 1000, call.Reply[:0]
		entry = s.Prepare(&call, entry[:0], op)
		s.Apply(&call, entry)
	}
	order(kvtest.Op(0, false, "script", "load", limiter))
	op := kvtest.Op(0, false, "evalsha", shaOf(limiter), "1", "hits", "60000")
	if allocs := testing.AllocsPerRun(1000, func() { order(op) }); allocs != 0 || string(call.Reply) != ":1001\r\n" {
		t.Errorf("%v allocations a run, and then %q", allocs, call.Reply)
	}
	order(kvtest.Op(0, false, "script", "flush"))
	if order(op); !strings.HasPrefix(string(call.Reply), "-NOSCRIPT") {
		t.Errorf("after a flush: %q", call.Reply)
	}
}

func BenchmarkLockScript(b *testing.B) {
	s := kv.New()
	var call statemachine.Call
	var entry []byte
	order := func(op []byte) {
		call.Index, call.UnixMilli, call.Reply = call.Index+1, 1000, call.Reply[:0]
		entry = s.Prepare(&call, entry[:0], op)
		s.Apply(&call, entry)
	}
	order(kvtest.Op(0, false, "script", "load", lockScript))
	op := kvtest.Op(0, false, "evalsha", shaOf(lockScript), "1", "lock", "token")
	b.ReportAllocs()
	for b.Loop() {
		if order(op); string(call.Reply) != ":1\r\n" {
			b.Fatalf("got %q", call.Reply)
		}
	}
}
