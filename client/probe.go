package client

import (
	"context"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"
)

// probeMark is an option that EXPIRE does not have, and quotes in its error.
const probeMark = "copse-client-probe"

// probeArgs is a write that changes nothing. It is sent under the id of a write in
// doubt. If that one ran, the probe gets its reply. Otherwise the probe uses up
// the id, and that one never will.
func probeArgs() []any { return []any{"expire", "", 0, probeMark} }

func newProbe(ctx context.Context, id requestID, done uint64) redis.Cmder {
	return redis.NewCmd(ctx, append(id.prefix(&tally{done: done}), probeArgs()...)...)
}

// newControl returns a probe in a session that cannot exist, to follow the real ones.
// An error may be a stored reply, or the node's refusal of the probe itself, and no
// wording tells them apart. But a node that answers the control with NOSESSION lets
// probes through to the session table.
func newControl(ctx context.Context) redis.Cmder {
	return newProbe(ctx, requestID{session: &session{}, seq: 1}, 0)
}

// finding is what a probe shows of the write whose id it took.
type finding uint8

const (
	askAgain  finding = iota // nothing yet
	barred                   // nothing, since the node did not let the probe through
	neverRan                 // and it never will
	succeeded                // it ran, and its reply is stored
	failed                   // it ran, and the probe's error is its reply
	forgotten                // it cannot run any more, but whether it did is lost
	withheld                 // the node is serving, and yet says that it cannot tell
)

func interpret(probe, control error) finding {
	passed := isNoSession(control)
	switch v := judge(probe); {
	case !isErrorReply(probe) && v == answered:
		return succeeded
	case isNoSession(probe) || redis.HasErrorPrefix(probe, "FORGOTTEN"):
		return forgotten
	case passed && redis.HasErrorPrefix(probe, "UNCERTAIN"):
		return withheld
	case v.isPassing(), v == answered && judge(control).isPassing():
		return askAgain
	case v != answered || !passed: // a refusal such as BUSY may have ended before the control
		return barred
	case strings.Contains(probe.Error(), probeMark):
		return neverRan
	}
	return failed
}

// resolve finds out which of the doubtful steps ran. It probes the last first, so
// that an attempt which is still running is cut short and leaves no gap.
func (b *batch) resolve(ctx context.Context, steps []*step) (again, fatal error) {
	slices.Reverse(steps)
	done, control := b.sessions.done(b.hold), newControl(ctx)
	probes := make([]redis.Cmder, len(steps), len(steps)+1)
	for i, s := range steps {
		probes[i] = newProbe(ctx, s.id, done)
	}
	out := b.nodes.try(ctx, b.spare.pipeline, append(probes, control), false)
	if isFinal(out.err) {
		return nil, out.err
	}
	for i, s := range steps {
		switch err := probes[i].Err(); interpret(err, control.Err()) {
		case askAgain:
			again = err
		case barred:
			b.inquiry.probeRefusal = err
		case neverRan:
			s.state = pending
		case succeeded:
			s.state = stored
		case failed:
			s.settleWithReply(err)
		case forgotten, withheld:
			fatal = err
		}
	}
	return again, fatal
}

// tidy makes sure that no abandoned write can still run, and closes the sessions
// that are spent. Later acknowledgements would fence those writes too, but not
// while some other call holds them back.
func (h *hook) tidy(ctx context.Context, r *retrier) error {
	for {
		chores := h.sessions.chores()
		if len(chores) == 0 {
			return nil
		}
		again, fatal := h.doChores(ctx, chores)
		if fatal == nil && again != nil {
			fatal = r.pause(ctx, again)
		}
		if fatal != nil {
			return fatal
		}
	}
}

func (h *hook) doChores(ctx context.Context, chores []requestID) (again, fatal error) {
	cmds, control := make([]redis.Cmder, len(chores), len(chores)+1), newControl(ctx)
	for i, id := range chores {
		if id.seq == 0 {
			cmds[i] = redis.NewCmd(ctx, "session", "close", id.session.id)
		} else {
			cmds[i] = newProbe(ctx, id, 0)
		}
	}
	if slices.ContainsFunc(chores, func(id requestID) bool { return id.seq != 0 }) {
		cmds = append(cmds, control)
	}
	if out := h.nodes.try(ctx, h.spare.pipeline, cmds, false); isFinal(out.err) {
		return nil, out.err
	}
	for i, id := range chores {
		err := cmds[i].Err()
		switch found := interpret(err, control.Err()); {
		case id.seq == 0 && (err == nil || isNoSession(err)):
		case id.seq == 0 && !judge(err).isPassing():
			return nil, err
		case id.seq == 0, found == askAgain:
			again = err
			continue
		case found == barred || found == withheld:
			// The id may not be used up, so only closing the session fences it.
			h.sessions.retire(id.session)
			h.sessions.abandon(requestID{session: id.session})
		}
		h.sessions.finish(id)
	}
	return again, nil
}
