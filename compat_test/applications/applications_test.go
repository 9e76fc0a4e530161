// Package applications runs stock clients and frameworks against the backups
// of one cluster, and kills the primary while they work.
//
// An application works in rounds, one after another without a pause. Each round
// checks its own results, and any error that reaches the application fails it.
// What must not depend on the server under test (which jobs ran, who holds a
// lock) is kept in files or in memory.
package applications

import (
	"flag"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/copsedb/copse/compat_test/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

var defaults = flag.Bool("defaults", false, "leave --hold and the clients' timeouts as they come, which needs a machine that never stalls")

// timeout is the servers' hold and the clients' timeout, or 0 for their own. It is
// long, so that a slow machine does not fail the test.
func timeout() time.Duration {
	if *defaults {
		return 0
	}
	return harness.Patience
}

func startCluster(t *testing.T) *harness.Cluster {
	if *defaults {
		return harness.StartCluster(t)
	}
	return harness.StartCluster(t, "--hold", timeout().String())
}

// roundsPerPhase is the least work of each application before the kill, and after it.
const roundsPerPhase = 3

// databases is fewer than the applications, so the last ones share theirs.
const databases = 16

// site is where one application works.
type site struct {
	node *harness.Server
	db   int
	// signals holds the file "start" once rounds after the first may run, and
	// "stop" once no more should. The wait leaves the CPU to those still loading.
	signals string
}

func (s site) signalled(name string) bool {
	_, err := os.Stat(filepath.Join(s.signals, name))
	return err == nil
}

type application struct {
	name string
	// probe is a command that succeeds if the Debian package pkg is installed.
	probe []string
	pkg   string
	start func(*testing.T, site) instance
}

// instance is an application at work.
type instance interface {
	rounds() int
	running() bool
	// verify judges an instance that is no longer running.
	verify(*testing.T)
}

func (a application) installed(t *testing.T) bool {
	if a.probe == nil {
		return true
	}
	// The shell turns a missing interpreter into an exit status.
	probe := harness.NewProcess(t, "looking for "+a.pkg, "sh", append([]string{"-c", `"$@" >/dev/null 2>&1`, "probe"}, a.probe...)...)
	probe.Env = []string{nodePath}
	_, status := probe.Run()
	return status == 0
}

func TestWorkThroughAFailover(t *testing.T) {
	apps := slices.Concat(programs(), goClients(), cliModes())
	cluster := startCluster(t)
	primary := cluster.Primary()
	backups := cluster.Others(primary) // one is promoted, and the other goes on forwarding
	signals := harness.Dir(t)
	signal := func(name string) {
		if err := os.WriteFile(filepath.Join(signals, name), nil, 0o600); err != nil {
			t.Fatal(err)
		}
	}

	instances := map[string]instance{}
	for i, app := range apps {
		if app.installed(t) {
			instances[app.name] = app.start(t, site{backups[i%len(backups)], i % databases, signals})
		}
	}
	awaitRounds := func(goal func(done int) int) map[string]int {
		goals, reached := map[string]int{}, map[string]int{}
		for name, in := range instances {
			goals[name] = goal(in.rounds())
		}
		for name, in := range instances {
			for done := in.rounds(); done < goals[name] && in.running(); done = in.rounds() {
				harness.Await(t, name+" to get on", func() bool { return in.rounds() > done || !in.running() })
			}
		}
		for name, in := range instances {
			reached[name] = in.rounds()
		}
		return reached
	}
	more := func(done int) int { return done + roundsPerPhase }

	awaitRounds(func(int) int { return 1 })
	signal("start")
	before := awaitRounds(more)
	killed := time.Now()
	primary.Kill()
	cluster.Primary(primary)
	t.Logf("a new primary after %v", time.Since(killed))
	awaitRounds(more)
	signal("stop")

	for _, app := range apps {
		t.Run(app.name, func(t *testing.T) {
			in, ok := instances[app.name]
			if !ok {
				harness.Unavailable(t, "the Debian package "+app.pkg+" is not installed")
			}
			harness.Await(t, "the last round", func() bool { return !in.running() })
			in.verify(t)
			after := in.rounds() - before[app.name]
			t.Logf("%d rounds before the kill, %d after", before[app.name], after)
			if min(before[app.name], after) < roundsPerPhase {
				t.Errorf("want at least %d of each", roundsPerPhase)
			}
		})
	}
}
