package compat

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
)

func TestUsersOnThreeNodes(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, "--requirepass", "sesame", "--hold", "500ms")
	admin := c.Primary().Connect(t)
	const wrongPass = "-WRONGPASS invalid username-password pair or user is disabled."

	var clients []*harness.Client
	for _, n := range c.Nodes {
		admin.Expect("+OK", "ACL", "SETUSER", "app", "reset", "on", ">"+n.Name, "~*", "+@all")
		app := harness.Dial(t, n.Addr)
		app.Expect("+OK", "AUTH", "app", n.Name)
		app.Expect("nil", "GET", "k")
		admin.Expect("+OK", "ACL", "SETUSER", "app", "-get")
		app.Expect("-NOPERM this user has no permissions to run the 'get' command", "GET", "k")
		clients = append(clients, app)
	}

	// A node that was away has the old rules on its disk, and nobody to correct it.
	away := c.Backup()
	away.Kill()
	c.AwaitSettled()
	harness.Await(t, "a write without "+away.Name, func() bool { return admin.Call("SET", "k", "v").String() == "+OK" })
	admin.Expect("1", "ACL", "DELUSER", "app")
	for i, app := range clients {
		if reply, err := app.Do("PING"); err == nil {
			t.Errorf("the deleted user on %s got %s", c.Nodes[i].Name, reply)
		}
	}
	for _, n := range c.Others(away) {
		n.Kill()
	}
	away.Launch()
	harness.Await(t, "the operator to see the node", func() bool { return away.Role() != "" })
	stale := harness.Dial(t, away.Addr)
	harness.Await(t, "the node to load its log", func() bool { return stale.Call("AUTH", "app", "n3").String() == "+OK" })
	for _, request := range [][]string{{"SET", "k", "stale"}, {"SUBSCRIBE", "news"}} {
		if reply := stale.Call(request...).String(); !strings.HasPrefix(reply, "-CLUSTERDOWN") && !strings.HasPrefix(reply, "-LOADING") {
			t.Errorf("%s on a node that is cut off gave %s", request, reply)
		}
	}

	c.Start()
	stale.Expect(wrongPass, "SET", "k", "stale")
	harness.Dial(t, away.Addr).Expect(wrongPass, "AUTH", "app", "n3")
	away.Connect(t).Expect(`"v"`, "GET", "k")
}

func TestPasswordFileAndAdminUser(t *testing.T) {
	t.Parallel()
	dir := harness.Dir(t)
	conf, secret := filepath.Join(dir, "redis.conf"), filepath.Join(dir, "password")
	for path, text := range map[string]string{conf: "user app on >x ~* +@all -@admin\n", secret: "sesame\r\n"} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	n := harness.NewNode(t, "copse", "--requirepass-file", secret)
	n.Args, n.Password = append([]string{conf}, n.Args...), "sesame"
	n.Start()
	admin := n.Connect(t)
	admin.Expect("+OK", "ACL", "SETUSER", "probe", "on", ">x", "(+copse|status)")
	admin.Expect("+OK", "CONFIG", "REWRITE")
	users := admin.Call("ACL", "LIST").String()
	if text, err := os.ReadFile(conf); err != nil || strings.Contains(string(text), "sesame") {
		t.Errorf("the rewritten file is %q, %v", text, err)
	}

	n.Wipe()
	n.Start()
	n.Connect(t).Expect(users, "ACL", "LIST")
	for user, want := range map[string]int{"probe": 0, "app": 1} {
		output, status := harness.Copse(t, "cluster", "status", "--addr", n.Addr, "--user", user, "--password", "x")
		if status != want || strings.Contains(output, "NOPERM") != (want == 1) {
			t.Errorf("cluster status as %s: status %d: %s", user, status, output)
		}
	}
}
