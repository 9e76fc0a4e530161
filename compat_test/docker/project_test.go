package docker

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
)

// project is the repository's compose file, run under a name of its own.
type project struct {
	t              *testing.T
	name, password string
	tool           []string // how to call Compose
	env            []string
	nodes          []*node
}

type node struct{ name, addr, container string }

func newProject(t *testing.T) *project {
	t.Helper()
	if err := exec.Command(harness.Need(t, "docker"), "version").Run(); err != nil {
		harness.Unavailable(t, "the Docker engine does not answer")
	}
	p := &project{t: t, name: "copsetest" + strings.ToLower(rand.Text()[:8]), password: rand.Text(), tool: []string{"docker", "compose"}}
	if exec.Command("docker", "compose", "version").Run() != nil {
		p.tool = []string{harness.Need(t, "docker-compose")}
	}
	p.env = []string{"COPSE_PASSWORD=" + p.password, "COPSE_CLUSTER_SECRET=" + rand.Text(), "COMPOSE_HTTP_TIMEOUT=600"}
	for i := 1; i <= 3; i++ {
		port := harness.FreePorts(t, 1)
		p.env = append(p.env, fmt.Sprintf("COPSE_PORT_%d=%d", i, port))
		p.nodes = append(p.nodes, &node{name: fmt.Sprint("n", i), addr: harness.Addr(port)})
	}
	return p
}

// run returns the standard output of a program run at the repository's root.
func (p *project) run(args ...string) string {
	p.t.Helper()
	var stderr bytes.Buffer
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir, cmd.Env, cmd.Stderr = "../..", append(os.Environ(), p.env...), &stderr
	out, err := cmd.Output()
	if err != nil {
		p.t.Fatalf("%q: %v\n%s%s", args, err, out, &stderr)
	}
	return strings.TrimSpace(string(out))
}

func (p *project) compose(args ...string) string {
	p.t.Helper()
	return p.run(slices.Concat(p.tool, []string{"--project-name", p.name, "--file", "docker-compose.yml"}, args)...)
}

// build makes the images, and sees to it that all of the project is removed.
func (p *project) build(builder string) {
	p.t.Helper()
	p.env = append(p.env, "COPSE_BUILDER="+builder)
	p.t.Cleanup(func() { p.compose("down", "--volumes", "--rmi", "local", "--timeout", "1") })
	p.t.Cleanup(func() {
		if p.t.Failed() {
			p.t.Log(p.compose("logs", "--no-color", "--tail", "40"))
		}
	})
	p.compose("build", "--force-rm")
}

func (p *project) up() {
	p.t.Helper()
	p.compose("up", "--detach")
	for _, n := range p.nodes {
		n.container = p.compose("ps", "-q", n.name)
	}
}

func (p *project) inspect(n *node, format string) string {
	p.t.Helper()
	return p.run("docker", "inspect", "--format", format, n.container)
}

func (p *project) address(n *node) string {
	p.t.Helper()
	return p.inspect(n, "{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}")
}

func (p *project) awaitHealth(n *node, want string) {
	p.t.Helper()
	harness.Await(p.t, n.name+" to be "+want, func() bool { return p.inspect(n, "{{.State.Health.Status}}") == want })
}

// awaitPrimary waits until the nodes that are not down agree that they are the
// members, and returns their primary.
func (p *project) awaitPrimary(down ...*node) (primary *node) {
	p.t.Helper()
	up := slices.DeleteFunc(slices.Clone(p.nodes), func(n *node) bool { return slices.Contains(down, n) })
	harness.Await(p.t, fmt.Sprintf("a cluster of %d", len(up)), func() bool {
		primary = nil
		for _, n := range up {
			info := harness.Info(n.addr, p.password)
			if role := info["copse_role"]; role == "primary" {
				primary = n
			} else if role != "backup" {
				return false
			}
			if strings.Count(info["copse_members"], ",") != len(up)-1 {
				return false
			}
		}
		return primary != nil
	})
	return primary
}
