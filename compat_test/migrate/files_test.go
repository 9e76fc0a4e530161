package migrate

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/wire"
)

func read(t *testing.T, path string) []byte {
	data, err := os.ReadFile(path)
	must(t, err)
	return data
}

func TestDumpAndRestoreBothWays(t *testing.T) {
	t.Parallel()
	redis, node := startFilled(t, "--sanitize-dump-payload", "yes"), harness.StartLone(t)
	run(t, redis.Connect(t), "SELECT 15\nFLUSHDB\nFUNCTION FLUSH")
	want := content(t, redis)
	for _, pair := range [][2]*harness.Server{{redis, node}, {node, redis}} {
		from, to := pair[0].Connect(t), pair[1].Connect(t)
		for _, key := range from.Call("KEYS", "*").Items {
			deadline := strings.Replace(from.Call("PEXPIRETIME", key.Text).Text, "-1", "0", 1)
			to.Expect("+OK", "RESTORE", key.Text, deadline, from.Call("DUMP", key.Text).Text, "REPLACE", "ABSTTL")
		}
		same(t, want, pair[1])
	}
}

func TestFirstStartAndTheWayBack(t *testing.T) {
	t.Parallel()
	redis := startFilled(t)
	run(t, redis.Connect(t), "SAVE")
	want, node := content(t, redis), nodeOn(t, redis.Dir)
	saved := filepath.Join(node.Dir, "dump.rdb")
	must(t, os.MkdirAll(filepath.Join(node.Dir, "copse-import", "log"), 0o700)) // as a crash leaves it
	must(t, os.WriteFile(filepath.Join(node.Dir, "copse-import", "voter"), []byte("torn"), 0o600))
	node.Start()
	same(t, want, node)

	run(t, node.Connect(t), "DEL lzf")
	delete(want, `0 "lzf"`)
	node.Kill()
	node.Start()
	same(t, want, node)
	if !bytes.Equal(read(t, saved), read(t, filepath.Join(redis.Dir, "dump.rdb"))) {
		t.Error("the import changed dump.rdb")
	}

	exported, fetched := filepath.Join(harness.Dir(t), "a.rdb"), filepath.Join(harness.Dir(t), "b.rdb")
	copse(t, 0, "Wrote", "export", exported, "--addr", node.Addr)
	cli := harness.NewProcess(t, "redis-cli", harness.Need(t, "redis-cli"), "-u", "redis://"+node.Addr, "--rdb", fetched)
	if output, status := cli.Run(); status != 0 {
		t.Fatal(output)
	}
	run(t, node.Connect(t), "SAVE\nBGSAVE\nBGREWRITEAOF")
	harness.Await(t, "three saves", func() bool { return node.Info()["rdb_saves"] == "3" })
	for _, path := range []string{exported, fetched, saved} {
		same(t, want, redisOn(t, path))
		if info, err := os.Stat(path); err != nil || path != fetched && info.Mode().Perm() != 0o600 {
			t.Errorf("%s is not private: %v", path, err)
		}
	}
}

func TestDamageImportsNothing(t *testing.T) {
	t.Parallel()
	redis := startFilled(t)
	run(t, redis.Connect(t), "SAVE")
	data := read(t, filepath.Join(redis.Dir, "dump.rdb"))
	data[len(data)-1]++
	running := harness.StartLone(t)
	for _, c := range []struct{ name, data, want string }{
		{"dump.rdb", string(data), "checksum is wrong"},
		{"dump.rdb", "REDIS0009\x00\x01a\x01b\x07\x05bloom", `key "bloom"`},
		{"appendonly.aof", commands("SET a 1") + "junk\r\n" + commands("SET b 1"), "offset 27"},
		{"appendonly.aof", commands("SET a 1\nJSON.SET b . 1"), `"JSON.SET" "b" in database 0, at offset 27`},
	} {
		dir := harness.Dir(t)
		must(t, os.WriteFile(filepath.Join(dir, c.name), []byte(c.data), 0o600))
		node := nodeOn(t, dir)
		output, status := node.Run()
		if left, _ := os.ReadDir(node.Dir); status != 1 || !strings.Contains(output, c.want) || len(left) != 1 {
			t.Errorf("status %d, files %v, want %q in: %s", status, left, c.want, output)
		}
		copse(t, 1, c.want, "import", filepath.Join(dir, c.name), "--addr", running.Addr)
		running.Connect(t).Expect("0", "DBSIZE")
	}
}

func commands(script string) string {
	var text []byte
	for line := range strings.Lines(strings.TrimSpace(script)) {
		text = wire.AppendCommand(text, strings.Fields(line)...)
	}
	return string(text)
}

func TestAppendOnlyDirectories(t *testing.T) {
	t.Parallel()
	for _, preamble := range []string{"yes", "no"} {
		redis := startFilled(t, "--appendonly", "yes", "--aof-use-rdb-preamble", preamble, "--aof-timestamp-enabled", "yes")
		c := redis.Connect(t)
		run(t, c, "SAVE\nBGREWRITEAOF")
		harness.Await(t, "the rewrite", func() bool { return redis.Info()["aof_rewrite_in_progress"] == "0" })
		run(t, c, "MULTI\nLPOP list\nSETEX later 1000 v\nEXEC\nSPOP set\nSWAPDB 15 3\nXREADGROUP GROUP g c COUNT 1 STREAMS stream >")
		redis.Stop()
		node := nodeOn(t, redis.Dir)
		node.Start()
		redis.Start()
		same(t, content(t, redis), node)
	}
}

func TestReplayMatchesRedis(t *testing.T) {
	t.Parallel()
	log := "REDIS0009\xfc\x05\x00\x00\x00\x00\x00\x00\x00\x00\x03old\x011\xff\x00\x00\x00\x00\x00\x00\x00\x00" + "#TS:1\r\n" + commands(`
		INCR old
		PERSIST old
		SET dies 1 PXAT 1000
		INCR dies
		RPUSH renamed a
		PEXPIREAT renamed 1000
		RENAME renamed moved
		MOVE moved 2
		SELECT 2
		RPUSH moved b
		EXPIREAT moved 99999999999 GT
		SET last v
		MULTI
		DEL last`) + "*2\r\n$3\r\nDE"
	dir := harness.Dir(t)
	must(t, os.WriteFile(filepath.Join(dir, "appendonly.aof"), []byte(log), 0o600))
	node, running := nodeOn(t, dir), harness.StartLone(t)
	node.Start()
	copse(t, 0, "leaving out the end", "import", filepath.Join(dir, "appendonly.aof"), "--addr", running.Addr)
	want := content(t, harness.StartRedis(t, "--dir", dir, "--appendonly", "yes"))
	same(t, want, node)
	same(t, want, running)
}
