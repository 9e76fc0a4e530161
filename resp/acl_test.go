package resp

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/copsedb/copse/cluster"
	"github.com/copsedb/copse/internal/acl"
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/resp/internal/netio"
)

const (
	noCommand = "-NOPERM this user has no permissions to run the ..."
	noKey     = "-NOPERM this user has no permissions to access one of the keys used as arguments"
)

func dialAs(t *testing.T, s *Server, user string) *client {
	c := dial(t, s)
	c.script("auth " + user + " x -> +OK")
	return c
}

// sample makes a request for a row. Every argument is "1", which serves as a
// key and as a count of keys.
func sample(spec *command.Spec) string {
	switch spec.Name {
	case "xread":
		return "xread streams 1 1"
	case "xreadgroup":
		return "xreadgroup group g c streams 1 1"
	case "bitfield":
		return "bitfield 1 set u8 0 1"
	case "sort":
		return "sort 1 store 1"
	case "georadius":
		return "georadius 1 1 1 1 m store 1"
	case "georadiusbymember":
		return "georadiusbymember 1 1 1 m storedist 1"
	case "once":
		return "once 1 1 0 set 1 1"
	}
	words := strings.Split(spec.Name, "|")
	size := max(spec.Arity, -spec.Arity)
	if spec.Arity < 0 && spec.FindKeys != nil {
		size++
	}
	return strings.Join(words, " ") + strings.Repeat(" 1", max(size-len(words), 0))
}

func TestNoRowEscapesTheRules(t *testing.T) {
	s := serve(t, netio.NewNative)
	admin := dial(t, s)
	admin.script(`
		acl setuser none on nopass ~* &* +multi +discard +once -> +OK
		acl setuser keyless on nopass &* +@all -> +OK
		acl setuser reader on nopass &* %R~* +@all -> +OK
		acl setuser plain on nopass &* ~* +@all -@admin -> +OK`)
	none, keyless, reader, plain := dialAs(t, s, "none"), dialAs(t, s, "keyless"), dialAs(t, s, "reader"), dialAs(t, s, "plain")
	// These name no key, as in Redis: only a command rule stops them.
	wholeDB := []string{"dbsize", "flushall", "flushdb", "keys", "randomkey", "scan", "swapdb"}
	const data = command.CatRead | command.CatWrite
	for _, spec := range s.router.table.Rows() {
		request := sample(spec)
		if spec.Flags.Has(command.NoAuth) || len(spec.Subcommands) > 0 && spec.Arity != -1 || spec.Name == "multi" || spec.Name == "discard" {
			continue
		}
		denied := func(c *client, want string) {
			defer func() {
				if t.Failed() {
					t.Log("the request was", request)
				}
			}()
			if spec.Name == "exec" {
				c.script("exec -> -EXECABORT Transaction discarded because of: NOPERM...")
				return
			}
			c.script(fmt.Sprintf("%[1]s -> %[2]s\nmulti -> +OK\n%[1]s -> %[2]s\ndiscard -> +OK", request, want))
			if spec.Name != "once" {
				c.script("once 1 1 0 " + request + " -> " + want)
			}
		}
		denied(none, noCommand)
		switch {
		case strings.HasPrefix(spec.Name, "copse|") && spec.Name != "copse|help":
			denied(plain, noCommand)
		case slices.Contains(wholeDB, spec.Name) || strings.HasPrefix(spec.Name, "function|"):
		case spec.Categories&data != 0 || isScript(spec) || spec.Name == "watch" || spec.Name == "once":
			denied(keyless, noKey)
			if spec.Flags.Has(command.Write) && spec.Name != "pfdebug" { // which changes only an encoding
				denied(reader, noKey)
			}
		}
	}
	admin.script("dbsize -> :0")
}

func TestSessionBelongsToItsUser(t *testing.T) {
	s := serve(t, netio.NewNative)
	admin := dial(t, s)
	const create = "acl setuser a on nopass ~* +@all -> +OK"
	admin.script(create)
	a := dialAs(t, s, "a")
	id := a.do("session open")[1:]
	a.script("once " + id + " 1 0 incr n -> :1")
	foreign := fmt.Sprintf("once %[1]s 1 0 incr n -> -NOSESSION...\nonce %[1]s 2 1 incr n -> -NOSESSION...\nsession close %[1]s -> -NOSESSION...", id)
	admin.script(foreign)
	a.script("once " + id + " 1 0 incr n -> :1")
	admin.script("acl deluser a a nobody -> :1\n" + create)
	a.expectEOF()
	dialAs(t, s, "a").script(foreign)
}

func TestLeaseBelongsToItsUser(t *testing.T) {
	s := serve(t, netio.NewNative, longLeases)
	admin := dial(t, s)
	const create = "acl setuser a on nopass ~* +@all -> +OK"
	admin.script(create)
	a := dialAs(t, s, "a")
	first, second := a.lease("k", 60000), a.lease("k", 60000)
	admin.script("lease release " + first + " -> :0")
	dialAs(t, s, "a").script("lease release " + first + " -> :1")
	admin.script("acl deluser a -> :1\n" + create)
	dialAs(t, s, "a").script("lease release " + second + " -> :0")
}

func TestChangedRulesReachWhatIsWaiting(t *testing.T) {
	s := serve(t, netio.NewNative)
	admin := dial(t, s)
	admin.script("acl setuser a on nopass ~* &* +@all -> +OK\nacl setuser b on nopass ~* +@all -> +OK")
	unrestricted, restricted, blocked := dialAs(t, s, "a"), dialAs(t, s, "b"), dialAs(t, s, "b")
	side := connOf(s, blocked)
	blocked.send("blpop list 0")
	awaitLocked(t, s, "the client blocks", side.isBlocked)
	for _, c := range []*client{unrestricted, restricted} {
		c.script("multi -> +OK\nset k v -> +QUEUED")
	}
	admin.script("acl setuser a resetkeys -> +OK\nacl setuser b resetkeys -> +OK\nrpush list x -> :1")
	blocked.expect(noKey)
	for _, c := range []*client{unrestricted, restricted} {
		c.script("exec -> -EXECABORT Transaction discarded because of: NOPERM ACLs rules changed...")
	}
	admin.script("exists k -> :0\nllen list -> :1")

	admin.send("acl setuser c on >x +acl", "auth c x", "acl setuser c -acl", "acl whoami")
	admin.expect("+OK", "+OK", "+OK", noCommand)
}

func TestUsersAreBounded(t *testing.T) {
	var text strings.Builder
	for i := range acl.MaxUsers - 1 {
		fmt.Fprintln(&text, "user", i)
	}
	file := filepath.Join(t.TempDir(), "users.acl")
	must(t, os.WriteFile(file, []byte(text.String()), 0o600))
	dial(t, serve(t, netio.NewNative, "aclfile "+file)).script(`
		acl setuser more -> -ERR There may be at most 1024 users
		acl setuser 1 on -> +OK
		acl save -> +OK
		acl load -> +OK`)
}

func TestFilesAndRestarts(t *testing.T) {
	dir, file := t.TempDir(), filepath.Join(t.TempDir(), "users.acl")
	write := func(text string) { must(t, os.WriteFile(file, []byte(text), 0o600)) }
	var s *Server
	restart := func(password string) *client {
		if s != nil {
			must(t, s.Shutdown(context.Background()))
		}
		config := testConfig(t, "aclfile "+file)
		config.Cluster.Dir, config.Password = dir, password
		s = launch(t, netio.NewNative, config)
		awaitMember(t, s)
		return dial(t, s)
	}
	write("user a on >first-sesame\nuser b on >x")
	restart("root-sesame").script(`
		dbsize -> -NOAUTH...
		auth root-sesame -> +OK
		acl setuser a resetpass >second-sesame -> +OK
		acl setuser c on >x -> +OK`)
	write("user a on >first-sesame\nuser d on >x")
	c := restart("")
	c.script(`
		acl users -> *4 a c d default
		auth a first-sesame -> -WRONGPASS...
		auth a second-sesame -> +OK
		reset -> +RESET
		acl save -> +OK
		acl deluser c -> :1`)
	c = restart("")
	c.script("acl users -> *3 a d default\nacl load -> +OK\nacl users -> *4 a c d default")
	write("user e on\nuser f >open sesame")
	c.script("acl load -> -ERR " + file + `: line 2: rule 2 of user "f": Syntax error. No user was changed`)
	write("user e on")
	c.script("acl load -> +OK\nacl users -> *2 default e")

	must(t, filepath.WalkDir(dir, func(path string, entry os.DirEntry, _ error) error {
		if data, _ := os.ReadFile(path); strings.Contains(string(data), "sesame") {
			t.Errorf("%s holds a password", entry.Name())
		}
		return nil
	}))
}

func TestNodeWithoutTheRulesServesOnlyItsOwnHost(t *testing.T) {
	config := testConfig(t, "requirepass secret")
	config.Cluster.Node, config.Cluster.Hold = "n1", 1
	for i := range 3 {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		must(t, err)
		if i == 0 {
			must(t, listener.Close())
		} else { // a peer that never answers
			t.Cleanup(func() { _ = listener.Close() })
		}
		config.Cluster.Peers = append(config.Cluster.Peers, cluster.Peer{Name: fmt.Sprint("n", i+1), Addr: listener.Addr().String()})
	}
	s := launch(t, netio.NewNative, config)
	dial(t, s).script(`
		info -> -CLUSTERDOWN...
		auth wrong -> -CLUSTERDOWN...
		auth secret -> +OK
		copse status -> {...
		subscribe news -> -CLUSTERDOWN...
		acl list -> -CLUSTERDOWN...`)

	c := dial(t, s)
	c.script("auth secret -> +OK")
	side := connOf(s, c)
	s.locked(func() { side.local = false })
	c.script("info -> -CLUSTERDOWN...\nauth secret -> -CLUSTERDOWN...")
}
