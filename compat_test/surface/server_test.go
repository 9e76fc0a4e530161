package surface

import (
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/wire"
)

// startBusyNode returns a cluster's member and its HTTP address. Some fields and
// metrics appear only once there are peers, keys, errors and timed commands.
func startBusyNode(t *testing.T, binary string) (node *harness.Server, web string) {
	cluster := harness.NewCluster(t, "--hold", harness.Patience.String())
	for _, n := range cluster.Nodes {
		n.Path = binary
	}
	node, web = cluster.Nodes[0], harness.Addr(harness.FreePorts(t, 1))
	node.Args = append(node.Args, "--metrics-addr", web)
	cluster.Start()
	c := node.Connect(t)
	c.Expect("+OK", "SET", "k", "v", "EX", "100000")
	c.Expect("-ERR value is not an integer or out of range", "INCR", "k")
	harness.Await(t, "the node to list its peers", func() bool { return node.Info()["slave1"] != "" })
	return node, web
}

func commands(t *testing.T, node *harness.Server) (names []string) {
	for _, name := range node.Connect(t).Call("COMMAND", "LIST").Items {
		names = append(names, name.Text)
	}
	return names
}

// parameters lists what CONFIG can get, and what it can set to the value that it has.
func parameters(t *testing.T, node *harness.Server) (items []string) {
	c := node.Connect(t)
	// No pattern matches a hidden setting, so the names are given too.
	all := c.Call(append([]string{"CONFIG", "GET", "*"}, settingNames(t)...)...)
	for pair := range slices.Chunk(all.Items, 2) {
		items = append(items, "GET "+pair[0].Text)
		if c.Call("CONFIG", "SET", pair[0].Text, pair[1].Text).Kind != wire.Error {
			items = append(items, "SET "+pair[0].Text)
		}
	}
	return items
}

// infoFields lists each field under its section, with the parts of those that
// have several, and which of them INFO gives when no section is named.
func infoFields(t *testing.T, node *harness.Server) (items []string) {
	c := node.Connect(t)
	for _, selection := range []string{"default", "everything"} {
		var section string
		for line := range strings.SplitSeq(c.Call("INFO", selection).Text, "\r\n") {
			if title, ok := strings.CutPrefix(line, "# "); ok {
				section = selection + " " + title
				items = append(items, section)
			} else if name, value, ok := strings.Cut(line, ":"); ok {
				items = append(items, section+" "+name)
				for _, part := range matches(`(?:^|,)([\w.]+)=`, value) {
					items = append(items, section+" "+name+" "+part)
				}
			}
		}
	}
	return items
}

func request(t *testing.T, method, url string) (status int, body string) {
	r, err := http.NewRequestWithContext(t.Context(), method, url, nil)
	must(t, err)
	client := http.Client{Timeout: harness.Patience, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Do(r)
	must(t, err)
	text, err := io.ReadAll(response.Body)
	must(t, err)
	must(t, response.Body.Close())
	return response.StatusCode, string(text)
}

// metrics lists each of Copse's metrics with its type and its labels. The others
// follow the Go release, so only their prefixes count.
func metrics(t *testing.T, web string) (items []string) {
	var text string
	// A scrape that waits too long for the node leaves most metrics out.
	harness.Await(t, "a whole scrape", func() bool {
		_, text = request(t, http.MethodGet, "http://"+web+"/metrics")
		return strings.Contains(text, "\ncopse_commit_index ")
	})
	items = append(matches(`(?m)^# TYPE (copse_.*)$`, text), matches(`(?m)^# TYPE (go_|process_)`, text)...)
	for _, series := range matches(`(?m)^(copse_\w+\{.*)$`, text) {
		name, labels, _ := strings.Cut(series, "{")
		for _, label := range matches(`(?:^|",)(\w+)="`, labels) {
			items = append(items, name+"{"+label+"}")
		}
	}
	return items
}

func routes(t *testing.T, web string) []string {
	return slices.DeleteFunc(declared(t, "resp/internal/metrics", `mux\.Handle\("([^"]+)"`), func(route string) bool {
		method, path, _ := strings.Cut(route, " ")
		status, _ := request(t, method, "http://"+web+path)
		return status == http.StatusNotFound || status == http.StatusMethodNotAllowed
	})
}
