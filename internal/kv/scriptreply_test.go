package kv_test

import (
	"strings"
	"testing"

	"github.com/copsedb/copse/internal/kv/internal/kvtest"
)

func TestScriptCannotPassForARefusal(t *testing.T) {
	p := newPair(t)
	p.expect(evalOf("return redis.error_reply('LOADING soon')"), "-ERR LOADING soon")
	p.expect(evalOf("return {err='NOSESSION'}"), "-ERR NOSESSION")
	p.expect(evalOf("return {err='LOADINGDOCK full'}"), "-LOADINGDOCK full")
	p.expect(execOf(nil, opOf(0, "incr n"), evalOf("return {err='UNCERTAIN x'}")), "*2 :1 -ERR UNCERTAIN x")
	p.apply(kvtest.Op(0, false, "function", "load",
		"#!lua name=lib\nredis.register_function('f', function() error({err='CLUSTERDOWN x'}) end)"))
	if got := p.apply(opOf(0, "fcall f 0")); !strings.HasPrefix(got, "-ERR CLUSTERDOWN x") {
		t.Fatalf("got %q", got)
	}
}

func TestLoggedReplyHasALimit(t *testing.T) {
	p := newPair(t)
	p.primary.LimitEffects(1000)
	p.run("set k "+strings.Repeat("x", 600), "+OK")
	entry, _ := p.slice(execOf(nil, evalOf("return 1"), opOf(0, "get k"), opOf(0, "get k")), false)
	p.place(entry, "-EXECABORT Transaction discarded because of: the reply exceeds")
}
