package config

import (
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
)

// Both servers ask for a client certificate of their own authority, and the users
// have the least rights that docs/migration.md names.
func TestImportAndExportWithCertificatesAndUsers(t *testing.T) {
	t.Parallel()
	theirs, ours, port := newIdentity(t), newIdentity(t), harness.FreePorts(t, 2)
	redis := harness.StartRedis(t, theirs.flags("--tls-port", strconv.Itoa(port), "--requirepass", "old-sesame", "--repl-diskless-sync-delay", "0")...)
	node := harness.StartLone(t, ours.flags("--tls-port", strconv.Itoa(port+1), "--requirepass", "new-sesame")...)
	source, target := redis.Connect(t), node.Connect(t)
	source.Expect("+OK", "ACL", "SETUSER", "copier", "on", ">se/s@me", "+psync", "+replconf", "+info")
	target.Expect("+OK", "ACL", "SETUSER", "loader", "on", ">sesame", "~*", "+@all", "-@admin")
	target.Expect("+OK", "ACL", "SETUSER", "saver", "on", ">sesame", "+sync", "+replconf")
	source.Expect("+OK", "SET", "k", "v", "EX", "100000")

	secure, plain := harness.Addr(port), redis.Addr
	toNode := []string{"--addr", harness.Addr(port + 1), "--cacert", ours.cert, "--cert", ours.cert, "--key", ours.key}
	certified := []string{"--source-cacert", theirs.cert, "--source-cert", theirs.cert, "--source-key", theirs.key}
	run := func(want, env string, args ...[]string) {
		t.Helper()
		p := harness.NewProcess(t, "copse", harness.Binary(t), slices.Concat(append(args, toNode)...)...)
		p.Env = strings.Fields("COPSE_USER=loader COPSE_PASSWORD=sesame " + env)
		output, status := p.Run()
		expectIn(t, output, want)
		if (status == 0) != (want == "Imported 1 keys" || want == "Wrote") || strings.Contains(output, "sesame") {
			t.Fatalf("status %d: %s", status, output)
		}
		target.Expect(`"v"`, "GET", "k") // no failure gets as far as --flush
	}
	live := func(url string) []string { return []string{"import", url, "--no-follow", "--flush"} }

	run("Imported 1 keys", "", live("rediss://copier:se%2Fs%40me@"+secure), certified)
	run("Imported 1 keys", "COPSE_SOURCE_PASSWORD=se/s@me", live("rediss://copier@"+secure), certified)
	run("Imported 1 keys", "", live("redis://:old-sesame@"+plain))
	run("NOAUTH", "", live("redis://"+plain))
	run("WRONGPASS", "", live("redis://copier:bad-sesame@"+plain))
	run("WRONGPASS", "COPSE_PASSWORD=bad-sesame", live("redis://:old-sesame@"+plain))
	run("--source-cacert", "", live("rediss://:old-sesame@"+secure))
	run("nothing was imported", "", live("rediss://:old-sesame@"+secure), certified[:2])

	file := filepath.Join(harness.Dir(t), "backup.rdb")
	run("NOPERM", "", []string{"export", file})
	run("Wrote", "COPSE_USER=saver", []string{"export", file})
	run("Imported 1 keys", "", []string{"import", file, "--flush"})
}
