package migrate

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
)

func TestLiveImportOutlivesAFailover(t *testing.T) {
	t.Parallel()
	redis, cluster := startFilled(t), harness.StartCluster(t)
	primary := cluster.Primary()
	survivor := cluster.Backup()
	importer := harness.NewProcess(t, "import", harness.Binary(t), "import", "redis://"+redis.Addr, "--addr", primary.Addr+","+survivor.Addr)
	importer.Launch()
	harness.Await(t, "the snapshot", func() bool { return strings.Contains(importer.Output(), "following, lag") })

	load, watcher := harness.StartLoad(t, redis), survivor.Connect(t)
	run(t, redis.Connect(t), "SET brief v PX 1\nSETEX long 1000 v\nPUBLISH channel m\nRPUSH list marker")
	harness.Await(t, "a write to arrive", func() bool { return watcher.Call("LINDEX", "list", "-1").Text == "marker" })
	load.AwaitProgress(100)
	primary.Kill()
	load.AwaitProgress(100)
	load.Stop()
	importer.Signal(syscall.SIGINT)
	if status := importer.Wait(); status != 0 {
		t.Fatalf("the import ended with status %d", status)
	}
	same(t, content(t, redis), survivor)
}

func TestLoneNodeGrowsAndIsRestored(t *testing.T) {
	t.Parallel()
	redis, lone := startFilled(t, "--repl-diskless-sync", "no"), harness.StartLone(t)
	want := content(t, redis)
	copse(t, 0, "Imported", "import", "redis://"+redis.Addr, "--no-follow", "--addr", lone.Addr)
	lone.Stop()

	copse(t, 0, "seeds a new cluster", "cluster", "reseed", lone.Dir)
	cluster := harness.NewCluster(t)
	must(t, os.CopyFS(cluster.Nodes[0].Dir, os.DirFS(lone.Dir)))
	cluster.Start()
	backup, file := cluster.Backup(), filepath.Join(harness.Dir(t), "backup.rdb")
	same(t, want, backup)

	copse(t, 0, "Wrote", "export", file, "--addr", backup.Addr)
	run(t, backup.Connect(t), "DEL list\nSET mistake 1")
	copse(t, 1, "already holds keys", "import", file, "--addr", backup.Addr)
	copse(t, 0, "Imported", "import", file, "--merge", "--addr", backup.Addr)
	backup.Connect(t).Expect("2", "EXISTS", "list", "mistake")
	copse(t, 0, "Imported", "import", file, "--flush", "--addr", backup.Addr)
	same(t, want, cluster.Primary())
}

func TestExportUnderLoadIsOneMoment(t *testing.T) {
	t.Parallel()
	redis := startFilled(t)
	run(t, redis.Connect(t), "SAVE")
	node := nodeOn(t, redis.Dir)
	node.Start()
	file := filepath.Join(harness.Dir(t), "backup.rdb")
	exporter := harness.NewProcess(t, "export", harness.Binary(t), "export", file, "--addr", node.Addr)
	c := node.Connect(t)
	step := "MULTI\nINCR steps\nRPUSH list x\nSELECT 15\nINCR steps\nSELECT 0\nEXEC"
	run(t, c, step)
	for exporter.Launch(); exporter.Running(); {
		run(t, c, step)
	}
	c = redisOn(t, file).Connect(t)
	steps, pushed := c.Call("GET", "steps").Int(), c.Call("LLEN", "list").Int()-3000
	run(t, c, "SELECT 15")
	if far := c.Call("GET", "steps").Int(); steps == 0 || pushed != steps || far != steps {
		t.Errorf("the counts are %d, %d and %d", steps, pushed, far)
	}
}

func TestReplicaIsRefused(t *testing.T) {
	t.Parallel()
	node, replica := harness.StartLone(t), harness.StartRedis(t, "--loglevel", "notice")
	c := replica.Connect(t)
	run(t, c, "SET mine 1\nREPLICAOF "+strings.Replace(node.Addr, ":", " ", 1))
	harness.Await(t, "the refusal of SYNC", func() bool {
		return strings.Contains(replica.Output(), "aborted replication with an error: ERR Copse does not feed")
	})
	c.Expect(`"1"`, "GET", "mine")
}
