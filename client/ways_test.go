package client

import (
	"bytes"
	"context"
	"errors"
	"io"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/copsedb/copse/client/internal/testnode"
)

// increment adds one to a key through some part of go-redis, and returns the sum.
type increment func(ctx context.Context, rdb *redis.Client, key string) (int64, error)

// way is one of go-redis's means of sending a write.
type way struct {
	options Options
	send    increment
}

const incrScript = "return redis.call('incr', KEYS[1])"

func plainly(ctx context.Context, rdb *redis.Client, key string) (int64, error) {
	return rdb.Incr(ctx, key).Result()
}

// queued requires the pipeline and the command to agree on whether there was an error.
func queued(ctx context.Context, p redis.Pipeliner, key string) (int64, error) {
	p.Incr(ctx, key+" beside")
	cmd := p.Incr(ctx, key)
	if _, err := p.Exec(ctx); (err == nil) != (cmd.Err() == nil) {
		return -1, nil
	}
	return cmd.Result()
}

func pipelined(ctx context.Context, rdb *redis.Client, key string) (int64, error) {
	return queued(ctx, rdb.Pipeline(), key)
}

func transacted(ctx context.Context, rdb *redis.Client, key string) (int64, error) {
	return queued(ctx, rdb.TxPipeline(), key)
}

func parseRaw(raw []byte, err error) (int64, error) {
	if err != nil {
		return 0, err
	}
	n, _ := strconv.ParseInt(strings.TrimSuffix(strings.TrimPrefix(string(raw), ":"), "\r\n"), 10, 64)
	return n, nil // anything but one integer is a success with a wrong value
}

func streamed(send func(w io.Writer) error) (int64, error) {
	var out bytes.Buffer
	err := send(&out)
	return parseRaw(out.Bytes(), err)
}

// sticky is what a Tx and a Conn have in common.
type sticky interface {
	Incr(ctx context.Context, key string) *redis.IntCmd
	Pipeline() redis.Pipeliner
	TxPipeline() redis.Pipeliner
}

func addStickyWays(all map[string]way) {
	for name, send := range map[string]func(context.Context, sticky, string) (int64, error){
		"Incr": func(ctx context.Context, c sticky, key string) (int64, error) { return c.Incr(ctx, key).Result() },
		"Pipeline": func(ctx context.Context, c sticky, key string) (int64, error) {
			return queued(ctx, c.Pipeline(), key)
		},
		"TxPipeline": func(ctx context.Context, c sticky, key string) (int64, error) {
			return queued(ctx, c.TxPipeline(), key)
		},
	} {
		all["Watch "+name] = way{send: func(ctx context.Context, rdb *redis.Client, key string) (n int64, err error) {
			err = rdb.Watch(ctx, func(tx *redis.Tx) (err error) {
				n, err = send(ctx, tx, key)
				return err
			}, "guard")
			return n, err
		}}
		for kind, open := range map[string]func(*redis.Client) *redis.Conn{
			"Conn ": (*redis.Client).Conn, "EphemeralConn ": (*redis.Client).EphemeralConn,
		} {
			all[kind+name] = way{send: func(ctx context.Context, rdb *redis.Client, key string) (int64, error) {
				conn := open(rdb)
				defer func() { _ = conn.Close() }()
				return send(ctx, conn, key)
			}}
		}
	}
}

func addAutoPipelineWays(all map[string]way) {
	type ap = *redis.AutoPipeliner
	calls := map[string]func(context.Context, ap, string) (int64, error){
		"Incr": func(ctx context.Context, p ap, key string) (int64, error) { return p.Incr(ctx, key).Result() },
		"Do":   func(ctx context.Context, p ap, key string) (int64, error) { return p.Do(ctx, "incr", key).Int64() },
		"DoRaw": func(ctx context.Context, p ap, key string) (int64, error) {
			return parseRaw(p.DoRaw(ctx, "incr", key).Result())
		},
		"DoRawWriteTo": func(ctx context.Context, p ap, key string) (int64, error) {
			return streamed(func(w io.Writer) error { return p.DoRawWriteTo(ctx, w, "incr", key).Err() })
		},
		"Pipeline":   func(ctx context.Context, p ap, key string) (int64, error) { return queued(ctx, p.Pipeline(), key) },
		"TxPipeline": func(ctx context.Context, p ap, key string) (int64, error) { return queued(ctx, p.TxPipeline(), key) },
		"batch": func(ctx context.Context, p ap, key string) (int64, error) {
			p.Incr(ctx, key+" beside")
			return p.Incr(ctx, key).Result()
		},
	}
	for face, open := range map[string]func(*redis.Client, *redis.AutoPipelineOptions) (ap, error){
		"AutoPipeline": (*redis.Client).AutoPipelineWithOptions, "AsyncAutoPipeline": (*redis.Client).AsyncAutoPipelineWithOptions,
	} {
		for mode, o := range map[string]*redis.AutoPipelineOptions{
			"default":    nil,
			"delayed":    {MaxFlushDelay: 5 * time.Millisecond},
			"Unordered":  {Unordered: true, MaxConcurrentBatches: 2, NumShards: 2},
			"FullDuplex": {FullDuplex: true},
		} {
			for name, call := range calls {
				if mode != "FullDuplex" && name != "batch" {
					continue // the other calls take the same path in every mode
				}
				all[face+" "+mode+" "+name] = way{send: func(ctx context.Context, rdb *redis.Client, key string) (int64, error) {
					p, err := open(rdb, o)
					if err != nil {
						panic(err)
					}
					defer func() { _ = p.Close() }()
					return call(ctx, p, key)
				}}
			}
		}
	}
}

// around is a hook that treats commands and pipelines alike.
type around func(ctx context.Context, next func(context.Context) error) error

func (around) DialHook(next redis.DialHook) redis.DialHook { return next }

func (a around) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		return a(ctx, func(ctx context.Context) error { return next(ctx, cmd) })
	}
}

func (a around) ProcessPipelineHook(next sender) sender {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		return a(ctx, func(ctx context.Context) error { return next(ctx, cmds) })
	}
}

func addHookWays(all map[string]way) {
	timing := around(func(ctx context.Context, next func(context.Context) error) error {
		ctx, cancel := context.WithTimeout(ctx, time.Minute)
		defer cancel()
		return next(ctx)
	})
	retrying := around(func(ctx context.Context, next func(context.Context) error) error {
		if err := next(ctx); !errors.Is(err, io.EOF) {
			return err
		}
		return next(ctx)
	})
	for name, send := range map[string]increment{"Incr": plainly, "Pipeline": pipelined} {
		all["Hooks "+name] = way{Options{Hooks: []redis.Hook{timing}}, send}
		for kind, hooks := range map[string][]redis.Hook{"timing": {timing}, "retrying": {retrying}, "both": {retrying, timing}} {
			all["AddHook "+kind+" "+name] = way{send: func(ctx context.Context, rdb *redis.Client, key string) (int64, error) {
				for _, h := range hooks {
					rdb.AddHook(h)
				}
				return send(ctx, rdb, key)
			}}
		}
	}
}

func ways() map[string]way {
	fullDuplex := redis.Options{AutoPipelineOptions: &redis.AutoPipelineOptions{FullDuplex: true}, PipelinePoolSize: 4}
	cached := redis.Options{Protocol: 3, ClientSideCacheConfig: &redis.ClientSideCacheConfig{}, ClientSideCacheCoalesceMisses: true}
	all := map[string]way{
		"Incr":                       {send: plainly},
		"Pipeline":                   {send: pipelined},
		"TxPipeline":                 {send: transacted},
		"RESP2":                      {Options{Redis: redis.Options{Protocol: 2}}, transacted},
		"MaxRetries":                 {Options{Redis: redis.Options{MaxRetries: 3}}, pipelined},
		"PipelinePoolSize":           {Options{Redis: redis.Options{PipelinePoolSize: 2, PipelineMinIdleConns: 1}}, pipelined},
		"ClientSideCache Incr":       {Options{Redis: cached}, plainly},
		"ClientSideCache TxPipeline": {Options{Redis: cached}, transacted},
		"AutoPipelineOptions": {Options{Redis: fullDuplex}, func(ctx context.Context, rdb *redis.Client, key string) (int64, error) {
			p, err := rdb.WithTimeout(time.Minute).AutoPipeline()
			if err != nil {
				panic(err)
			}
			return p.Incr(ctx, key).Result()
		}},
	}
	for name, send := range map[string]increment{
		"Process": func(ctx context.Context, rdb *redis.Client, key string) (int64, error) {
			cmd := redis.NewIntCmd(ctx, []byte("INCR"), key)
			err := rdb.Process(ctx, cmd)
			return cmd.Val(), err
		},
		"Do": func(ctx context.Context, rdb *redis.Client, key string) (int64, error) {
			return rdb.Do(ctx, "incr", key).Int64()
		},
		"DoRaw": func(ctx context.Context, rdb *redis.Client, key string) (int64, error) {
			return parseRaw(rdb.DoRaw(ctx, "incr", key).Result())
		},
		"DoRawWriteTo": func(ctx context.Context, rdb *redis.Client, key string) (int64, error) {
			return streamed(func(w io.Writer) error { return rdb.DoRawWriteTo(ctx, w, "incr", key).Err() })
		},
		"TxPipeline DoRawWriteTo": func(ctx context.Context, rdb *redis.Client, key string) (int64, error) {
			return streamed(func(w io.Writer) error {
				p := rdb.TxPipeline()
				cmd := redis.NewRawWriteToCmd(ctx, w, "incr", key)
				_ = p.Process(ctx, cmd)
				_, _ = p.Exec(ctx)
				return cmd.Err()
			})
		},
		"ZeroCopyStringCmd": func(ctx context.Context, rdb *redis.Client, key string) (int64, error) {
			cmd := redis.NewZeroCopyStringCmd(ctx, make([]byte, 8), "incrbyfloat", key, 1)
			err := rdb.Process(ctx, cmd)
			return parseRaw(cmd.Bytes(), err)
		},
		"Script.Run": func(ctx context.Context, rdb *redis.Client, key string) (int64, error) {
			return redis.NewScript(incrScript+" -- "+key).Run(ctx, rdb, []string{key}).Int64()
		},
		"Script.Run by the server's digest": func(ctx context.Context, rdb *redis.Client, key string) (int64, error) {
			return redis.NewScriptServerSHA(incrScript).Run(ctx, rdb, []string{key}).Int64()
		},
		"WithTimeout": func(ctx context.Context, rdb *redis.Client, key string) (int64, error) {
			return plainly(ctx, rdb.WithTimeout(time.Minute), key)
		},
		"WithTimeout TxPipeline": func(ctx context.Context, rdb *redis.Client, key string) (int64, error) {
			return transacted(ctx, rdb.WithTimeout(time.Minute), key)
		},
	} {
		all[name] = way{send: send}
	}
	addStickyWays(all)
	addAutoPipelineWays(all)
	addHookWays(all)
	return all
}

func TestEveryWayToSendAWrite(t *testing.T) {
	addr, stop := testnode.Start()
	defer stop()
	direct := redis.NewClient(&redis.Options{Addr: addr})
	defer func() { _ = direct.Close() }()
	type result int
	const (
		applied result = iota // once, with its reply
		refused               // not at all, with a definite error
		unknown               // once, with ErrUncertain
		honest                // any of those, or not at all with ErrUncertain
	)
	for situation, c := range map[string]struct {
		want  result
		setUp func(n *network, cancel func())
	}{
		"lost reply": {applied, func(n *network, _ func()) { n.loseReply(nil) }},
		"dead node":  {honest, func(n *network, _ func()) { n.die() }},
		"no node":    {refused, func(n *network, _ func()) { n.down.Store(true) }},
		"node dies":  {unknown, func(n *network, _ func()) { n.loseReply(n.die) }},
		"cancelled":  {honest, func(n *network, cancel func()) { n.loseReply(cancel) }},
		"refusal":    {honest, func(n *network, _ func()) { n.loseReply(func() { n.garble("once") }) }},
	} {
		for name, w := range ways() {
			key, o := "counter/"+situation+"/"+name, w.options
			if strings.Contains(situation, "node") {
				o.RetryFor = time.Nanosecond
			}
			n := &network{mark: "counter/"}
			rdb := n.connect(t, addr, o)
			ctx, cancel := context.WithCancel(t.Context())
			if c.want != refused {
				must(t, rdb.Incr(ctx, "warm").Err())
			}
			c.setUp(n, cancel)
			got, err := w.send(ctx, rdb, key)
			cancel()
			must(t, rdb.Close())

			stored, _ := direct.Get(t.Context(), key).Int64()
			uncertain := errors.Is(err, ErrUncertain)
			is := map[result]bool{
				applied: err == nil && got == 1 && stored == 1,
				refused: err != nil && !uncertain && stored == 0,
				unknown: uncertain && stored == 1,
			}
			is[honest] = is[applied] || is[refused] || uncertain && stored <= 1
			// The reply that is lost may be another: a NOSCRIPT, or one from a batch that split.
			is[unknown] = is[unknown] || is[honest] && (name == "Script.Run" || strings.HasSuffix(name, "batch"))
			if !is[c.want] || n.armed.Load() {
				t.Errorf("%s, %s: got %d, %v; the key holds %d", name, situation, got, err, stored)
			}
		}
	}
}

// These send no write, or go-redis has to refuse them.
func TestWaysThatCarryNoWrite(t *testing.T) {
	addr, stop := testnode.Start()
	defer stop()
	n, ctx := &network{mark: "counter"}, t.Context()
	rdb := n.connect(t, addr, Options{RetryFor: time.Nanosecond})
	p, err := rdb.AutoPipelineWithOptions(&redis.AutoPipelineOptions{FullDuplex: true})
	must(t, err)
	if err := p.FDPipelined(ctx, []redis.Cmder{redis.NewCmd(ctx, "incr", "counter")}); !errors.Is(err, redis.ErrFDPipelineUnavailable) {
		t.Errorf("FDPipelined gave %v", err)
	}
	n.loseReply(nil)
	if err := rdb.Get(ctx, "counter").Err(); !errors.Is(err, redis.Nil) {
		t.Errorf("after FDPipelined: %v", err)
	}
	n.die()
	sub := rdb.Subscribe(ctx)
	defer func() { _ = sub.Close() }()
	for name, err := range map[string]error{
		"Subscribe":   sub.Subscribe(ctx, "news"),
		"PubSub.Ping": sub.Ping(ctx),
		"Monitor":     rdb.Monitor(ctx, make(chan string)).Err(),
		"Scan":        rdb.Scan(ctx, 0, "", 0).Iterator().Err(),
		"GetToBuffer": rdb.GetToBuffer(ctx, "k", make([]byte, 8)).Err(),
	} {
		if err == nil {
			t.Errorf("%s succeeded on a dead node", name)
		}
	}
}

// Exactly-once rests on how go-redis runs hooks, which no interface promises. On an
// upgrade, read whatever calls WithWriter or a client's process functions, give each
// new way a row in ways, and only then change what this test expects.
func TestGoRedisHasNoUnknownWayToSend(t *testing.T) {
	if got := redis.Version(); got != "9.24.0" {
		t.Errorf("the ways to send a command have not been checked for go-redis %s", got)
	}
	known := strings.Fields(`
		AddHook AsyncAutoPipeline AsyncAutoPipelineWithOptions AutoPipeline AutoPipelineWithOptions
		Conn EphemeralConn FDPipelined Pipeline Pipelined Process Submit TxPipeline TxPipelined Watch WithTimeout
		FTExplainCli PSubscribe SSubscribe Subscribe Sync
		CSCRefreshStats CSCStats Close Config GetMaintNotificationsManager GetPushNotificationHandler IsBlocking
		IsClosed Len NodeAddress Options PoolStats RegisterPushNotificationHandler String WaitClosed`)
	for _, client := range []reflect.Type{
		reflect.TypeFor[*redis.Client](), reflect.TypeFor[*redis.Conn](), reflect.TypeFor[*redis.Tx](), reflect.TypeFor[*redis.AutoPipeliner](),
	} {
		for m := range client.Methods() {
			// A command, and a builder of one, go through Process.
			command := m.Type.NumOut() == 1 && m.Type.Out(0).Implements(reflect.TypeFor[redis.Cmder]())
			if !command && !strings.HasSuffix(m.Name, "Builder") && !slices.Contains(known, m.Name) {
				t.Error(client, "has an unknown method", m.Name)
			}
		}
	}
}
