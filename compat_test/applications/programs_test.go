package applications

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
)

// Debian's libraries are not seen by a Python or Node that was installed another way.
const (
	python   = "/usr/bin/python3"
	nodePath = "NODE_PATH=/usr/share/nodejs"
)

func programs() []application {
	module := func(name string) []string {
		return []string{python, "-c", "import importlib.util as u, sys; sys.exit(not u.find_spec(sys.argv[1]))", name}
	}
	return []application{
		{"celery", module("celery"), "python3-celery", queue("celery",
			[]string{python, "-m", "celery_app"},
			[]string{python, "-m", "celery", "-A", "celery_app", "worker", "--concurrency", "2"})},
		{"sidekiq", []string{"sidekiq", "--version"}, "ruby-sidekiq", queue("queue:default",
			[]string{"ruby", "testdata/sidekiq_app.rb"},
			[]string{"sidekiq", "--require", "testdata/sidekiq_app.rb", "--concurrency", "3"})},
		{"rq", module("rq"), "python3-rq", queue("rq:queue:default",
			[]string{python, "-m", "rq_app"},
			[]string{"/usr/bin/rq", "worker", "--config", "rq_app"})},
		{"redis-py", module("redis"), "python3-redis", script(python, "-m", "redis_py_app")},
		{"django-redis", module("django_redis"), "python3-django-redis", script(python, "-m", "django_app")},
		{"phpredis", []string{"php", "--ri", "redis"}, "php-redis", script("php", "testdata/phpredis_app.php")},
		{"node-redis", []string{"node", "-e", "require.resolve('redis')"}, "node-redis", script("node", "testdata/node_app.js")},
	}
}

// program is an application from testdata. It adds a line to the file "rounds"
// in its directory after each round.
type program struct {
	*harness.Process
	dir string
}

func launch(t *testing.T, s site, dir string, command []string) *harness.Process {
	testdata, err := filepath.Abs("testdata")
	if err != nil {
		t.Fatal(err)
	}
	args := slices.Clone(command[1:])
	for i, arg := range args {
		if name, ok := strings.CutPrefix(arg, "testdata/"); ok {
			args[i] = filepath.Join(testdata, name)
		}
	}
	p := harness.NewProcess(t, strings.Join(command, " "), command[0], args...)
	p.Env = []string{
		fmt.Sprintf("REDIS_URL=redis://%s/%d", s.node.Addr, s.db), "APP_DIR=" + dir, "APP_SIGNALS=" + s.signals,
		fmt.Sprint("APP_TIMEOUT=", timeout().Seconds()), "PYTHONPATH=" + testdata, "PYTHONDONTWRITEBYTECODE=1", nodePath,
	}
	p.Launch()
	return p
}

func startProgram(t *testing.T, s site, command []string) *program {
	dir := harness.Dir(t)
	return &program{launch(t, s, dir, command), dir}
}

func script(command ...string) func(*testing.T, site) instance {
	return func(t *testing.T, s site) instance { return startProgram(t, s, command) }
}

// ledger is the sorted entries of a file that the program appends to.
func (p *program) ledger(name string) []string {
	b, _ := os.ReadFile(filepath.Join(p.dir, name)) // absent until its first entry
	return slices.Sorted(strings.FieldsSeq(string(b)))
}

func (p *program) rounds() int   { return len(p.ledger("rounds")) }
func (p *program) running() bool { return p.Running() }

func (p *program) verify(t *testing.T) {
	if status := p.Wait(); status != 0 {
		t.Errorf("%s exited with status %d:\n%s", p.Name, status, p.Output())
	}
}

// jobQueue is a program that notes each job in the ledger "enqueued", and the
// framework's own worker, whose jobs note themselves in "done".
type jobQueue struct {
	*program
	worker *harness.Process
	site   site
	list   string // the key under which jobs wait
}

func queue(list string, producer, worker []string) func(*testing.T, site) instance {
	return func(t *testing.T, s site) instance {
		p := startProgram(t, s, producer)
		return &jobQueue{p, launch(t, s, p.dir, worker), s, list}
	}
}

func (q *jobQueue) running() bool { return q.Running() && q.worker.Running() }

func (q *jobQueue) verify(t *testing.T) {
	if !q.worker.Running() {
		t.Fatalf("the worker gave up:\n%s", q.worker.Output())
	}
	q.program.verify(t)
	// After a clean stop, a second copy of a job is either done or in the list.
	q.worker.Stop()
	c := q.site.node.Connect(t)
	c.Expect("+OK", "SELECT", strconv.Itoa(q.site.db))
	c.Expect("0", "LLEN", q.list)
	enqueued, done := q.ledger("enqueued"), q.ledger("done")
	if len(enqueued) == 0 || !slices.Equal(enqueued, done) {
		t.Errorf("enqueued %v\ndone %v", enqueued, done)
	}
	// Workers log what goes wrong and carry on.
	for _, sign := range []string{"Traceback", "Redis::", "ERROR"} {
		if output := q.worker.Output(); strings.Contains(output, sign) {
			t.Fatalf("the worker met an error:\n%.2000s", output[strings.Index(output, sign):])
		}
	}
	t.Logf("%d jobs", len(done))
}
