package clients_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/copsedb/copse/client"
	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/proxy"
)

// lossy starts a node, and returns a client behind a proxy and one that is not.
// The first has its connection and session, so that no handshake is what gets lost.
func lossy(t *testing.T) (node *harness.Server, p *proxy.Proxy, rdb, direct *redis.Client) {
	t.Helper()
	node = harness.StartLone(t)
	p = proxy.New(t, node.Addr)
	rdb = connectWith(t, client.Options{Addrs: []string{p.Addr()}, AttemptTimeout: time.Hour})
	must(t, rdb.Incr(t.Context(), "warm").Err())
	return node, p, rdb, connect(t, node.Addr)
}

func awaitBlocked(t *testing.T, node *harness.Server, clients string) {
	t.Helper()
	harness.Await(t, clients+" blocked clients", func() bool { return node.Info()["blocked_clients"] == clients })
}

func requireList(t *testing.T, cmd *redis.StringSliceCmd, want ...string) {
	t.Helper()
	if cmd.Err() != nil || !slices.Equal(cmd.Val(), want) {
		t.Fatalf("%v, want %q", cmd, want)
	}
}

func TestBlockingPopTakesOneElement(t *testing.T) {
	node, p, rdb, direct := lossy(t)
	ctx := t.Context()
	var popped *redis.StringSliceCmd

	must(t, direct.RPush(ctx, "ready", "a", "b").Err())
	losingReply(t, p, func() { popped = rdb.BLPop(ctx, time.Minute, "ready") })
	requireList(t, popped, "ready", "a")
	requireList(t, direct.LRange(ctx, "ready", 0, -1), "b")

	for key, fault := range map[string]func(push func()){
		"reply lost after the wait":     func(push func()) { losingReply(t, p, push) },
		"connection lost while waiting": func(push func()) { p.Cut(); awaitBlocked(t, node, "0"); p.Heal(); push() },
	} {
		result := make(chan *redis.StringSliceCmd, 1)
		go func() { result <- rdb.BLPop(ctx, 0, key) }()
		awaitBlocked(t, node, "1")
		var err error
		fault(func() { err = direct.RPush(ctx, key, "a", "b").Err() })
		must(t, err)
		harness.Await(t, "the pop", func() bool { return len(result) > 0 })
		requireList(t, <-result, key, "a")
		requireList(t, direct.LRange(ctx, key, 0, -1), "b")
	}

	var err error
	losingReply(t, p, func() { err = rdb.Do(ctx, "blpop", "empty", 0.01).Err() })
	if !errors.Is(err, redis.Nil) {
		t.Fatalf("a pop that timed out: %v", err)
	}
}

func TestBlockingPopOutlastsItsAttemptTimeoutAndItsNode(t *testing.T) {
	c := harness.StartCluster(t)
	ctx, first, second := t.Context(), c.Primary(), c.Backup()
	rdb := connectWith(t, client.Options{Addrs: []string{first.Addr, second.Addr}, AttemptTimeout: 500 * time.Millisecond})
	if err := rdb.BLPop(ctx, time.Second, "q").Err(); !errors.Is(err, redis.Nil) {
		t.Fatalf("a pop that timed out: %v", err)
	}
	result := make(chan *redis.StringSliceCmd, 1)
	go func() { result <- rdb.BLPop(ctx, time.Minute, "q") }()
	harness.Await(t, "the pop to block", func() bool {
		return first.Info()["blocked_clients"] == "1" || second.Info()["blocked_clients"] == "1"
	})
	first.Kill()
	direct := connect(t, second.Addr)
	must(t, direct.RPush(ctx, "q", "a", "b").Err())
	harness.Await(t, "the pop", func() bool { return len(result) > 0 })
	requireList(t, <-result, "q", "a")
	requireList(t, direct.LRange(ctx, "q", 0, -1), "b")
}

func TestMessageIsPublishedOnce(t *testing.T) {
	_, p, rdb, direct := lossy(t)
	ctx := t.Context()
	sub := direct.Subscribe(ctx, "news")
	defer func() { _ = sub.Close() }()
	_, err := sub.ReceiveTimeout(ctx, harness.Patience)
	must(t, err)

	for _, publish := range []func() *redis.Cmd{
		func() *redis.Cmd { return rdb.Do(ctx, "publish", "news", "lost") },
		func() *redis.Cmd { return rdb.Eval(ctx, "return redis.call('publish', 'news', 'lost')", nil) },
	} {
		var cmd *redis.Cmd
		if losingReply(t, p, func() { cmd = publish() }); cmd.Val() != int64(1) {
			t.Fatalf("%v, want 1", cmd)
		}
		must(t, rdb.Publish(ctx, "news", "next").Err())
		for _, want := range []string{"lost", "next"} {
			got, err := sub.ReceiveTimeout(ctx, harness.Patience)
			if m, ok := got.(*redis.Message); !ok || m.Payload != want {
				t.Fatalf("after %v: got %v, %v, want %q", cmd, got, err, want)
			}
		}
	}
}

func TestScriptRunsOnce(t *testing.T) {
	const source = "return redis.call('incr', KEYS[1])"
	_, p, rdb, direct := lossy(t)
	ctx, keys := t.Context(), []string{"n"}
	must(t, rdb.FunctionLoad(ctx, "#!lua name=lib\nredis.register_function('bump', function(KEYS) "+source+" end)").Err())
	inPipeline := func(pipe redis.Pipeliner) *redis.Cmd {
		pipe.Incr(ctx, "warm")
		cmd := pipe.Eval(ctx, source, keys)
		_, _ = pipe.Exec(ctx) // cmd has the error
		return cmd
	}
	for i, run := range []func() *redis.Cmd{
		func() *redis.Cmd { return rdb.Eval(ctx, source, keys) },
		func() *redis.Cmd { return redis.NewScript(source).EvalSha(ctx, rdb, keys) },
		func() *redis.Cmd { return rdb.FCall(ctx, "bump", keys) },
		func() *redis.Cmd { return inPipeline(rdb.Pipeline()) },
		func() *redis.Cmd { return inPipeline(rdb.TxPipeline()) },
	} {
		var cmd *redis.Cmd
		losingReply(t, p, func() { cmd = run() })
		if n, _ := direct.Get(ctx, "n").Int(); cmd.Val() != int64(i+1) || n != i+1 {
			t.Fatalf("%v with n=%d, want %d", cmd, n, i+1)
		}
	}
}

func TestScriptsOwnErrorCausesNoRetry(t *testing.T) {
	rdb, ctx := connect(t, harness.StartLone(t).Addr), t.Context()
	// A second run succeeds, so that a retry shows at once.
	const source = "if redis.call('incr', KEYS[1]) == 1 then return redis.error_reply(KEYS[1] .. ' says the script') end return 0"
	for _, code := range []string{"LOADING", "CLUSTERDOWN", "NOSESSION", "SESSIONFULL"} {
		err := rdb.Eval(ctx, source, []string{code}).Err()
		if runs := rdb.Get(ctx, code).Val(); runs != "1" || !redis.HasErrorPrefix(err, code) {
			t.Errorf("%s: ran %s times, and gave %v", code, runs, err)
		}
	}
}
