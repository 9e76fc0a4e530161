// Package migrate moves data between real Redis servers and Copse.
package migrate

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/wire"
)

func TestMain(m *testing.M) { harness.Main(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// run sends commands, one a line, and requires that none fails.
func run(t *testing.T, c *harness.Client, script string) {
	t.Helper()
	for line := range strings.Lines(strings.TrimSpace(script)) {
		if v := c.Call(strings.Fields(line)...); v.Kind == wire.Error {
			t.Fatalf("%.80s: %v", line, v)
		}
	}
}

func copse(t *testing.T, status int, want string, args ...string) {
	t.Helper()
	if output, got := harness.Copse(t, args...); got != status || !strings.Contains(output, want) {
		t.Fatalf("copse %v: status %d, want %d and %q in:\n%s", args, got, status, want, output)
	}
}

// fill gives a Redis server every encoding that it can write.
func fill(t *testing.T, s *harness.Server) {
	c := s.Connect(t)
	c.Expect("+OK", "DEBUG", "QUICKLIST-PACKED-THRESHOLD", "20000")
	c.Expect(`"lib"`, "FUNCTION", "LOAD", "#!lua name=lib\nredis.register_function('one', function() return 1 end)")
	c.Expect("+OK", "EVAL", `
		local r = redis.call
		local numbers = {0, 127, -1, 4095, -4096, 32767, -32768, 8388607, -8388608, 2147483647, '-9223372036854775808'}
		for i, n in ipairs(numbers) do
			r('set', 'number' .. i, n) r('rpush', 'numbers', n) r('sadd', 'intset', n) r('hset', 'small', n, n)
		end
		r('set', '', '') r('set', 'binary\0\255', '\r\n\0') r('set', 'lzf', string.rep('abc', 50000))
		r('set', 'ttl', 'v', 'pxat', '99999999999999') r('sadd', 'shorts', 1, -2) r('pexpireat', 'shorts', '99999999999998')
		r('zadd', 'scores', '-inf', 'a', 1.5, 'b', 3, 'c', 'inf', 'd')
		for _, n in ipairs{63, 64, 125, 126, 4095, 4096, 16377, 16378, 16379, 30000} do
			r('rpush', 'sizes', string.rep('x', n)) r('xadd', 'sized', n .. '-1', 'f', string.rep('x', n))
		end
		for i = 1, 3000 do
			local text = redis.sha1hex(i)
			r('rpush', 'list', text) r('sadd', 'set', text) r('hset', 'hash', text, i) r('zadd', 'zset', i / 4, text)
			r('xadd', 'stream', (i * 1000) .. '-' .. (i % 7), i % 5 == 0 and i or 'name', string.rep(text, 5), 7, i)
		end
		r('xgroup', 'create', 'stream', 'g', 0) r('xgroup', 'create', 'stream', 'idle', '$')
		r('xreadgroup', 'group', 'g', 'a', 'count', 3, 'streams', 'stream', '>')
		r('xreadgroup', 'group', 'g', 'b', 'count', 2, 'streams', 'stream', '>')
		r('xdel', 'stream', '2000-2') r('xgroup', 'create', 'empty', 'g', 0, 'mkstream')
		r('select', 15) r('hset', 'far', 'f', 'v')
		return redis.status_reply('OK')`, "0")
}

func startFilled(t *testing.T, args ...string) *harness.Server {
	redis := harness.StartRedis(t, append(args, "--enable-debug-command", "yes", "--repl-diskless-sync-delay", "0")...)
	fill(t, redis)
	return redis
}

// content describes every key and library of a server.
func content(t *testing.T, s *harness.Server) map[string]string {
	c, all := s.Connect(t), map[string]string{}
	if libraries := c.Call("FUNCTION", "LIST", "WITHCODE"); len(libraries.Items) > 0 {
		all["libraries"] = libraries.String()
	}
	for db := range 16 {
		c.Expect("+OK", "SELECT", fmt.Sprint(db))
		for _, item := range c.Call("KEYS", "*").Items {
			key := item.Text
			var parts []string
			switch typ := c.Call("TYPE", key).Text; typ {
			case "string":
				parts = []string{c.Call("GET", key).String()}
			case "list":
				parts = []string{c.Call("LRANGE", key, "0", "-1").String()}
			case "zset":
				parts = []string{c.Call("ZRANGE", key, "0", "-1", "WITHSCORES").String()}
			case "set":
				for _, member := range c.Call("SMEMBERS", key).Items {
					parts = append(parts, member.String())
				}
			case "hash":
				for pair := range slices.Chunk(c.Call("HGETALL", key).Items, 2) {
					parts = append(parts, fmt.Sprint(pair))
				}
			default:
				parts = []string{describe(c.Call("XINFO", "STREAM", key, "FULL", "COUNT", "0"))}
			}
			slices.Sort(parts)
			all[fmt.Sprintf("%d %q", db, key)] = fmt.Sprint(c.Call("PEXPIRETIME", key), parts)
		}
	}
	return all
}

// describe writes a reply of XINFO without the fields that servers may differ in.
func describe(v wire.Value) string {
	if !v.Kind.Aggregate() {
		return v.String()
	}
	var parts []string
	for i := 0; i < len(v.Items); i++ {
		if slices.Contains([]string{"radix-tree-keys", "radix-tree-nodes", "active-time", "seen-time"}, v.Items[i].Text) {
			i++
		} else {
			parts = append(parts, describe(v.Items[i]))
		}
	}
	return fmt.Sprint(parts)
}

func same(t *testing.T, want map[string]string, s *harness.Server) {
	t.Helper()
	got := content(t, s)
	for key, w := range want {
		g, at := got[key], 0
		for at < min(len(g), len(w)) && g[at] == w[at] {
			at++
		}
		if from := max(at-60, 0); g != w {
			t.Errorf("%s: key %s\n got %.200s\nwant %.200s", s.Name, key, g[from:], w[from:])
		}
	}
	if len(got) != len(want) || len(want) == 0 {
		t.Errorf("%s has %d keys, want %d", s.Name, len(got), len(want))
	}
}

// nodeOn prepares a lone node whose directory is a copy of another.
func nodeOn(t *testing.T, dir string, args ...string) *harness.Server {
	node := harness.NewNode(t, "n1", args...)
	must(t, os.CopyFS(node.Dir, os.DirFS(dir)))
	return node
}

// redisOn starts Redis on an RDB file.
func redisOn(t *testing.T, path string) *harness.Server {
	return harness.StartRedis(t, "--dir", filepath.Dir(path), "--dbfilename", filepath.Base(path), "--sanitize-dump-payload", "yes")
}
