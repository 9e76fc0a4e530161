package client

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/redis/go-redis/v9"
)

// state is what is known of a step.
type state uint8

const (
	pending  state = iota // no attempt has run it, and none ever will
	doubtful              // an attempt may have run it, or may yet
	stored                // it ran, and the server holds its reply
	settled               // its commands hold their results
)

// step is what one request id covers: a command, or MULTI to EXEC.
type step struct {
	cmds   []redis.Cmder
	traits traits
	state  state
	id     requestID
}

func (s *step) writes() bool { return s.traits&writes != 0 }

func (s *step) settle(err error) {
	setErr(s.cmds, err)
	s.state = settled
}

// batch is the steps that go out together: a transaction, or writes and then
// reads. A write keeps its id for as long as it may have run under it.
type batch struct {
	*hook
	steps       []step
	transaction bool
	hold        *hold

	// tied is set if the steps must not go to a second connection, and lost once
	// theirs has failed. What ran is then still found out, but nothing more runs.
	tied, lost bool
}

// run settles every step. It returns an error if it had to give up.
func (b *batch) run(ctx context.Context, r *retrier, send sender) error {
	defer func() { b.sessions.release(b.hold) }()
	for {
		before := b.count(settled)
		again, err := b.advance(ctx, r, send)
		if err == nil && b.count(settled) == len(b.steps) {
			return nil
		}
		if b.count(settled) > before {
			r.reset()
		}
		if err == nil && again != nil {
			err = r.pause(ctx, again)
		}
		if err != nil {
			b.fail(err)
			return err
		}
	}
}

func (b *batch) count(wanted state) (n int) {
	for i := range b.steps {
		if b.steps[i].state == wanted {
			n++
		}
	}
	return n
}

func (b *batch) in(wanted state) (steps []*step) {
	for i := range b.steps {
		if b.steps[i].state == wanted {
			steps = append(steps, &b.steps[i])
		}
	}
	return steps
}

// advance makes one attempt. It returns why another is needed, or why none can help.
func (b *batch) advance(ctx context.Context, r *retrier, send sender) (again, fatal error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if steps := b.in(doubtful); len(steps) > 0 {
		// Among several writes, the one in doubt may have been dropped and a later one
		// applied. Only a write that is alone can simply be sent again.
		if !b.lost && (len(b.steps) == 1 || !b.steps[1].writes()) {
			return b.attempt(ctx, r, send, steps)
		}
		return b.resolve(ctx, steps)
	}
	if steps := b.in(stored); len(steps) > 0 {
		// These cannot run again, so any connection will do, watching or not.
		if b.transaction {
			return b.attempt(ctx, r, b.pool.transaction, steps)
		}
		return b.attempt(ctx, r, b.pool.pipeline, steps)
	}
	switch {
	case b.lost && b.transaction:
		return nil, redis.TxFailedErr
	case b.lost:
		return nil, errConnectionLost
	}
	b.skipOvertaken()
	steps := b.in(pending)
	if len(steps) == 0 {
		return nil, nil
	}
	if err := b.number(ctx, r, steps); err != nil {
		return nil, err
	}
	return b.attempt(ctx, r, send, steps)
}

// skipOvertaken fails the pending writes that come before one that ran.
func (b *batch) skipOvertaken() {
	overtaken := false
	for i := range slices.Backward(b.steps) {
		switch s := &b.steps[i]; {
		case !s.writes():
		case s.state == settled:
			overtaken = overtaken || !ranNothing(s.cmds[0].Err())
		case overtaken:
			s.settle(ErrSkipped)
		}
	}
}

// number gives new ids to the writes among steps. No old one is in doubt.
func (b *batch) number(ctx context.Context, r *retrier, steps []*step) (err error) {
	var n uint64
	for _, s := range steps {
		if s.writes() {
			n++
		}
	}
	b.sessions.release(b.hold)
	if b.hold = nil; n == 0 {
		return nil
	}
	if b.hold, err = b.reserve(ctx, r, n); err != nil {
		return err
	}
	id := b.hold.first
	for _, s := range steps {
		if s.writes() {
			s.id = id
			id.seq++
		}
	}
	return nil
}

// attempt sends steps, which are all in the same state, and notes the results.
func (b *batch) attempt(ctx context.Context, r *retrier, send sender, steps []*step) (again, fatal error) {
	cmds, blocking := b.encode(steps)
	out := b.nodes.try(ctx, send, cmds, blocking)
	if out.waited {
		r.reset()
	}
	if isPinnedLoss(out.err) {
		b.lost = true
		return nil, nil
	}
	for _, s := range steps {
		err := s.cmds[0].Err()
		if b.transaction || !out.sent {
			err = transactionErr(s.cmds, out)
		}
		v := judge(err)
		if v == noSession && s.writes() {
			b.sessions.retire(s.id.session)
		} else if v == noSession {
			v = answered // the caller's own ONCE
		}
		switch {
		case v == answered && !out.sent:
			return nil, err // the handshake was refused
		case v == answered, v == rejected && s.state == pending:
			// A read must wait for the writes before it, and for earlier reads.
			if again == nil || s.writes() || b.tied {
				s.state = settled
			}
		case v == rejected, isNoSession(err) && s.state != pending:
			fatal = err
		default:
			if v == unanswered && out.sent && s.writes() && s.state == pending {
				s.state = doubtful
			}
			if v == unanswered && out.sent && s.traits&unrepeatable != 0 {
				s.settle(uncertain(fmt.Errorf("%w: %w", errConnectionLost, err)))
			}
			if again == nil {
				again = err
			}
		}
	}
	if b.tied && again != nil && out.sent {
		b.lost = true
	}
	if isFinal(out.err) {
		if isUnencodable(out.err) && len(steps) == 1 {
			steps[0].settle(out.err) // it was never sent whole
		}
		fatal = out.err
	}
	return again, fatal
}

// transactionErr is the error of a step as a whole. go-redis gives it to MULTI,
// unless the failure came while it read the replies inside EXEC's.
func transactionErr(cmds []redis.Cmder, out outcome) error {
	if !out.sent || judge(out.err) == unanswered {
		return out.err
	}
	return cmds[0].Err()
}

func isNoSession(err error) bool { return redis.HasErrorPrefix(err, "NOSESSION") }

func (b *batch) encode(steps []*step) (cmds []redis.Cmder, blocking bool) {
	done := b.sessions.done(b.hold)
	for _, s := range steps {
		setErr(s.cmds, nil)
		cmds = append(cmds, s.cmds...)
		if last := &cmds[len(cmds)-1]; s.writes() {
			*last = once{*last, append(s.id.prefix(done), (*last).Args()...)}
		}
		blocking = blocking || s.traits&blocks != 0
	}
	return cmds, blocking
}

// once is a command that is sent with other arguments, and reads its own reply.
type once struct {
	redis.Cmder
	args []any
}

func (o once) Args() []any { return o.args }

// fail gives up on the steps that are not settled.
func (b *batch) fail(cause error) {
	for i := range b.steps {
		switch s := &b.steps[i]; s.state {
		case pending:
			s.settle(cause)
		case doubtful, stored:
			b.sessions.abandon(s.id)
			s.settle(uncertain(cause))
		}
	}
}

// uncertain does not wrap a reply of the server, such as CLUSTERDOWN, from which
// a caller would conclude that nothing was applied.
func uncertain(cause error) error {
	var reply redis.Error
	if errors.As(cause, &reply) {
		return fmt.Errorf("%w: %s", ErrUncertain, cause.Error())
	}
	return fmt.Errorf("%w: %w", ErrUncertain, cause)
}
