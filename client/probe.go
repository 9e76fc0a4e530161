package client

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"
)

// probeMark is an option that EXPIRE does not have, and quotes in its error.
const probeMark = "copse-client-probe"

// newProbe returns a write that changes nothing, under the id of a write in
// doubt. If that one ran, the probe gets its reply. Otherwise the probe uses up
// the id, and that one never will.
func newProbe(ctx context.Context, id requestID, done uint64) redis.Cmder {
	return redis.NewCmd(ctx, append(id.prefix(done), "expire", "", 0, probeMark)...)
}

// resolve finds out which of the doubtful steps ran. It probes the last first, so
// that an attempt which is still running is cut short and leaves no gap.
func (b *batch) resolve(ctx context.Context, steps []*step) (again, fatal error) {
	slices.Reverse(steps)
	done := b.sessions.done(b.hold)
	probes := make([]redis.Cmder, len(steps))
	for i, s := range steps {
		probes[i] = newProbe(ctx, s.id, done)
	}
	out := b.nodes.try(ctx, b.pool.pipeline, probes, false)
	if isFinal(out.err) {
		return nil, out.err
	} else if !out.sent {
		return out.err, nil
	}
	for i, s := range steps {
		switch err := probes[i].Err(); {
		case judge(err) == rejected || isNoSession(err):
			fatal = err
		case judge(err) != answered:
			again = err
		case err == nil || errors.Is(err, redis.Nil):
			s.state = stored
		case strings.Contains(err.Error(), probeMark):
			s.state = pending
		default:
			s.settle(err)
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
		cmds := make([]redis.Cmder, len(chores))
		for i, id := range chores {
			if id.seq == 0 {
				cmds[i] = redis.NewCmd(ctx, "session", "close", id.session.id)
			} else {
				cmds[i] = newProbe(ctx, id, 0)
			}
		}
		out := h.nodes.try(ctx, h.pool.pipeline, cmds, false)
		if isFinal(out.err) {
			return out.err
		}
		var again error
		for i, cmd := range cmds {
			if v := judge(cmd.Err()); !out.sent || v == unanswered || v == unavailable {
				again = cmd.Err()
				continue
			}
			refused := isRefusal(cmd.Err())
			if refused && chores[i].seq == 0 {
				return cmd.Err()
			}
			if refused { // the id was not used up, so only closing the session fences it
				h.sessions.retire(chores[i].session)
				h.sessions.abandon(requestID{session: chores[i].session})
			}
			h.sessions.finish(chores[i])
		}
		if again != nil {
			if err := r.pause(ctx, again); err != nil {
				return err
			}
		}
	}
}

// isRefusal reports whether the server has turned a chore down and left it undone.
func isRefusal(err error) bool {
	return judge(err) == rejected && !redis.HasErrorPrefix(err, "FORGOTTEN") || redis.HasErrorPrefix(err, "SESSIONFULL")
}
