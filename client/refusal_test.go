package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/copsedb/copse/client/internal/testnode"
	"github.com/copsedb/copse/resp"
)

// scene is a client with a user of its own, on a network that can fail.
type scene struct {
	*network
	t          *testing.T
	rdb, admin *redis.Client
	user, key  string
}

// scenes starts a node, and returns a function that makes a scene on it.
func scenes(t *testing.T, directives ...resp.Directive) func(o Options) *scene {
	addr, stop := testnode.StartWith(directives)
	t.Cleanup(stop)
	admin := redis.NewClient(&redis.Options{Addr: addr})
	t.Cleanup(func() { _ = admin.Close() })
	count := 0
	return func(o Options) *scene {
		count++
		s := &scene{network: &network{mark: "counter"}, t: t, admin: admin, user: fmt.Sprint("user", count), key: fmt.Sprint("counter", count)}
		s.do("acl", "setuser", s.user, "on", ">secret", "~*", "+@all")
		o.Redis.Username, o.Redis.Password = s.user, "secret"
		s.rdb = s.connect(t, addr, o)
		must(t, s.rdb.Incr(t.Context(), "warm").Err())
		return s
	}
}

func (s *scene) do(args ...any) {
	if err := s.admin.Do(s.t.Context(), args...).Err(); err != nil {
		s.t.Error(args, err)
	}
}

func (s *scene) restrict(rules ...any) { s.do(append([]any{"acl", "setuser", s.user}, rules...)...) }

func (s *scene) stored() string { return s.admin.Get(s.t.Context(), s.key).Val() }

func TestARefusedRetryDoesNotHideAnAppliedWrite(t *testing.T) {
	newScene := scenes(t)
	script := func(ctx context.Context, rdb *redis.Client, key string) (int64, error) {
		s := redis.NewScript(incrScript)
		must(t, s.Load(ctx, rdb).Err())
		return s.Run(ctx, rdb, []string{key}).Int64()
	}
	for name, c := range map[string]struct {
		change func(s *scene)
		want   error // nil for the write's own reply
	}{
		"the command is unknown": {func(s *scene) { s.garble("incr", "evalsha") }, nil},
		"the command is denied":  {func(s *scene) { s.restrict("-incr", "-evalsha") }, nil},
		"the script is gone":     {func(s *scene) { s.do("script", "flush") }, nil},
		"memory is full":         {func(s *scene) { s.do("config", "set", "maxmemory", 1) }, nil},
		"ONCE is unknown":        {func(s *scene) { s.garble("once") }, ErrUncertain},
		"the probe is unknown":   {func(s *scene) { s.garble("incr", "evalsha", "expire") }, ErrUncertain},
		"the keys are denied":    {func(s *scene) { s.restrict("resetkeys") }, ErrUncertain},
		"the password is wrong":  {func(s *scene) { s.restrict("resetpass", ">other") }, ErrUncertain},
		"the session is gone": {func(s *scene) {
			s.do("acl", "deluser", s.user)
			s.restrict("on", ">secret", "~*", "+@all")
		}, ErrUncertain},
	} {
		for how, send := range map[string]increment{"alone": plainly, "pipeline": pipelined, "transaction": transacted, "script": script} {
			s := newScene(Options{})
			s.loseReply(func() { c.change(s) })
			n, err := send(t.Context(), s.rdb, s.key)
			if !errors.Is(err, c.want) || err == nil && n != 1 || s.stored() != "1" || s.armed.Load() {
				t.Errorf("%s, %s: got %d, %v; the key holds %q", name, how, n, err, s.stored())
			}
			s.do("config", "set", "maxmemory", 0)
		}
	}
}

func TestARetryOverALimitGetsTheStoredReply(t *testing.T) {
	s := scenes(t)(Options{})
	s.loseReply(func() { s.do("config", "set", "proto-max-bulk-len", "1mb") })
	const size = 1<<20 + 1
	// The mark comes last, since a long request is written in pieces.
	n, err := s.rdb.RPush(t.Context(), "list", strings.Repeat("v", size), s.key).Result()
	if length := s.admin.LLen(t.Context(), "list").Val(); err != nil || n != 2 || length != 2 {
		t.Fatalf("got %d, %v; the list holds %d", n, err, length)
	}
}

func TestACommandsOwnErrorSurvivesALostReply(t *testing.T) {
	newScene := scenes(t)
	for how, send := range map[string]increment{"alone": plainly, "pipeline": pipelined, "transaction": transacted} {
		s := newScene(Options{})
		s.do("set", s.key, "text")
		s.loseReply(nil)
		if _, err := send(t.Context(), s.rdb, s.key); !redis.HasErrorPrefix(err, "value is not an integer") {
			t.Errorf("%s: %v", how, err)
		}
	}
	s := newScene(Options{})
	s.do("set", s.key, "text")
	s.loseReply(nil)
	var out bytes.Buffer
	if err := s.rdb.DoRawWriteTo(t.Context(), &out, "incr", s.key).Err(); err != nil || out.String() != "-ERR value is not an integer or out of range\r\n" {
		t.Errorf("raw: %q, %v", &out, err)
	}
}

func TestAProbeFetchesTheReplyOfABlockingCommand(t *testing.T) {
	s, ctx := scenes(t)(Options{}), t.Context()
	s.do("rpush", s.key, "a", "b")
	s.do("xadd", "stream", "1-1", "f", "v")
	s.do("xgroup", "create", "stream", "group", 0)
	s.loseReply(nil)
	p := s.rdb.Pipeline()
	pop := p.BLPop(ctx, time.Minute, s.key)
	read := p.XReadGroup(ctx, &redis.XReadGroupArgs{Group: "group", Consumer: "c", Streams: []string{"stream", ">"}, Block: time.Minute})
	_, err := p.Exec(ctx)
	if got, want := fmt.Sprint(pop.Val(), len(read.Val()), s.admin.LLen(ctx, s.key).Val()), "["+s.key+" a] 1 1"; err != nil || got != want {
		t.Errorf("got %s, %v; want %s", got, err, want)
	}
}

func TestClosingEndsTheRetries(t *testing.T) {
	n := &network{}
	n.die()
	rdb := n.connect(t, "127.0.0.1:1", Options{RetryFor: time.Minute})
	must(t, rdb.Close())
	if err := rdb.Incr(t.Context(), "n").Err(); !errors.Is(err, redis.ErrClosed) {
		t.Error(err)
	}
}

func TestAUserWhoCannotProbeStillRetries(t *testing.T) {
	newScene := scenes(t)
	for how, send := range map[string]increment{"alone": plainly, "transaction": transacted} {
		s := newScene(Options{})
		s.restrict("resetkeys", "~counter*")
		s.loseReply(nil)
		if n, err := send(t.Context(), s.rdb, s.key); err != nil || n != 1 || s.stored() != "1" {
			t.Errorf("%s: got %d, %v; the key holds %q", how, n, err, s.stored())
		}
	}
}

// As in Redis, the commands behind a MULTI that was refused run one by one.
func TestARefusedMultiNeitherHidesNorDoublesAWrite(t *testing.T) {
	newScene := scenes(t)
	for name, refuse := range map[string]func(s *scene){
		"denied":            func(s *scene) { s.restrict("-multi") },
		"unknown":           func(s *scene) { s.garble("multi") },
		"denied on a retry": func(s *scene) { s.loseReply(func() { s.restrict("-multi") }) },
	} {
		s := newScene(Options{})
		refuse(s)
		if _, err := transacted(t.Context(), s.rdb, s.key); !errors.Is(err, ErrUncertain) {
			t.Errorf("%s: %v", name, err)
		}
		for deadline := time.Now().Add(time.Minute); s.stored() == "" && time.Now().Before(deadline); {
			time.Sleep(time.Millisecond) // the client does not wait for those commands
		}
		if s.stored() != "1" {
			t.Errorf("%s: the key holds %q", name, s.stored())
		}
	}
}

func TestAWriteThatTheTableLacksIsNeverRepeated(t *testing.T) {
	newScene, ctx := scenes(t, resp.Directive{Name: "rename-command", Args: []string{"incrby", "other"}}), t.Context()
	for how, c := range map[string]struct {
		send func(s *scene) error
		want error
	}{
		"alone": {func(s *scene) error { return s.rdb.Do(ctx, "other", s.key, 1).Err() }, ErrUncertain},
		"watching": {func(s *scene) error {
			return s.rdb.Watch(ctx, func(tx *redis.Tx) error { return tx.Do(ctx, "other", s.key, 1).Err() }, "guard")
		}, ErrUncertain},
		"transaction": {func(s *scene) error {
			p := s.rdb.TxPipeline()
			p.Do(ctx, "other", s.key, 1)
			_, err := p.Exec(ctx)
			return err
		}, nil},
	} {
		s := newScene(Options{})
		s.loseReply(nil)
		if err := c.send(s); !errors.Is(err, c.want) || s.stored() != "1" {
			t.Errorf("%s: got %v; the key holds %q", how, err, s.stored())
		}
	}
}

func TestAnUnknownProbeIsNotTakenForAFence(t *testing.T) {
	n := &network{}
	r := newRig(t, Options{Redis: redis.Options{Dialer: n.dial}})
	late := r.abandonSet("k", "old")
	n.garble("expire")
	// The abandoned write arrives just ahead of the next, and of its acknowledgement.
	r.faults <- func(cmds []redis.Cmder, send func(...redis.Cmder)) error {
		r.other.Do(t.Context(), late...)
		send(cmds...)
		return cmds[0].Err()
	}
	must(t, r.Incr(t.Context(), "next").Err())
	r.expect("k", "")
}

// A server that kept no reply says so to every repeat. A script stands in for it, by
// leaving such an error in the session's table.
func TestAReplyThatIsGoneEndsTheCall(t *testing.T) {
	newScene := scenes(t)
	for _, code := range []string{"UNCERTAIN", "FORGOTTEN"} {
		for _, abandon := range []bool{false, true} {
			s := newScene(Options{RetryFor: time.Hour})
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			s.reword("-GONE", "-"+code)
			s.loseReply(func() {
				if abandon {
					cancel()
				}
			})
			err := s.rdb.Eval(ctx, "redis.call('incr', KEYS[1]) return redis.error_reply('GONE for good')", []string{s.key}).Err()
			if !errors.Is(err, ErrUncertain) || errors.Is(err, context.DeadlineExceeded) || s.stored() != "1" {
				t.Fatalf("%s: got %v; the key holds %q", code, err, s.stored())
			}
			cancel()
			ctx, cancel = context.WithTimeout(t.Context(), time.Minute)
			must(t, s.rdb.Incr(ctx, "next").Err())
			cancel()
		}
	}
}

func TestAHookThatSendsNothingIsNoSuccess(t *testing.T) {
	newScene, open := scenes(t), errors.New("the circuit is open")
	for how, send := range map[string]increment{"alone": plainly, "pipeline": pipelined, "transaction": transacted} {
		s := newScene(Options{})
		s.rdb.AddHook(around(func(context.Context, func(context.Context) error) error { return open }))
		if n, err := send(t.Context(), s.rdb, s.key); !errors.Is(err, open) {
			t.Errorf("%s: got %d, %v", how, n, err)
		}
	}
}

func TestAWriteMadeInsideAnAttempt(t *testing.T) {
	newScene := scenes(t)
	for name, want := range map[string]error{"same client": ErrUncertain, "another client": nil} {
		outer, inner := newScene(Options{}), newScene(Options{})
		if want != nil {
			inner = outer
		}
		var got error
		called := false
		outer.rdb.AddHook(around(func(ctx context.Context, next func(context.Context) error) error {
			if !called {
				called = true
				got = inner.rdb.Incr(ctx, inner.key).Err()
			}
			return next(ctx)
		}))
		inner.loseReply(nil)
		must(t, outer.rdb.Ping(t.Context()).Err())
		if !errors.Is(got, want) || inner.stored() != "1" {
			t.Errorf("%s: got %v; the key holds %q", name, got, inner.stored())
		}
	}
}

type brokenWriter struct{}

func (brokenWriter) Write([]byte) (int, error) { return 0, errors.New("the disk is full") }

func TestAReplyThatCannotBeDeliveredLeavesItsWriteUncertain(t *testing.T) {
	s := scenes(t)(Options{})
	if err := s.rdb.DoRawWriteTo(t.Context(), brokenWriter{}, "incr", s.key).Err(); !errors.Is(err, ErrUncertain) || s.stored() != "1" {
		t.Errorf("got %v; the key holds %q", err, s.stored())
	}
}

func TestTheClientsOwnCommandsNeedNoPooledConnection(t *testing.T) {
	addr, stop := testnode.Start()
	defer stop()
	n, ctx := &network{mark: "counter"}, t.Context()
	rdb := n.connect(t, addr, Options{Redis: redis.Options{PoolSize: 1, PipelinePoolSize: -1, PoolTimeout: time.Second}})
	n.loseReply(nil)
	if got, err := ways()["Watch TxPipeline"].send(ctx, rdb, "counter"); got != 1 || err != nil {
		t.Fatal(got, err)
	}
}

// A new connection may take longer than any caller waits, or be over the node's limit.
func TestTheClientsOwnCommandsNeedNoNewConnection(t *testing.T) {
	addr, stop := testnode.Start()
	defer stop()
	n, ctx := &network{mark: "counter"}, t.Context()
	rdb := n.connect(t, addr, Options{RetryFor: time.Second})
	first, second := rdb.Conn(), rdb.Conn()
	must(t, errors.Join(first.ClientSetName(ctx, "first").Err(), second.ClientSetName(ctx, "second").Err()))
	must(t, errors.Join(first.Close(), second.Close()))
	n.full.Store(true)

	must(t, rdb.Set(ctx, "counter", 0, 0).Err()) // which loads the table and opens a session
	abandoned, cancel := context.WithCancel(ctx)
	defer cancel()
	n.loseReply(cancel)
	if err := rdb.Incr(abandoned, "counter").Err(); !errors.Is(err, ErrUncertain) {
		t.Fatal(err)
	}
	if got, err := rdb.Incr(ctx, "counter").Result(); got != 2 || err != nil {
		t.Fatal(got, err)
	}
}
