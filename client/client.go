// Package client connects go-redis to a Copse cluster and applies each write
// exactly once.
//
// New returns an ordinary *redis.Client. It gives every write a request id with
// ONCE, so it can send the write again, to any node, after a timeout, a lost
// connection or a failover. A call ends in one of three ways: with the server's
// reply; with an error that wraps ErrUncertain, if the write may or may not have
// been applied; or with another error, if it certainly was not.
package client

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"
)

var (
	// ErrUncertain is wrapped by the error of a write whose outcome is unknown. The
	// write took effect once or not at all. It cannot take effect after a write
	// that the same client starts later.
	ErrUncertain = errors.New("copse: the write may or may not have been applied")

	// ErrSkipped is the error of a pipelined write that the cluster dropped while
	// it applied a later one. Sending it again would break the pipeline's order.
	ErrSkipped = errors.New("copse: the write was not applied, and a later one in its pipeline was")
)

// Options configures a client. Only Addrs is required.
type Options struct {
	// Addrs are the nodes, as host:port. The client uses the first, and goes on to
	// the next whenever one fails it.
	Addrs []string

	// AttemptTimeout is how long a node may take to answer before the command is
	// sent elsewhere. A blocking command waits as long as its node answers PING
	// within this time. The default, 5 s, covers a failover and a cache lease.
	AttemptTimeout time.Duration

	// RetryFor is how long a call goes on trying after its first failure, unless
	// its context ends sooner. The default is 30 s.
	RetryFor time.Duration

	// Redis holds the other settings: credentials, TLS, database, pool sizes.
	// DialTimeout is for one node, 1 s by default. The address, the read and write
	// timeouts and the retry settings are ignored. Pipelines have no pool of their
	// own: PipelinePoolSize is added to PoolSize.
	Redis redis.Options

	// Hooks see each call once, as it was made. A hook added later with AddHook
	// sees each attempt instead, with ONCE in its arguments.
	Hooks []redis.Hook
}

// New returns a client of the cluster. It connects when it is first used.
func New(o Options) (*redis.Client, error) {
	switch {
	case len(o.Addrs) == 0 || slices.Contains(o.Addrs, ""):
		return nil, errors.New("copse: Addrs needs at least one address, and no empty one")
	case o.AttemptTimeout < 0 || o.RetryFor < 0 || o.Redis.DialTimeout < 0:
		return nil, errors.New("copse: a timeout is negative")
	}
	h := &hook{
		nodes:    newNodes(o.Addrs, o.Redis, cmp.Or(o.AttemptTimeout, 5*time.Second)),
		retryFor: cmp.Or(o.RetryFor, 30*time.Second),
		loading:  newTurn(),
		sessions: sessions{opening: newTurn()},
	}

	r := o.Redis
	r.Addr, r.Dialer = o.Addrs[0], h.nodes.dial
	r.DialTimeout = h.nodes.dialTimeout * time.Duration(len(o.Addrs)+1)
	r.MaxRetries, r.DialerRetries = -1, 1
	r.ReadTimeout, r.WriteTimeout, r.ContextTimeoutEnabled = -1, -1, true // see attempt
	r.MaintNotificationsConfig = &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	main := new(tap)
	r, mainSize := withOnePool(r)
	h.spare = newSpare(r, main, h.nodes)
	rdb := redis.NewClient(&r)
	h.blockers = blockers{nodes: h.nodes, running: make(chan struct{}, mainSize), timeout: rdb.Options().PoolTimeout}

	rdb.AddHook(main)
	for _, outer := range o.Hooks {
		rdb.AddHook(outer)
	}
	rdb.AddHook(h)
	return rdb, nil
}
