package client

import (
	"context"
	"errors"
	"os"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
)

// ticketEpoch is a time that no real deadline comes near, in Unix seconds.
const ticketEpoch = 1 << 32

// attempt is the context of one sending of some commands.
//
// To interrupt a call when its context is cancelled, and to leave the node that
// failed it, the client must know the call's connection. go-redis does not tell,
// and passes a connection nothing of the call but the deadline. So the deadline
// is a ticket, unique and far off, by which the socket finds the attempt. The
// socket then sets the real deadlines.
type attempt struct {
	context.Context
	nodes    *nodes
	ticket   time.Time
	blocking bool
	socket   atomic.Pointer[socket]
	silent   atomic.Bool // its node did not answer a PING
}

// attemptKey differs between clients, since one's hook may pass its context to another.
type attemptKey struct{ nodes *nodes }

func (a *attempt) Deadline() (time.Time, bool) { return a.ticket, true }

func (a *attempt) Value(key any) any {
	if key == (attemptKey{a.nodes}) {
		return a
	}
	return a.Context.Value(key)
}

// inAttempt recognises the commands that come through the hooks in the middle of
// another call: the handshake of a new connection, and those of OnConnect or a hook.
func (n *nodes) inAttempt(ctx context.Context) bool { return ctx.Value(attemptKey{n}) != nil }

func (a *attempt) interrupt() {
	if s := a.socket.Load(); s != nil && s.user.Load() == a {
		s.cut()
	}
}

// outcome is how an attempt went as a whole.
type outcome struct {
	err    error
	sent   bool // the commands may have left
	waited bool // it blocked for a good while, so its failure is a fresh one
}

// try sends cmds once, and moves on from a node that fails them.
func (n *nodes) try(ctx context.Context, send sender, cmds []redis.Cmder, blocking bool) outcome {
	a := &attempt{Context: ctx, nodes: n, blocking: blocking}
	n.mu.Lock()
	n.tickets++
	a.ticket = time.Unix(ticketEpoch, 0).Add(n.tickets)
	n.attempts[a.ticket] = a
	n.mu.Unlock()
	if ctx.Done() != nil {
		defer context.AfterFunc(ctx, a.interrupt)()
	}
	var healthy atomic.Bool
	if blocking {
		watching, stop := context.WithCancel(ctx)
		defer stop()
		defer time.AfterFunc(n.timeout, func() { n.watch(watching, a, &healthy) }).Stop()
	}

	err := send(a, cmds)
	if err != nil && firstErr(cmds) == nil {
		setErr(cmds, err) // a hook turned them down, and they must not pass for answered
	}

	n.mu.Lock()
	delete(n.attempts, a.ticket)
	n.mu.Unlock()
	s := a.socket.Load()
	if s != nil {
		s.user.CompareAndSwap(a, nil)
		if err != nil && ctx.Err() == nil {
			n.blame(s.node, a, cmds)
		}
	}
	return outcome{err: err, sent: s != nil || !neverSent(ctx, err), waited: healthy.Load()}
}

// neverSent recognises the errors that come before there is a connection. Having
// seen no socket is not proof enough, since WithTimeout hides the ticket.
func neverSent(ctx context.Context, err error) bool {
	return err != nil && (errors.Is(err, errUnreachable) || errors.Is(err, redis.ErrPoolTimeout) ||
		errors.Is(err, redis.ErrPoolExhausted) || isPinnedLoss(err) ||
		err == redis.ErrClosed || err == ctx.Err()) //nolint:errorlint // wrapped, they may come from a read
}

func (n *nodes) blame(node int, a *attempt, cmds []redis.Cmder) {
	for _, cmd := range cmds {
		switch err := resultOf(cmd); {
		case judge(err) == unavailable, redis.HasErrorPrefix(err, "UNCERTAIN"),
			errors.Is(err, os.ErrDeadlineExceeded), a.silent.Load():
			n.leave(node)
			return
		case judge(err) == unanswered:
			n.pass(node) // perhaps only this connection broke
			return
		}
	}
}

// watch stands in for the timeout of a blocking attempt.
func (n *nodes) watch(ctx context.Context, a *attempt, healthy *atomic.Bool) {
	for {
		if s := a.socket.Load(); s != nil {
			if !n.responds(ctx, s.node) {
				a.silent.Store(true)
				a.interrupt()
				return
			}
			healthy.Store(true)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(n.timeout):
		}
	}
}
