package migrate

import (
	"bytes"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/copsedb/copse/compat_test/internal/harness"
)

// dump is an RDB file, without a checksum, in which k has a short value.
func dump(value string) string {
	return fmt.Sprintf("REDIS0010\x00\x01k%c%s\xff\x00\x00\x00\x00\x00\x00\x00\x00", len(value), value)
}

const emptyDump = "REDIS0010\xff\x00\x00\x00\x00\x00\x00\x00\x00"

func appendOnly(value string) string { return commands("SELECT 0\nSET k " + value) }

// files are names and contents in turn, from the oldest file to the newest.
type files []string

// inParts is an append-only file as Redis 7 keeps it.
func inParts(dir, name, increment string, newer ...string) files {
	prefix := dir + "/" + name
	return append(files{
		prefix + ".manifest", fmt.Sprintf("file %[1]s.1.base.rdb seq 1 type b\nfile %[1]s.1.incr.aof seq 1 type i\n", name),
		prefix + ".1.base.rdb", emptyDump, prefix + ".1.incr.aof", increment,
	}, newer...)
}

func standardParts(increment string, newer ...string) files {
	return inParts("appendonlydir", "appendonly.aof", increment, newer...)
}

func (f files) write(t *testing.T, dir string) {
	t.Helper()
	must(t, os.MkdirAll(dir, 0o700))
	for i := 0; i < len(f); i += 2 {
		path, at := filepath.Join(dir, f[i]), time.Unix(1e9+int64(i), 0)
		must(t, os.MkdirAll(filepath.Dir(path), 0o700))
		must(t, os.WriteFile(path, []byte(f[i+1]), 0o600))
		must(t, os.Chtimes(path, at, at))
	}
}

// startCase is a directory, the settings to start in it with, and the outcome.
type startCase struct {
	files   files
	conf    string // the lines of redis.conf; without any there is no such file
	flags   string
	ownDir  bool   // the case says all that is said of dir; the others get --dir .
	want    string // the reply to GET k
	refusal string // part of the error, if there is to be no start
	warning string // a file that a warning must name
	// redis is what Redis gives, where Copse loads a file that Redis would pass over.
	redis string
}

func startCases() map[string]startCase {
	oldLog := standardParts(appendOnly("old"), "dump.rdb", dump("new"))
	oldDump := append(files{"dump.rdb", dump("old")}, standardParts(appendOnly("new"))...)
	truncated := standardParts(appendOnly("v") + "*3\r\n$3\r\nSE")
	return map[string]startCase{
		"dbfilename in the file": {files: files{"cache.rdb", dump("v")}, conf: "dbfilename cache.rdb", want: `"v"`},
		"dbfilename in an include": {
			files: files{"cache.rdb", dump("v"), "more.conf", "DBFILENAME cache.rdb"}, conf: "include more.conf", want: `"v"`,
		},
		"dbfilename as a flag over the file": {
			files: files{"a.rdb", dump("a"), "b", dump("b")}, conf: "dbfilename a.rdb", flags: "--dbfilename b", want: `"b"`, warning: "a.rdb",
		},
		"a dump's name says nothing": {
			files: files{"x.manifest", dump("v") + appendOnly("after")}, conf: "dbfilename x.manifest", want: `"v"`,
		},
		"a log's name says nothing": {files: files{"x.rdb", appendOnly("v")}, conf: "appendonly yes\nappendfilename x.rdb", want: `"v"`},
		"a dump of no bytes":        {files: files{"cache", ""}, conf: "dbfilename cache", refusal: "cache"},

		"appendonly no":                  {files: oldLog, conf: "appendonly no", want: `"new"`, warning: "appendonly.aof.manifest"},
		"appendonly no and a newer log":  {files: oldDump, flags: "--appendonly NO", want: `"old"`, warning: "appendonly.aof.manifest"},
		"appendonly no and only a log":   {files: standardParts(appendOnly("v")), conf: "appendonly no", want: "nil", warning: "appendonly.aof.manifest"},
		"appendonly yes":                 {files: oldLog, conf: "appendonly yes", want: `"old"`, warning: "dump.rdb"},
		"appendonly yes and only a dump": {files: files{"dump.rdb", dump("v")}, conf: "appendonly yes", want: `"v"`, redis: "nil"},
		"appendonly yes and an empty log": {
			files: standardParts("", "dump.rdb", dump("v")), conf: "appendonly yes", want: "nil", warning: "dump.rdb",
		},
		"appendonly omitted":                 {files: oldLog, conf: "hz 10", want: `"new"`, warning: "appendonly.aof.manifest"},
		"appendonly omitted and a newer log": {files: oldDump, conf: "hz 10", want: `"old"`, warning: "appendonly.aof.manifest"},
		"appendonly omitted and only a log":  {files: standardParts(appendOnly("v")), conf: "hz 10", want: `"v"`, redis: "nil"},
		"no file and a newer dump":           {files: oldLog, want: `"new"`, warning: "appendonly.aof.manifest"},
		"no file and a newer log":            {files: oldDump, want: `"new"`, warning: "dump.rdb", redis: `"old"`},
		"no file and a write during the save": {
			files: standardParts(appendOnly("new"), "dump.rdb", strings.Replace(dump("old"), "0010", "0010\xfa\x05ctime\x011", 1)),
			want:  `"new"`, warning: "dump.rdb", redis: `"old"`,
		},

		"appenddirname and appendfilename": {
			files: inParts("d", "f", appendOnly("v"), standardParts(appendOnly("other"))...),
			conf:  "appendonly yes\nappenddirname d\nappendfilename f", want: `"v"`, warning: "appendonly.aof.manifest",
		},
		"parts in the directory itself": {files: inParts(".", "f", appendOnly("v")), conf: "appendonly yes\nappenddirname .\nappendfilename f", want: `"v"`},
		"a single log":                  {files: files{"f", dump("old") + appendOnly("v")}, flags: "--appendonly yes --appendfilename f", want: `"v"`},
		"a manifest over a single log": {
			files: standardParts(appendOnly("v"), "appendonly.aof", appendOnly("old")), conf: "appendonly yes", want: `"v"`, warning: "files=appendonly.aof",
		},
		"a single log half adopted": {
			files: files{"appendonly.aof", appendOnly("v"), "appendonlydir/appendonly.aof.manifest", "file appendonly.aof seq 1 type b\n"},
			conf:  "appendonly yes", want: `"v"`, warning: "appendonly.aof.manifest",
		},
		"a manifest with a part missing": {files: standardParts("")[:4], conf: "appendonly yes", refusal: "incr.aof"},
		"a truncated log":                {files: truncated, conf: "appendonly yes", want: `"v"`, warning: "incr.aof"},
		"aof-load-truncated no":          {files: truncated, conf: "appendonly yes\naof-load-truncated no", refusal: "aof-load-truncated is no"},
		"a renamed command": {
			files: standardParts(appendOnly("a") + commands("GLUE k b")), conf: "appendonly yes\nrename-command APPEND glue", want: `"ab"`,
		},

		"dir":                     {files: files{"a/dump.rdb", dump("v")}, conf: "dir a", ownDir: true, want: `"v"`},
		"a dir under the last":    {files: files{"a/dump.rdb", dump("v")}, conf: "dir a\ndir ./", ownDir: true, want: `"v"`},
		"no dir":                  {files: files{"dump.rdb", dump("v")}, conf: "hz 10", ownDir: true, want: `"v"`},
		"no dir and another name": {files: files{"cache.rdb", dump("v")}, ownDir: true, want: "nil", warning: "cache.rdb"},
		"no dir and a dump in Copse's own": {
			files: files{"copse-data/dump.rdb", dump("own"), "dump.rdb", dump("v")}, ownDir: true, want: `"own"`, warning: "files=dump.rdb", redis: `"v"`,
		},

		"a dump of another name": {files: files{"cache.rdb", dump("v")}, want: "nil", warning: "cache.rdb"},
		"a dump with no suffix":  {files: files{"6379", dump("v")}, want: "nil", warning: "6379"},
		"a log of another name":  {files: files{"writes", appendOnly("v")}, conf: "appendonly yes", want: "nil", warning: "writes"},
		"a log in another place": {files: inParts("d", "f", appendOnly("v")), conf: "appendonly yes", want: "nil", warning: "f.manifest"},
		"parts with no manifest": {files: standardParts(appendOnly("v"))[2:], conf: "appendonly yes", want: "nil", warning: "appendonlydir"},
		"a directory named log": {
			files: files{"dump.rdb", dump("v"), "log/redis.log", "text"}, refusal: "log is in the way", redis: `"v"`,
		},

		"a dump with no keys": {files: files{"dump.rdb", emptyDump}, want: "nil"},
		"only expired keys":   {files: files{"dump.rdb", strings.Replace(dump("v"), "0010", "0010\xfc\x05\x00\x00\x00\x00\x00\x00\x00", 1)}, want: "nil"},
		"only a library": {
			files: files{"dump.rdb", strings.Replace(emptyDump, "0010", "0010\xf5\x3a#!lua name=l\nredis.register_function('f', function() end) ", 1)}, want: "nil",
		},
		"an empty single log": {files: files{"appendonly.aof", ""}, conf: "appendonly yes", want: "nil"},
		"empty parts":         {files: standardParts(""), conf: "appendonly yes", want: "nil"},
	}
}

// server prepares a program to start with the case's files in its working directory.
func (c startCase) server(t *testing.T, program string) *harness.Server {
	s := harness.NewNode(t, filepath.Base(program))
	c.files.write(t, s.Dir)
	s.Path, s.Args = "sh", []string{"-c", `cd "$0" && exec "$@"`, s.Dir, program}
	if c.conf != "" {
		files{"redis.conf", c.conf + "\n"}.write(t, s.Dir)
		s.Args = append(s.Args, "redis.conf")
	}
	if !c.ownDir {
		s.Args = append(s.Args, "--dir", ".")
	}
	s.Args = slices.Concat(s.Args, strings.Fields(c.flags), []string{"--bind", "127.0.0.1", "--port", strconv.Itoa(s.Port)})
	return s
}

func warnsOf(s *harness.Server, name string) bool {
	return slices.ContainsFunc(strings.Split(s.Output(), "\n"), func(line string) bool {
		return strings.Contains(line, "level=WARN") && strings.Contains(line, name)
	})
}

func TestFirstStartChoosesItsFiles(t *testing.T) {
	t.Parallel()
	for name, c := range startCases() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c.check(t)
		})
	}
}

func (c startCase) check(t *testing.T) {
	node := c.server(t, harness.Binary(t))
	if c.refusal != "" {
		if output, status := node.Run(); status != 1 || !strings.Contains(output, c.refusal) {
			t.Errorf("status %d, want 1 and %q", status, c.refusal)
		}
	} else {
		for range 2 {
			node.Start()
			node.Connect(t).Expect(c.want, "GET", "k")
			node.Kill()
		}
		if c.warning != "" && !warnsOf(node, c.warning) {
			t.Errorf("no warning names %s", c.warning)
		}
		if c.warning == "" && warnsOf(node, "not loading") {
			t.Error("a start warned of a file that it had loaded")
		}
		if warnsOf(node, "has run before") {
			t.Error("the second start warned of the file that the first had loaded")
		}
	}
	for pair := range slices.Chunk(c.files, 2) {
		if string(read(t, filepath.Join(node.Dir, pair[0]))) != pair[1] {
			t.Errorf("%s has changed", pair[0])
		}
	}
}

func TestRedisChoosesTheSameFiles(t *testing.T) {
	t.Parallel()
	program := harness.Need(t, "redis-server")
	for name, c := range startCases() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			redis := c.server(t, program)
			if c.redis != "" {
				c.want = c.redis
			}
			if c.want == "" {
				if _, status := redis.Run(); status != 1 {
					t.Errorf("status %d, want 1", status)
				}
				return
			}
			redis.Start()
			redis.Connect(t).Expect(c.want, "GET", "k")
		})
	}
}

// dumps maps the names of a directory's RDB files to their contents.
func dumps(t *testing.T, dir string) map[string]string {
	paths, err := filepath.Glob(filepath.Join(dir, "*.rdb*"))
	must(t, err)
	all := map[string]string{}
	for _, path := range paths {
		all[filepath.Base(path)] = string(read(t, path))
	}
	return all
}

func TestEverySaveWritesTheConfiguredFile(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t, "n1", "--dbfilename", "cache.rdb")
	files{"cache.rdb", dump("first")}.write(t, node.Dir)
	for _, command := range []string{"SAVE", "BGSAVE", "BGREWRITEAOF", "SHUTDOWN SAVE"} {
		node.Start()
		c, value := node.Connect(t), "before "+command
		if got := c.Call("CONFIG", "SET", "dbfilename", "other.rdb").String(); !strings.Contains(got, "protected config") {
			t.Errorf("CONFIG SET dbfilename: %s", got)
		}
		c.Expect("+OK", "SET", "k", value)
		if command == "SHUTDOWN SAVE" {
			_, _ = c.Do("SHUTDOWN", "SAVE") // there is no reply
			node.Wait()
		} else {
			run(t, c, command)
			harness.Await(t, "the save", func() bool { return node.Info()["rdb_saves"] == "1" })
			node.Kill()
		}
		if all := dumps(t, node.Dir); len(all) != 1 || !strings.Contains(all["cache.rdb"], value) {
			t.Errorf("after %s the dumps are %q", command, all)
		}
	}
	if warnsOf(node, "cache.rdb") {
		t.Error("the node warned of its own dump")
	}
}

// expectKept saves twice, and requires that exactly these earlier dumps are kept.
func expectKept(t *testing.T, node *harness.Server, values ...string) {
	t.Helper()
	if !warnsOf(node, "dump.rdb") {
		t.Error("no warning names dump.rdb")
	}
	run(t, node.Connect(t), "SET k saved\nSAVE\nSET other v\nSAVE")
	got := dumps(t, node.Dir)
	if !strings.Contains(got["dump.rdb"], "saved") {
		t.Errorf("dump.rdb holds %q", got["dump.rdb"])
	}
	want := map[string]string{"dump.rdb": got["dump.rdb"]}
	for i, value := range values {
		want[fmt.Sprint("dump.rdb.unloaded-", i+1)] = dump(value)
	}
	if !maps.Equal(got, want) {
		t.Errorf("the dumps are %q, want %q", got, want)
	}
}

func TestSaveKeepsADumpThatWasNotLoaded(t *testing.T) {
	t.Parallel()
	t.Run("beside a log", func(t *testing.T) {
		t.Parallel()
		node := harness.NewNode(t, "n1", "--appendonly", "yes")
		standardParts("", "dump.rdb", dump("good")).write(t, node.Dir)
		node.Start()
		expectKept(t, node, "good")
	})
	t.Run("put there later", func(t *testing.T) {
		t.Parallel()
		node := harness.StartLone(t)
		values := []string{"one", "two"}
		for i, value := range values {
			node.Stop()
			files{"dump.rdb", dump(value)}.write(t, node.Dir)
			node.Start()
			expectKept(t, node, values[:i+1]...)
		}
	})
	t.Run("in a cluster", func(t *testing.T) {
		t.Parallel()
		c := harness.NewCluster(t)
		for _, node := range c.Nodes {
			files{"dump.rdb", dump(node.Name)}.write(t, node.Dir)
		}
		c.Start()
		c.Nodes[0].Connect(t).Expect("0", "DBSIZE")
		for _, node := range c.Nodes {
			expectKept(t, node, node.Name)
		}
	})
	t.Run("saved by a store that is gone", func(t *testing.T) {
		t.Parallel()
		node := harness.StartLone(t)
		run(t, node.Connect(t), "SET k good\nSAVE")
		node.Stop()
		good := read(t, filepath.Join(node.Dir, "dump.rdb"))
		must(t, os.RemoveAll(filepath.Join(node.Dir, "log")))
		must(t, os.Remove(filepath.Join(node.Dir, "voter")))
		node.Args = append(node.Args, "--node", "n1", "--peers", "n1="+harness.Addr(harness.FreePorts(t, 1)))
		node.Start()
		run(t, node.Connect(t), "SAVE")
		if !bytes.Equal(read(t, filepath.Join(node.Dir, "dump.rdb.unloaded-1")), good) {
			t.Error("the dump that was kept is another")
		}
	})
}

func TestKillDuringTheImport(t *testing.T) {
	t.Parallel()
	const count = 200_000
	node := harness.NewNode(t, "n1", "--appendonly", "yes")
	files{"appendonly.aof", strings.Repeat(commands("INCR k"), count)}.write(t, node.Dir)
	must(t, os.Mkdir(filepath.Join(node.Dir, "log"), 0o700)) // an empty one is no store
	node.Launch()
	// On a busy machine the import may finish first, which must give the same result.
	harness.Await(t, "the import to write", func() bool {
		staged, err := filepath.Glob(filepath.Join(node.Dir, "copse-import", "log", "*.seg"))
		return err == nil && len(staged) > 0 || strings.Contains(node.Output(), "msg=ready")
	})
	node.Kill()
	node.Start()
	node.Connect(t).Expect(fmt.Sprintf(`"%d"`, count), "GET", "k")
}
