package resp

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/copsedb/copse/internal/kv"
)

const bumpLibrary = `"#!lua name=lib\nredis.register_function('bump', function(k) return redis.call('incr', k[1]) end)"`

func TestScriptsAcrossAFailover(t *testing.T) {
	t.Parallel()
	primary, a, b := byRole(t, threeNodes(t))
	viaA, viaB := dial(t, a), dial(t, b)
	sha, id := viaA.do(`script load "redis.call('rpush', 'log', math.random(1e9)) return redis.call('incr', 'n')"`), viaA.openSession()
	viaA.script("function load " + bumpLibrary + " -> lib\nonce " + id + " 1 0 evalsha " + sha + " 0 -> :1")
	requireEqualReplicas(t, primary)

	const runs = 200
	for i := range runs {
		if viaB.send("evalsha " + sha + " 0"); i == runs/2 {
			crash(t, primary)
		}
	}
	for i := range runs {
		viaB.expect(fmt.Sprint(":", i+2))
	}
	viaB.script("once " + id + " 1 0 evalsha " + sha + ` 0 -> :1
		multi -> +OK
		fcall bump 1 n -> +QUEUED
		llen log -> +QUEUED
		once ` + id + " 2 0 exec -> *2 :202 :201")
	requireEqualReplicas(t, a)
}

func TestRunawayScriptOnThreeNodes(t *testing.T) {
	t.Parallel()
	primary, a, b := byRole(t, threeNodes(t))
	_, err := a.node.Write(t.Context(), kv.AppendSetSettings(nil, [][2]string{{"busy-reply-threshold", "100"}}))
	must(t, err)
	runner, killer, onPrimary := dial(t, a), dial(t, b), dial(t, primary)
	killer.script("script kill -> -NOTBUSY...\nset k old -> +OK")
	epoch := killer.info("copse_epoch")

	for _, prelude := range []string{"", "redis.call('set', 'k', 'new')"} {
		runner.send(`eval "` + prelude + ` while true do end" 0`)
		for _, c := range []*client{killer, onPrimary} {
			eventually(t, "the node is busy", func() bool { return c.do("ping") == "-"+errBusy })
			c.script("get k -> -BUSY...")
		}
		if prelude == "" {
			time.Sleep(1500 * time.Millisecond) // longer than a silent primary is put up with
		}
		killer.script("script kill -> +OK")
		runner.expect("-ERR Script killed by user with SCRIPT KILL...")
		for _, c := range []*client{runner, killer, onPrimary} {
			eventually(t, "the node is free", func() bool { return c.do("ping") == "+PONG" })
			c.script("get k -> old")
		}
		if now := killer.info("copse_epoch"); prelude == "" && now != epoch {
			t.Fatalf("the epoch went from %s to %s", epoch, now)
		}
	}
	runner.script(`eval "redis.call('set', 'k', 'new') return string.rep('x', 2^29)" 0 -> -ERR not enough memory...
		get k -> old
		eval "return redis.call('append', 'k', '!')" 0 -> :4`)
	onPrimary.script("get k -> old!")
}

func TestFunctionStatsShowsARunaway(t *testing.T) {
	s := serve(t, newPortable)
	runner, c := dial(t, s), dial(t, s)
	runner.script(`function load "#!lua name=lib\nredis.register_function('spin', function() while true do end end)" -> lib`)
	runner.send("fcall spin 0 x")
	eventually(t, "the function runs", func() bool {
		return strings.HasPrefix(c.do("function stats"), "*4 running_script *6 name spin command *4 fcall spin 0 x duration_ms")
	})
	c.script("function kill -> +OK")
	runner.expect("-ERR Script killed...")
}

func TestScriptWaitsOutALeaseThatItDidNotDeclare(t *testing.T) {
	t.Parallel()
	_, a, b := byRole(t, threeNodes(t))
	holder, writer := dial(t, a), dial(t, b)
	asked := time.Now()
	holder.script("lease get k 300 -> *3 $-1 :300 ...")
	writer.script(`eval "return redis.call('incr', 'k')" 0 -> :1`)
	if waited := time.Since(asked); waited < 300*time.Millisecond {
		t.Fatalf("the key changed after %v", waited)
	}
	requireEqualReplicas(t, a)
}

func TestScriptWakesAndPublishes(t *testing.T) {
	s := serve(t, newPortable)
	waiter, listener, c := dial(t, s), dial(t, s), dial(t, s)
	listener.script("subscribe news -> *3 subscribe news :1")
	waiter.send("blpop jobs 0")
	c.awaitInfo("blocked_clients", "1")
	c.script(`eval "redis.call('rpush', 'jobs', 'a') return {redis.call('publish', 'news', 'b'), redis.call('pubsub', 'numpat')}" 0 -> *2 :1 :0`)
	waiter.expect("*2 jobs a")
	listener.expect("*3 message news b")
}

func TestScriptsOfOnePipelineSeeDifferentTimes(t *testing.T) {
	t.Parallel()
	primary, backup, _ := byRole(t, threeNodes(t))
	const add = `eval "local t = redis.call('time') return redis.call('zadd', 'window', 0, t[1] .. '.' .. t[2])" 0`
	for _, s := range []*Server{primary, backup} {
		c := dial(t, s)
		c.send(slices.Repeat([]string{add}, 200)...)
		c.expect(slices.Repeat([]string{":1"}, 200)...)

		before := time.Now().UnixMicro()
		got, err := strconv.ParseInt(c.do(`eval "local t = redis.call('time') return t[1] * 1e6 + t[2]" 0`)[1:], 10, 64)
		if after := time.Now().UnixMicro(); err != nil || got < before || got > after {
			t.Errorf("TIME gave %d (%v) between %d and %d", got, err, before, after)
		}
		c.script(`eval "for i = 1, 1e6 do end redis.call('set', 'k', 1, 'px', 5000) local t = redis.call('time') ` +
			`return redis.call('pexpiretime', 'k') - t[1] * 1000 - math.floor(t[2] / 1000)" 0 -> :5000`)
	}
}
