package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/redis/go-redis/v9"
)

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

	inquiry inquiry
}

// inquiry is how far a batch has got in finding out whether its writes ran.
type inquiry struct {
	resendUncertain bool  // a write was sent again, and answered UNCERTAIN
	resendRefused   bool  // it was answered with an error that may not be its own
	probeRefusal    error // why a node did not let a probe through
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
		return b.inquire(ctx, r, send, steps)
	}
	if steps := b.in(stored); len(steps) > 0 {
		// These cannot run again, so any connection will do, watching or not.
		if b.transaction {
			return b.attempt(ctx, r, b.spare.transaction, steps)
		}
		return b.attempt(ctx, r, b.spare.pipeline, steps)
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

// inquire makes one attempt to learn what became of the doubtful steps.
//
// Sending a write again takes the fewest round trips, and no right beyond the write's
// own. But among several writes, the one in doubt may have been dropped and a later
// one applied. And a transaction's commands would run a second time on a node that
// refused its MULTI, so it is sent again only if it cannot be probed.
func (b *batch) inquire(ctx context.Context, r *retrier, send sender, steps []*step) (again, fatal error) {
	q := b.inquiry
	canResend := !b.lost && !q.resendRefused && (len(b.steps) == 1 || !b.steps[1].writes())
	switch {
	case canResend && (q.probeRefusal != nil || !b.transaction && !q.resendUncertain):
		return b.attempt(ctx, r, send, steps)
	case q.probeRefusal == nil:
		return b.resolve(ctx, steps)
	}
	return nil, q.probeRefusal
}

// skipOvertaken fails the pending writes that come before one that ran.
func (b *batch) skipOvertaken() {
	overtaken := false
	for i := range slices.Backward(b.steps) {
		switch s := &b.steps[i]; {
		case !s.writes():
		case s.state == settled:
			overtaken = overtaken || !ranNothing(resultOf(s.cmds[0]))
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
	b.inquiry = inquiry{}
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
	for _, s := range steps {
		// What is known of the last sending says nothing of those before it.
		if n := s.sends(); s.state == pending && (n > 1 || n == 1 && !out.sent) {
			s.state = doubtful
		}
	}
	if isPinnedLoss(out.err) {
		b.lost = true
		return nil, nil
	}
	for _, s := range steps {
		stepAgain, stepFatal := b.note(s, out, again != nil)
		again, fatal = cmp.Or(again, stepAgain), cmp.Or(fatal, stepFatal)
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

// note moves a step on by its result. It is behind if an earlier one is unfinished.
func (b *batch) note(s *step, out outcome, behind bool) (again, fatal error) {
	err := resultOf(s.cmds[0])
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
	case b.transaction && s.sends() > 0 && isRefusedMulti(s.cmds[0], err):
		s.state = doubtful
		return nil, fmt.Errorf("MULTI was refused, so its commands may have run one by one: %w", err)
	case v.isPassing() || v == noSession:
		return b.noteFailure(s, out, err)
	case s.state == pending || !isErrorReply(err):
		// A read must wait for the writes before it, and for earlier reads.
		if !behind || s.writes() || b.tied {
			s.state = settled
		}
		return nil, nil
	case s.state == doubtful:
		// A node can refuse a command for many reasons before it looks at the session,
		// so this error need not be the reply to the attempt that went unanswered.
		b.inquiry.resendRefused = true
		return err, nil
	}
	return nil, err // the stored reply is no error, so this is a refusal to give it
}

// noteFailure is note for an error that says nothing of the command itself.
func (b *batch) noteFailure(s *step, out outcome, err error) (again, fatal error) {
	if isNoSession(err) && s.state != pending {
		return nil, err
	}
	if judge(err) != unanswered || !out.sent {
		return err, nil
	}
	switch {
	case s.writes() && s.state == pending:
		s.state = doubtful
	case s.writes() && redis.HasErrorPrefix(err, "UNCERTAIN"):
		b.inquiry.resendUncertain = true // perhaps for good, if the reply was not kept
	case s.traits&unrepeatable != 0:
		s.settle(uncertain(fmt.Errorf("%w: %w", errConnectionLost, err)))
	}
	return err, nil
}

// transactionErr is the error of a step as a whole. go-redis gives it to MULTI and
// EXEC, unless the failure came while it read the replies inside EXEC's.
func transactionErr(cmds []redis.Cmder, out outcome) error {
	if !out.sent || judge(out.err) == unanswered {
		return out.err
	}
	return cmp.Or(cmds[0].Err(), cmds[len(cmds)-1].Err())
}

func (b *batch) encode(steps []*step) (cmds []redis.Cmder, blocking bool) {
	done := b.sessions.done(b.hold)
	for _, s := range steps {
		cmds = s.appendAttempt(cmds, done)
		blocking = blocking || s.traits&blocks != 0
	}
	return cmds, blocking
}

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
