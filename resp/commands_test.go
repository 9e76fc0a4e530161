package resp

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/copsedb/copse/internal/version"
	"github.com/copsedb/copse/resp/internal/netio"
)

func TestConnectionCommands(t *testing.T) {
	dial(t, serve(t, netio.NewNative)).script(`
		PiNg -> +PONG
		ping "a b" -> a b
		ping a b -> -ERR wrong number of arguments for 'ping' command
		get -> -ERR wrong number of arguments for 'get' command
		nonesuch a -> -ERR unknown command 'nonesuch', with args beginning with: 'a'...
		set k zero -> +OK
		select 1 -> +OK
		get k -> $-1
		select 16 -> -ERR DB index is out of range
		select x -> -ERR value is not an integer or out of range
		hello -> *14 server redis version 7.2.0 proto :2 id :1 mode standalone role master modules *0
		hello 4 -> -NOPROTO unsupported protocol version
		hello 3 auth a -> -ERR Syntax error in HELLO option 'auth'
		hello 3 setname "a b" -> -ERR Client names cannot contain spaces, newlines or special characters.
		hello 3 setname me -> %7 server redis version 7.2.0 proto :3 id :1 mode standalone role master modules *0
		get k -> _
		client getname -> me
		reset -> +RESET
		client getname -> $-1
		get k -> zero
		auth x -> -ERR AUTH <password> called without any password configured...
		auth default x -> +OK
		cluster slots -> -ERR This instance has cluster support disabled
		role -> *3 master :...
		time -> *2 ...
		command getkeys mset a 1 b 2 -> *2 a b
		command info client|id -> *1 *10 client|id :2 *3 +noscript +loading +stale :0 :0 :0 *2 +@slow +@connection...
		client help -> *37 +CLIENT ...
		client -> -ERR wrong number of arguments for 'client' command
		client x -> -ERR unknown subcommand 'x'. Try CLIENT HELP.
		shutdown abort -> -ERR No shutdown in progress.
		shutdown save nosave -> -ERR syntax error
		wait 0 0 -> :0
		wait 1 5 -> :0
		wait 1 -1 -> -ERR timeout is negative
		waitaof 1 0 0 -> *2 :1 :0
		waitaof 1 1 5 -> *2 :1 :0
		waitaof 2 0 0 -> -ERR value is out of range...
	`)
}

func TestEveryRowCanRun(t *testing.T) {
	r := newRouter()
	for id, spec := range r.table.Rows() {
		if needsSubcommand := len(spec.Subcommands) > 0 && !spec.Accepts(1); r.rows[id].run == nil && !needsSubcommand {
			t.Errorf("%s has no handler", spec.Name)
		}
		if spec.Summary == "" || spec.Since == "" || spec.Group == "" {
			t.Errorf("%s is not described", spec.Name)
		}
	}
}

func TestAuthentication(t *testing.T) {
	s := serve(t, netio.NewNative, "requirepass secret")
	c := dial(t, s)
	c.script(`
		set k v -> -NOAUTH Authentication required.
		ping -> -NOAUTH Authentication required.
		copse status -> -NOAUTH Authentication required.
		hello 3 -> -NOAUTH HELLO must be called...
		auth secre -> -WRONGPASS ...
		auth other secret -> -WRONGPASS ...
		hello 3 auth default "" -> -WRONGPASS ...
		auth secret -> +OK
		auth wrong -> -WRONGPASS ...
		get k -> $-1
		config set requirepass changed -> +OK
		ping -> +PONG
		reset -> +RESET
		auth secret -> -WRONGPASS ...
		ping -> -NOAUTH Authentication required.
	`)
	large := strings.Repeat("v", 20<<10)
	c.write("hello 3 auth default changed\r\n" + encode("echo", large))
	c.expect("%7 ...", large)

	c = dial(t, s)
	c.write(encode("auth", large))
	c.expect("-ERR Protocol error: unauthenticated bulk length")
}

func TestClientListAndKill(t *testing.T) {
	eachDriver(t, func(t *testing.T, driver newDriver) {
		s := serve(t, driver)
		c := dial(t, s)
		c.script(`
			client setname boss -> +OK
			client setinfo lib-name test -> +OK
			client setinfo colour red -> -ERR Unrecognized option 'colour'
			client kill id 0 -> -ERR client-id should be greater than 0
			client kill type x -> -ERR Unknown client type 'x'
			client kill id 1 skipme -> -ERR syntax error
			client kill nobody -> -ERR No such client
			client list type pubsub ->
		`)
		line := `^id=1 addr=` + c.LocalAddr().String() + ` laddr=\S+ fd=\d+ name=boss .* cmd=client\|info .* lib-name=test lib-ver=\n$`
		if got := c.do("client info"); !regexp.MustCompile(line).MatchString(got) {
			t.Errorf("CLIENT INFO gave %q", got)
		}
		var others []*client
		for i := range 3 {
			others = append(others, dial(t, s))
			others[i].script(fmt.Sprint("client id -> :", i+2))
		}
		if got := c.do("client list"); strings.Count(got, "\n") != 4 {
			t.Errorf("CLIENT LIST gave %q", got)
		}
		c.script(`
			client list id 3 9 -> id=3 ...
			client kill id 2 type pubsub -> :0
			client kill id 2 -> :1
			client kill ` + others[1].LocalAddr().String() + ` -> +OK
			client kill user default -> :1
			client kill type normal skipme no -> :1
		`)
		for _, killed := range append(others, c) {
			killed.expectEOF()
		}
	})
}

func TestConfig(t *testing.T) {
	s := serve(t, netio.NewNative)
	c := dial(t, s)
	c.script(`
		config get port -> *2 port ` + strings.TrimPrefix(s.Addrs()[0].String(), "127.0.0.1:") + `
		config set timeout 500 MaxClients 7 -> +OK
		config set timeout 9 maxclients x -> -ERR CONFIG SET failed (possibly related to argument 'maxclients') - argument couldn't be parsed into an integer
		config set timeout 1 timeout 2 -> -ERR CONFIG SET failed (possibly related to argument 'timeout') - duplicate parameter
		config set port 1 -> -ERR CONFIG SET failed (possibly related to argument 'port') - can't set immutable config
		config set a b -> -ERR Unknown option or number of arguments for CONFIG SET - 'a'
		config set timeout 1 a -> -ERR syntax error
		config get TIMEOUT maxcl* -> *4 maxclients 7 TIMEOUT 500
		config set appendonly no appendfsync no -> +OK
		config get appendonly appendfs* -> *4 appendonly yes appendfsync always
		config get nonesuch -> *0
		config resetstat -> +OK
	`)
	if got := c.info("total_commands_processed"); got != "1" {
		t.Errorf("after RESETSTAT, total_commands_processed is %q", got)
	}
}

func TestInfo(t *testing.T) {
	c := dial(t, serve(t, netio.NewNative))
	c.script(`
		set k v ex 1000 -> +OK
		get k -> v
		info nonesuch ->
		info CLUSTER -> # Cluster...
	`)
	for field, want := range map[string]string{
		"redis_version": "7.2.0", "role": "master", "connected_slaves": "0", "maxmemory_policy": "noeviction",
		"loading": "0", "cluster_enabled": "0", "copse_version": version.Release, "copse_node": "n1", "copse_role": "primary",
		"copse_primary": "n1", "copse_members": "n1", "copse_local_reads": "1", "copse_forwarded_writes": "0",
	} {
		if got := c.info(field); got != want {
			t.Errorf("%s is %q, want %q", field, got, want)
		}
	}
	if got := c.info("db0"); !strings.HasPrefix(got, "keys=1,expires=1") {
		t.Errorf("db0 is %q", got)
	}
	for _, field := range []string{"used_memory", "copse_epoch", "copse_commit_index", "total_net_input_bytes"} {
		if n, err := strconv.Atoi(c.info(field)); err != nil || n <= 0 {
			t.Errorf("%s is %d, %v", field, n, err)
		}
	}
}

func TestWaitForAbsentReplicasTakesItsTimeout(t *testing.T) {
	c := dial(t, serve(t, netio.NewNative))
	began := time.Now()
	c.send("wait 1 150", "ping")
	c.expect(":0", "+PONG")
	if took := time.Since(began); took < 150*time.Millisecond {
		t.Fatalf("WAIT gave up after %v", took)
	}
}
