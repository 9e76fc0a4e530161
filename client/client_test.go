package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os/exec"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/copsedb/copse/client/internal/testnode"
)

type reply string

func (r reply) Error() string { return string(r) }
func (reply) RedisError()     {}

// fault stands in for one attempt. It may call send.
type fault func(cmds []redis.Cmder, send func(...redis.Cmder)) error

func loseReply(cmds []redis.Cmder, send func(...redis.Cmder)) error {
	send(cmds...)
	return answer(io.EOF)(cmds, send)
}

func answer(err error) fault {
	return func(cmds []redis.Cmder, _ func(...redis.Cmder)) error {
		setErr(cmds, err)
		return err
	}
}

// rig is a client of a real node, whose next attempts meet the queued faults.
type rig struct {
	*redis.Client
	t      *testing.T
	addr   string
	other  *redis.Client
	faults chan fault
}

func newRig(t *testing.T, o Options) *rig {
	addr, stop := testnode.Start()
	t.Cleanup(stop)
	o.Addrs = append(o.Addrs, addr)
	rdb, err := New(o)
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{Client: rdb, t: t, addr: addr, other: redis.NewClient(&redis.Options{Addr: addr}), faults: make(chan fault, 8)}
	t.Cleanup(func() { _, _ = rdb.Close(), r.other.Close() })
	rdb.AddHook(r)
	return r
}

// abandonSet gives up on a SET that has not arrived, and returns what was sent, so
// that it can arrive late.
func (r *rig) abandonSet(key, value string) (late []any) {
	r.t.Helper()
	ctx, cancel := context.WithCancel(r.t.Context())
	defer cancel()
	r.faults <- func(cmds []redis.Cmder, send func(...redis.Cmder)) error {
		late = cmds[0].Args()
		cancel()
		return answer(io.EOF)(cmds, send)
	}
	if err := r.Set(ctx, key, value, 0).Err(); !errors.Is(err, ErrUncertain) {
		r.t.Fatal(err)
	}
	return late
}

func (r *rig) DialHook(next redis.DialHook) redis.DialHook { return next }

func (r *rig) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	send := r.ProcessPipelineHook(func(ctx context.Context, cmds []redis.Cmder) error { return next(ctx, cmds[0]) })
	return func(ctx context.Context, cmd redis.Cmder) error { return send(ctx, []redis.Cmder{cmd}) }
}

func (r *rig) ProcessPipelineHook(next sender) sender {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		for _, cmd := range cmds {
			if _, wrapped := cmd.(once); wrapped && len(r.faults) > 0 {
				return (<-r.faults)(cmds, func(cmds ...redis.Cmder) { _ = next(ctx, cmds) })
			}
		}
		return next(ctx, cmds)
	}
}

func (r *rig) expect(key, want string) {
	r.t.Helper()
	if got, err := r.other.Get(r.t.Context(), key).Result(); got != want || err != nil && !errors.Is(err, redis.Nil) {
		r.t.Fatalf("%s is %q, %v; want %q", key, got, err, want)
	}
}

// evicting closes the attempt's session first.
func (r *rig) evicting(cmds []redis.Cmder, send func(...redis.Cmder)) error {
	r.other.Do(r.t.Context(), "session", "close", cmds[0].Args()[1])
	return answer(r.other.Do(r.t.Context(), cmds[0].Args()...).Err())(cmds, send)
}

func TestOutcomeOfOneWrite(t *testing.T) {
	r := newRig(t, Options{})
	down := answer(reply("CLUSTERDOWN The cluster is down"))
	for name, c := range map[string]struct {
		faults []fault
		want   error
	}{
		"lost replies":              {[]fault{loseReply, loseReply}, nil},
		"lost request":              {[]fault{answer(io.EOF)}, nil},
		"refused after a loss":      {[]fault{loseReply, down, answer(reply("UNCERTAIN maybe"))}, nil},
		"evicted":                   {[]fault{down, r.evicting}, nil},
		"full session":              {[]fault{answer(reply("SESSIONFULL full"))}, nil},
		"evicted after a loss":      {[]fault{loseReply, down, r.evicting}, ErrUncertain},
		"disk is full after a loss": {[]fault{loseReply, answer(reply("MISCONF full"))}, nil},
	} {
		for _, f := range c.faults {
			r.faults <- f
		}
		n, err := r.Incr(t.Context(), name).Result()
		if !errors.Is(err, c.want) || err == nil && n != 1 || len(r.faults) > 0 {
			t.Fatalf("%s: got %d, %v; want %v", name, n, err, c.want)
		}
		r.expect(name, "1")
	}
}

func TestGivingUpSaysWhetherAnythingWasSent(t *testing.T) {
	r := newRig(t, Options{RetryFor: time.Nanosecond})
	down := answer(reply("CLUSTERDOWN The cluster is down"))
	for _, unanswered := range []bool{false, true} {
		if unanswered {
			r.faults <- loseReply
		} else {
			r.faults <- down
		}
		r.faults <- down
		if err := r.Get(t.Context(), "n").Err(); !errors.Is(err, redis.Nil) {
			t.Fatal(err)
		}
		err := r.Incr(t.Context(), "n").Err()
		if errors.Is(err, ErrUncertain) != unanswered || redis.HasErrorPrefix(err, "CLUSTERDOWN") == unanswered {
			t.Errorf("unanswered=%v: %v", unanswered, err)
		}
	}
}

func TestPipelineKeepsItsOrder(t *testing.T) {
	r, ctx := newRig(t, Options{}), t.Context()
	only := func(from, to int) fault {
		return func(cmds []redis.Cmder, send func(...redis.Cmder)) error {
			send(cmds[from:to]...)
			return answer(io.EOF)(cmds, send)
		}
	}
	for key, c := range map[string]struct {
		fault       fault
		seen, final string
		err         error
	}{
		"all ran":           {loseReply, "abc", "abcd", nil},
		"the first ran":     {only(0, 1), "abc", "abcd", nil},
		"only the next ran": {only(1, 2), "bc", "bcd", ErrSkipped},
	} {
		r.faults <- c.fault
		r.faults <- loseReply
		p := r.Pipeline()
		p.Append(ctx, key, "a")
		p.Append(ctx, key, "b")
		p.Append(ctx, key, "c")
		seen := p.Get(ctx, key)
		last := p.Append(ctx, key, "d")
		if _, err := p.Exec(ctx); !errors.Is(err, c.err) || seen.Val() != c.seen || int(last.Val()) != len(c.final) {
			t.Fatalf("%s: %v, %v, %v", key, err, seen, last)
		}
		r.expect(key, c.final)
	}
}

func TestAnAbandonedWriteCannotFollowALaterOne(t *testing.T) {
	r := newRig(t, Options{})
	// A call that never ends keeps acknowledgements from doing the fencing.
	release := r.stall()
	defer release()
	ctx, cancel := context.WithCancel(t.Context())
	var late []any
	r.faults <- func(cmds []redis.Cmder, send func(...redis.Cmder)) error {
		late = cmds[0].Args()
		cancel()
		return answer(io.EOF)(cmds, send)
	}
	if err := r.Set(ctx, "k", "old", 0).Err(); !errors.Is(err, ErrUncertain) || !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	r.Set(t.Context(), "k", "new", 0)
	r.other.Do(t.Context(), late...)
	r.expect("k", "new")
}

func TestARefusedFenceIsNotTakenForOne(t *testing.T) {
	r := newRig(t, Options{})
	if err := r.Set(t.Context(), "k", "first", 0).Err(); err != nil {
		t.Fatal(err)
	}
	late := r.abandonSet("k", "old")
	r.other.ConfigSet(t.Context(), "busy-reply-threshold", "1")
	killed := make(chan error)
	go func() { killed <- r.other.Eval(t.Context(), "while true do end", nil).Err() }()
	awaitBusy := func(want bool) {
		for start := time.Now(); redis.HasErrorPrefix(r.other.Ping(t.Context()).Err(), "BUSY") != want; {
			if time.Since(start) > time.Minute {
				t.Fatalf("gave up waiting for busy to be %v", want)
			}
			time.Sleep(time.Millisecond)
		}
	}
	awaitBusy(true)
	if err := r.Set(t.Context(), "k", "refused", 0).Err(); !redis.HasErrorPrefix(err, "BUSY") {
		t.Error(err)
	}
	r.other.ScriptKill(t.Context())
	if err := <-killed; !redis.HasErrorPrefix(err, "Script killed") {
		t.Fatal(err)
	}
	awaitBusy(false)

	// The abandoned write arrives just ahead of the next, and of its acknowledgement.
	r.faults <- func(cmds []redis.Cmder, send func(...redis.Cmder)) error {
		r.other.Do(t.Context(), late...)
		send(cmds...)
		return cmds[0].Err()
	}
	if got, err := r.SetArgs(t.Context(), "k", "new", redis.SetArgs{Get: true}).Result(); got != "first" {
		t.Fatalf("the abandoned write was not fenced off: %q, %v", got, err)
	}
}

// stall starts a write that is held up until release, and must then be applied once.
func (r *rig) stall() (release func()) {
	started, released, done := make(chan struct{}), make(chan struct{}), make(chan error)
	r.faults <- func(cmds []redis.Cmder, send func(...redis.Cmder)) error {
		close(started)
		<-released
		return loseReply(cmds, send)
	}
	go func() { done <- r.Incr(r.t.Context(), "stalled").Err() }()
	<-started
	return func() {
		close(released)
		if err := <-done; err != nil {
			r.t.Error(err)
		}
		r.expect("stalled", "1")
	}
}

func TestALongCallDoesNotHoldBackAcknowledgements(t *testing.T) {
	r, ctx := newRig(t, Options{}), t.Context()
	defer r.stall()()
	p := r.Pipeline()
	for range 2 * maxWindow {
		p.Incr(ctx, "n")
	}
	if _, err := p.Exec(ctx); err != nil {
		t.Fatal(err)
	}
	r.faults <- func(cmds []redis.Cmder, send func(...redis.Cmder)) error {
		if args := cmds[0].Args(); args[2].(uint64)-args[3].(*tally).done != 1 {
			t.Errorf("replies are left unacknowledged: %v", args)
		}
		return loseReply(cmds, send)
	}
	r.Incr(ctx, "n")
	r.expect("n", fmt.Sprint(2*maxWindow+1))
}

func TestTransactionRunsOnce(t *testing.T) {
	r, ctx := newRig(t, Options{}), t.Context()
	r.faults <- loseReply
	p := r.TxPipeline()
	before, incr, ping := p.Exists(ctx, "n"), p.Incr(ctx, "n"), p.Ping(ctx)
	if _, err := p.Exec(ctx); err != nil || before.Val() != 0 || incr.Val() != 1 || ping.Val() != "PONG" {
		t.Fatal(err, before, incr, ping)
	}
	r.expect("n", "1")
}

func TestBlockingCallWaitsUntilItsContextEnds(t *testing.T) {
	var dials atomic.Int64
	ctx, cancel := context.WithCancel(t.Context())
	r := newRig(t, Options{AttemptTimeout: 250 * time.Millisecond, RetryFor: time.Nanosecond, Redis: redis.Options{
		Dialer: func(ctx context.Context, network, addr string) (net.Conn, error) {
			if dials.Add(1) == 5 { // two pooled connections, and the third PING
				cancel()
			}
			return new(net.Dialer).DialContext(ctx, network, addr)
		},
	}})
	if err := r.Do(ctx, "wait", 1, 0).Err(); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
}

func TestBadInput(t *testing.T) {
	if _, err := New(Options{}); err == nil {
		t.Error("no addresses were accepted")
	}
	r, ctx := newRig(t, Options{}), t.Context()
	r.Set(ctx, "text", "x", 0)
	for want, cmd := range map[string]redis.Cmder{
		"can't marshal":   r.Set(ctx, "k", struct{}{}, 0),
		"TxPipeline":      r.Do(ctx, "multi"),
		"unknown command": r.Do(ctx, "nope"),
		"wrong number":    r.Do(ctx, "incr"),
		"not an integer":  r.Incr(ctx, "text"),
	} {
		if err := cmd.Err(); err == nil || !strings.Contains(err.Error(), want) || errors.Is(err, ErrUncertain) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if err := r.Close(); err != nil || !errors.Is(r.Incr(ctx, "n").Err(), redis.ErrClosed) {
		t.Error("a closed client did not say so", err)
	}
}

func TestCredentialsAndDatabase(t *testing.T) {
	addr, stop := testnode.Start([2]string{"requirepass", "secret"})
	defer stop()
	for password, works := range map[string]bool{"secret": true, "wrong": false} {
		rdb, _ := New(Options{Addrs: []string{addr}, Redis: redis.Options{Password: password, DB: 3, Protocol: 2}})
		if err := rdb.Incr(t.Context(), "n").Err(); works != (err == nil) || !works && !redis.IsAuthError(err) {
			t.Errorf("password %q: %v", password, err)
		}
		_ = rdb.Close()
	}
}

func TestClassify(t *testing.T) {
	for row, want := range map[string]traits{
		"get readonly fast":                                0,
		"blpop write blocking":                             writes | blocks,
		"xread readonly blocking movablekeys":              blocks,
		"pfcount readonly may_replicate":                   writes,
		"eval noscript movablekeys @scripting":             writes,
		"eval_ro readonly noscript movablekeys @scripting": 0,
		"script|load noscript @scripting":                  0,
		"publish pubsub fast":                              writes,
		"subscribe pubsub noscript":                        0,
		"pubsub|numsub pubsub":                             0,
		"shutdown admin":                                   unrepeatable,
	} {
		var marks []any
		for word := range strings.FieldsSeq(row) {
			marks = append(marks, word)
		}
		if got := classify(marks[0].(string), marks[1:]); got != want {
			t.Errorf("%s: got %b, want %b", row, got, want)
		}
	}
}

func TestSubcommandsComeFromTheTable(t *testing.T) {
	r, ctx := newRig(t, Options{}), t.Context()
	r.faults <- loseReply
	if err := r.XGroupCreateMkStream(ctx, "s", "g", "$").Err(); err != nil || len(r.faults) > 0 {
		t.Fatal("XGROUP CREATE did not run exactly once:", err)
	}
}

func TestLibraryDoesNotImportTheServer(t *testing.T) {
	out, err := exec.Command("go", "list", "-deps", ".", "./cachekv", "./lockservice").Output()
	if err != nil {
		t.Fatal(err)
	}
	for path := range strings.FieldsSeq(string(out)) {
		if rest, ours := strings.CutPrefix(path, "github.com/copsedb/copse/"); ours && !strings.HasPrefix(rest, "client") && rest != "internal/clock" {
			t.Errorf("the library depends on %s", path)
		}
	}
}

func TestBlockingCommandsLeaveRoomForPipelines(t *testing.T) {
	const workers = 6
	r, ctx := newRig(t, Options{Redis: redis.Options{PoolSize: 2, PipelinePoolSize: 1}}), t.Context()
	popped := make(chan error, workers)
	for range workers {
		go func() { popped <- r.BLPop(ctx, 0, "jobs").Err() }()
	}
	for blocked := 0; blocked < 2; {
		info, err := r.other.InfoMap(ctx, "clients").Result()
		must(t, err)
		blocked, err = strconv.Atoi(info["Clients"]["blocked_clients"])
		must(t, err)
	}
	_, err := r.TxPipelined(ctx, func(p redis.Pipeliner) error { return p.RPush(ctx, "jobs", make([]string, workers)).Err() })
	must(t, err)
	for range workers {
		must(t, <-popped)
	}
}
