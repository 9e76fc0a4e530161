// Package docker tests the Dockerfile and the compose file on a real engine.
package docker

import (
	"flag"
	"math/rand/v2"
	"os"
	"runtime"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9/logging"

	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/history"
)

var builder = flag.String("builder", "", "the `image` to build with, instead of one imported from the local Go")

func TestMain(m *testing.M) {
	logging.Disable()
	harness.Main(m)
}

func TestCompose(t *testing.T) {
	if os.Getenv("COPSE_TEST_DOCKER") == "" {
		t.Skip("set COPSE_TEST_DOCKER=1 to build the image and run it")
	}
	p := newProject(t)
	switch {
	case *builder != "":
		p.build(*builder)
	case runtime.GOOS == "linux":
		p.build(p.importBuilder())
	default:
		t.Skip("the local Go does not run in a container; name an image with -builder")
	}
	p.up()
	p.awaitPrimary()
	p.checkContainers()

	traffic := history.NewTraffic(t, rand.Uint64())
	var clients []history.Client
	for _, n := range p.nodes {
		client := history.Connect(t, n.addr, p.password)
		clients = append(clients, client)
		traffic.Add(client, 4)
	}
	for _, fault := range []func(*node){p.kill, p.pause, p.move} {
		harness.Await(t, "traffic on every node", traffic.Progress(200))
		fault(p.awaitPrimary())
	}
	harness.Await(t, "traffic on every node", traffic.Progress(200))
	traffic.Stop()

	t.Log("replacing every container, so that only the volumes are left")
	p.compose("down")
	p.up()
	p.awaitPrimary()
	traffic.Verify(500, clients...)
	t.Log(p.run("docker", "exec", p.nodes[0].container, "copse", "cluster", "verify"))
}

func (p *project) checkContainers() {
	for _, n := range p.nodes {
		p.awaitHealth(n, "healthy")
		if user := p.inspect(n, "{{.Config.User}}"); user != "65532:65532" {
			p.t.Errorf("%s runs as %q", n.name, user)
		}
		if ports := p.run("docker", "port", n.container); ports != "6379/tcp -> "+n.addr {
			p.t.Errorf("%s publishes %q, want only its client port on loopback", n.name, ports)
		}
		if reply := harness.Dial(p.t, n.addr).Call("GET", "k"); !strings.HasPrefix(reply.Text, "NOAUTH ") {
			p.t.Errorf("%s told a client without the password %s", n.name, reply)
		}
	}
}

// failOver waits until the others take writes without a node.
func (p *project) failOver(n *node) {
	primary := p.awaitPrimary(n)
	if err := history.Connect(p.t, primary.addr, p.password).Incr(p.t.Context(), "failovers").Err(); err != nil {
		p.t.Errorf("writing without %s: %v", n.name, err)
	}
}

func (p *project) kill(n *node) {
	p.t.Log("killing", n.name)
	p.run("docker", "kill", n.container)
	p.failOver(n)
	p.run("docker", "start", n.container)
}

func (p *project) pause(n *node) {
	p.t.Log("pausing", n.name)
	p.run("docker", "pause", n.container)
	defer p.run("docker", "unpause", n.container)
	p.failOver(n)
}

// move takes a node off the network, and brings it back under another address.
func (p *project) move(n *node) {
	p.awaitHealth(n, "healthy") // until then Docker overlooks failed checks
	network, old := p.name+"_default", p.address(n)
	p.run("docker", "network", "disconnect", network, n.container)
	p.failOver(n)
	p.awaitHealth(n, "unhealthy")

	// A lone node takes the address that has come free. It also tries the image's defaults.
	lone := &node{name: "the lone node", container: p.run("docker", "run", "--detach", "--network", network, p.inspect(n, "{{.Image}}"))}
	defer p.run("docker", "rm", "--force", "--volumes", lone.container)
	p.run("docker", "network", "connect", "--alias", n.name, network, n.container)
	address := p.address(n)
	if address == old {
		p.t.Fatalf("%s has the address %s again", n.name, old)
	}
	p.t.Logf("%s moved from %s to %s", n.name, old, address)
	p.awaitPrimary()
	p.awaitHealth(lone, "healthy")
}
