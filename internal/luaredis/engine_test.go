package luaredis

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copsedb/copse/internal/reply"
)

func expect(t *testing.T, e *Engine, script, want string) {
	t.Helper()
	if got := eval(e, request(&testHost{}, false), script); !strings.Contains(got, want) {
		t.Errorf("%.200s\n got %.200q\nwant %q", script, got, want)
	}
}

// These differ in 7.0, or depend on the host, so they cannot be recorded.
func TestBeyondTheRecording(t *testing.T) {
	e := New(Options{Version: "7.2.4"})
	for script, want := range map[string]string{
		`return redis.call('echo', 0.1)`:                  "\n0.1\r",
		`return redis.call('echo', 1e18)`:                 "\n1000000000000000000\r",
		`return {double = 0.1}`:                           "\n0.1\r",
		`error({})`:                                       "-ERR unknown error script: ",
		`return type(os.clock())`:                         "number",
		`return redis.REDIS_VERSION_NUM`:                  ":459268\r",
		`return tostring(redis.acl_check_cmd('set', 1))`:  "false",
		`return tostring(redis.acl_check_cmd('get', 1))`:  "true",
		`redis.set_repl()`:                                "requires one argument",
		`return string.dump(function() end)`:              "unable to dump",
		`local t = {} t[1] = t return redis.log(1, t, t)`: "$-1",
	} {
		expect(t, e, script, want)
	}
	host := &testHost{}
	if eval(e, Request{Host: host}, `redis.log(redis.LOG_WARNING, 'a', 1)`); !slices.Equal(host.logs, []string{"3 a 1"}) {
		t.Errorf("logged %q", host.logs)
	}
}

func TestNothingLeaksToTheNextScript(t *testing.T) {
	const probe = `return cjson.encode({math.random(), 1/3, KEYS, collectgarbage('setpause', 1)})`
	want := eval(New(Options{}), request(&testHost{}, false), probe)
	e := New(Options{})
	expect(t, e, `math.randomseed(5) cjson.encode_number_precision(2) KEYS[3] = 1 collectgarbage('setpause', 7) redis.setresp(3) return 1`, ":1")
	expect(t, e, probe, want)
	expect(t, e, `return false`, "$-1")
}

func TestDeepRecursionIsAnError(t *testing.T) {
	e := New(Options{})
	for script, want := range map[string]string{
		`local t = setmetatable({}, {__index = function(t, k) return t[k] end}) return t.x`:      "C stack overflow",
		`local function f() return coroutine.wrap(f)() end f()`:                                  "C stack overflow",
		`local function f() f() end return select(2, xpcall(f, f))`:                              "error in error handling",
		`return string.rep('a', 1e5):find(string.rep('a?', 1e5))`:                                "pattern too complex",
		`return select(2, loadstring('return a' .. string.rep('+a', 1e5)))`:                      "too many syntax levels",
		`return select(2, loadstring('return a' .. string.rep('()', 1e5)))`:                      "too many syntax levels",
		`return select(2, loadstring('f(' .. string.rep('1,', 300) .. '1)'))`:                    "too complex",
		`cjson.decode_max_depth(1e9) return cjson.decode(string.rep('[', 1e6))`:                  "too many nested",
		`cjson.encode_max_depth(1e9) local t = {} t[1] = t return cjson.encode(t)`:               "excessive nesting",
		`return cmsgpack.unpack(string.rep('\145', 1e6))`:                                        "stack overflow",
		`local t = {} t[1] = t return t`:                                                         "-ERR reached lua stack limit",
		`local function f(n) if n == 0 then return 'done' end return f(n - 1) end return f(1e5)`: "done",
	} {
		expect(t, e, script, want)
	}
}

func TestMemoryBudget(t *testing.T) {
	e := New(Options{MaxMemory: 2 << 20})
	for _, hog := range []string{
		`string.rep('x', 2^31 - 1)`,
		`local s = 'x' while true do s = s .. s end`,
		`local t = {} for i = 1, 1e9 do t[i] = i end`,
		`local t = {} for i = 1, 1e9 do t['k' .. i] = true end`,
		`local t while true do t = {t} end`,
		`local f while true do local g = f f = function() return g end end`,
		`local t = {} while true do t[#t + 1] = coroutine.create(function() end) end`,
		`local t = {} while true do t[#t + 1] = string.rep('x', 1e4):gmatch('.') end`,
		`local function f(...) f(...) end f(unpack({}, 1, 5000))`,
		`local s = string.rep('x', 1e4) s:gsub('.', s)`,
		`cjson.decode('[' .. string.rep('{},', 1e5) .. '1]')`,
		`loadstring(string.rep('a=1 ', 1e5))`,
		`load(function() return '          ' end)`,
		`local s, t = string.rep('x', 1e5), {} for i = 1, 99 do t[i] = s end redis.call(unpack(t))`,
		`coroutine.resume(coroutine.create(function() local t while true do t = {t} end end))`,
	} {
		expect(t, e, `pcall(function() `+hog+` end) return 'survived'`, string(ErrMemory))
	}
	expect(t, e, `local t = {1} for i = 1, 60 do t = {t, t} end return t`, string(ErrMemory))
	expect(t, e, `for i = 1, 1e5 do local t = {string.rep('x', 200) .. i, function() return i end} end return 'fine'`, "fine")
	expect(t, e, `local s, t = string.rep('x', 1e6), {} for i = 1, 1e4 do t[i] = s end collectgarbage() for i = 1, 99 do s:sub(1, 1e5) end return 'fine'`, "fine")
}

func TestPollStopsEverything(t *testing.T) {
	e, stop := New(Options{}), errors.New("stopped")
	for _, spin := range []string{
		`while true do end`,
		`local function f() return f() end f()`,
		`while true do pcall(function() while true do end end) end`,
		`xpcall(error, function() while true do end end)`,
		`coroutine.resume(coroutine.create(function() repeat until false end))`,
		`string.rep('a', 99):find(string.rep('a*', 30) .. 'b')`,
		`string.rep('abc', 2e7)`,
		`table.insert({}, -2^31, 1)`,
		`local t = {string.rep('ba', 3500):byte(1, -1)} table.sort(t) table.sort(t) table.sort(t)`,
		`local t = {1} for i = 1, 60 do t = {t, t} end cjson.encode(t)`,
		`while true do redis.call('ping') end`,
	} {
		polls := 0
		host := &testHost{poll: func() error {
			if polls++; polls == 50 {
				return stop
			}
			return nil
		}}
		s, err := e.Compile(nil, []byte(`pcall(function() `+spin+` end)`))
		must(t, err)
		if out, err := e.Run([]byte("kept"), s, Request{Host: host}); !errors.Is(err, stop) || string(out) != "kept" {
			t.Errorf("%s: %q, %v", spin, out, err)
		}
		expect(t, e, `return coroutine.wrap(function() coroutine.yield('sound') end)()`, "sound")
	}
}

func TestPollMayYieldToTheCaller(t *testing.T) {
	e := New(Options{})
	var got string
	next, stop := iter.Pull(func(yield func(struct{}) bool) {
		host := &testHost{poll: func() error { yield(struct{}{}); return nil }}
		got = eval(e, Request{Host: host}, `return coroutine.wrap(function() local n = 0 for i = 1, 1e5 do n = n + i end return n end)()`)
	})
	defer stop()
	pauses := 0
	for _, paused := next(); paused; _, paused = next() {
		pauses++
		expect(t, e, `return 1`, string(ErrBusy))
	}
	if got != ":5000050000\r\n" || pauses < 10 {
		t.Errorf("%q after %d pauses", got, pauses)
	}
}

func TestScriptCacheIsBounded(t *testing.T) {
	e := New(Options{CacheSize: 8 << 10})
	var scripts []*Script
	for i := range 500 {
		s, err := e.Compile(nil, fmt.Appendf(nil, "#!lua flags=no-writes,allow-stale\nreturn %d", i))
		must(t, err)
		if scripts = append(scripts, s); e.Cached([]byte(s.SHA)) != s || s.Flags != NoWrites|AllowStale || !s.HasShebang {
			t.Fatalf("script %d is %+v", i, s)
		}
	}
	if n := len(e.scripts.bySHA); n > 32 || n != len(e.scripts.bySource) {
		t.Errorf("%d scripts are cached", n)
	}
	e.FlushScripts()
	if out, err := e.Run(nil, scripts[7], Request{Host: &testHost{}}); string(out) != ":7\r\n" {
		t.Errorf("an evicted script gave %q, %v", out, err)
	}
}

func TestLibraries(t *testing.T) {
	e := New(Options{})
	load := func(name, function string) *Library {
		lib, err := e.LoadLibrary(nil, fmt.Appendf(nil, "#!lua name=%s\nredis.register_function{function_name='%s', description='d', flags={'no-writes'}, callback=function() end}", name, function), 0)
		must(t, err)
		return lib
	}
	must(t, e.Install(load("b", "Get"), false))
	must(t, e.Install(load("a", "put"), false))
	if f := e.Function([]byte("gET")); f.Name != "Get" || f.Description != "d" || !slices.Equal(f.Flags.Names(), []string{"no-writes"}) {
		t.Errorf("found %+v", f)
	}
	_, timeout := e.LoadLibrary(nil, []byte("#!lua name=c\nwhile true do end"), time.Millisecond)
	for want, err := range map[Error]error{
		"ERR Library 'a' already exists":  e.Install(load("a", "other"), false),
		"ERR Function get already exists": e.Install(load("a", "get"), true),
		errLoadTimeout:                    timeout,
	} {
		if !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	must(t, e.Install(load("a", "other"), true))
	if e.Function([]byte("put")) != nil || e.Libraries()[0].Name != "a" || !e.DeleteLibrary("b") || e.DeleteLibrary("b") || len(e.Libraries()) != 1 {
		t.Errorf("left %+v", e.Libraries())
	}
}

func FuzzScript(f *testing.F) {
	for _, script := range readScripts(f) {
		f.Add(script)
	}
	e := New(Options{MaxMemory: 4 << 20})
	f.Fuzz(func(t *testing.T, script string) {
		polls := 0
		host := &testHost{poll: func() error {
			if polls++; polls > 50 {
				return Error("ERR stopped")
			}
			return nil
		}}
		if out := eval(e, request(host, false), "\n"+script); !strings.HasSuffix(out, "\r\n") {
			t.Errorf("replied %q", out)
		}
		expect(t, e, `return #KEYS + ('x'):len()`, ":3\r\n")
	})
}

func TestArgumentsStartAfresh(t *testing.T) {
	e := New(Options{})
	expect(t, e, `KEYS.x, ARGV[1] = 1 for i = 1, 900 do KEYS[i] = i end setmetatable(ARGV, {__index = KEYS}) return ARGV[9]`, ":9\r\n")
	expect(t, e, `local n = 0 for _ in pairs(KEYS) do n = n + 1 end return {n, #KEYS, type(ARGV[1]), type(getmetatable(ARGV))}`,
		"*4\r\n:2\r\n:2\r\n$6\r\nstring\r\n$3\r\nnil\r\n")
}

func BenchmarkRun(b *testing.B) {
	host := &testHost{call: func(dst []byte, args [][]byte, _ bool) []byte {
		if string(args[0]) == "get" {
			return reply.BulkString(dst, "a")
		}
		return reply.Int(dst, 1)
	}}
	for name, script := range map[string]string{
		"unlock":    `if redis.call('get', KEYS[1]) == ARGV[1] then return redis.call('del', KEYS[1]) end return 0`,
		"ratelimit": `local n = redis.call('incr', KEYS[1]) if n == 1 then redis.call('pexpire', KEYS[1], 1000) end return n <= tonumber(ARGV[2])`,
		"json":      `return cjson.encode(cjson.decode('{"id":12,"name":"job","args":[1,2,3]}'))`,
		"fib20":     `local function fib(n) if n < 2 then return n end return fib(n - 1) + fib(n - 2) end return fib(20)`,
	} {
		b.Run(name, func(b *testing.B) {
			e, r := New(Options{}), request(host, false)
			s, err := e.Compile(nil, []byte(script))
			must(b, err)
			var out []byte
			for b.ReportAllocs(); b.Loop(); {
				if out, err = e.Run(out[:0], s, r); err != nil || out[0] == '-' {
					b.Fatal(string(out), err)
				}
			}
		})
	}
}
