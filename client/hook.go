package client

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
)

// maxBatch is how many commands of a pipeline are sent together. The server
// stores their replies until a later batch acknowledges them.
const maxBatch = 1024

var errBareMulti = errors.New("copse: send MULTI through TxPipeline, so that the transaction runs exactly once")

// hook turns each call of a go-redis client into batches.
type hook struct {
	nodes    *nodes
	retryFor time.Duration
	spare    *spare
	blockers blockers
	sessions sessions

	table   atomic.Pointer[table]
	loading turn
}

func (h *hook) DialHook(next redis.DialHook) redis.DialHook { return next }

// ProcessHook is called anew for each Tx and Conn.
func (h *hook) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	send := func(ctx context.Context, cmds []redis.Cmder) error {
		err := next(ctx, cmds[0])
		cmds[0].SetErr(err)
		return err
	}
	limited := h.blockers.limit(send)
	var watching atomic.Bool
	return func(ctx context.Context, cmd redis.Cmder) error {
		if h.nodes.inAttempt(ctx) {
			return h.sendNested(ctx, send, []redis.Cmder{cmd})
		}
		if cmd.Name() == "watch" {
			watching.Store(true)
		}
		err := h.process(ctx, limited, []redis.Cmder{cmd})
		if watching.Load() && errors.Is(err, errConnectionLost) && (setsUpConnection(cmd) || !isUncertain(cmd)) {
			return redis.TxFailedErr // the watches are gone, so the caller must start again
		}
		return err
	}
}

func (h *hook) ProcessPipelineHook(next sender) sender {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		if h.nodes.inAttempt(ctx) {
			return h.sendNested(ctx, next, cmds)
		}
		return h.process(ctx, next, cmds)
	}
}

// sendNested makes one attempt, with no request id. The call around it may be the one
// that opens the session, and could not wait for itself.
func (h *hook) sendNested(ctx context.Context, send sender, cmds []redis.Cmder) error {
	err := send(ctx, cmds)
	for _, cmd := range cmds {
		if cause := resultOf(cmd); judge(cause) == unanswered && h.mayChangeData(cmd) {
			err = uncertain(cause)
			cmd.SetErr(err)
		}
	}
	return err
}

// process leaves a result in each command, and returns the first error. An
// unknown outcome goes before any other.
func (h *hook) process(ctx context.Context, send sender, cmds []redis.Cmder) error {
	sent := buffered(ctx, cmds)
	h.runAll(ctx, send, sent)
	for i, cmd := range cmds {
		if isStreaming(cmd) {
			cmd.SetErr(h.deliver(cmd, sent[i].(*redis.RawCmd)))
		}
	}
	err := firstErr(cmds)
	if err != nil {
		if i := slices.IndexFunc(cmds, isUncertain); i >= 0 {
			return cmds[i].Err()
		}
	}
	return err
}

func (h *hook) runAll(ctx context.Context, send sender, cmds []redis.Cmder) {
	r := retrier{limit: h.retryFor}
	batches, err := h.plan(ctx, &r, cmds)
	if err != nil {
		setErr(cmds, err)
	}
	for _, b := range batches {
		if err == nil {
			r.reset()
			err = b.run(ctx, &r, send)
		} else {
			b.fail(err)
		}
	}
}

// deliver gives a streaming command the result of the one that took its place.
func (h *hook) deliver(cmd redis.Cmder, result *redis.RawCmd) error {
	if result.Err() != nil {
		return result.Err()
	}
	err := replay(cmd, result.Val())
	if err != nil && h.mayChangeData(cmd) {
		return uncertain(err) // any other error would say that the write did not run
	}
	return err
}

func firstErr(cmds []redis.Cmder) error {
	for _, cmd := range cmds {
		if err := cmd.Err(); err != nil {
			return err
		}
	}
	return nil
}

func isUncertain(cmd redis.Cmder) bool { return errors.Is(cmd.Err(), ErrUncertain) }

// plan cuts a pipeline before each write that follows a read. The server keeps no
// reply to a read, so one that was sent again could see the writes behind it.
func (h *hook) plan(ctx context.Context, r *retrier, cmds []redis.Cmder) ([]*batch, error) {
	transaction := isTransaction(cmds)
	steps := make([]step, len(cmds))
	var all traits
	for i, cmd := range cmds {
		if cmd.Name() == "multi" && !transaction {
			return nil, errBareMulti
		}
		t, err := h.traitsOf(ctx, r, cmd)
		if err != nil {
			return nil, err
		}
		steps[i] = step{cmds: cmds[i : i+1], traits: t}
		all |= t
	}
	if transaction {
		whole := step{cmds: cmds, members: make([]traits, len(steps))}
		for i := range steps {
			whole.members[i] = steps[i].traits
		}
		if all&(writes|unrepeatable) != 0 { // EXEC takes an id, whatever it holds
			whole.traits = writes
		}
		return []*batch{{hook: h, steps: []step{whole}, transaction: true}}, nil
	}
	if all&unrepeatable != 0 {
		return []*batch{{hook: h, steps: steps, tied: true}}, nil
	}
	var batches []*batch
	for start, i := 0, 1; i <= len(steps); i++ {
		if i == len(steps) || i-start == maxBatch || steps[i].writes() && !steps[i-1].writes() {
			batches, start = append(batches, &batch{hook: h, steps: steps[start:i]}), i
		}
	}
	return batches, nil
}

// isTransaction recognises the MULTI and EXEC that TxPipeline adds.
func isTransaction(cmds []redis.Cmder) bool {
	if len(cmds) < 2 {
		return false
	}
	multi, opens := cmds[0].(*redis.StatusCmd)
	exec, closes := cmds[len(cmds)-1].(*redis.SliceCmd)
	return opens && closes && multi.Name() == "multi" && exec.Name() == "exec"
}

func setErr(cmds []redis.Cmder, err error) {
	for _, cmd := range cmds {
		cmd.SetErr(err)
	}
}

// ask sends a command of the client's own, which is safe to repeat.
func (h *hook) ask(ctx context.Context, r *retrier, cmd redis.Cmder) error {
	b := batch{hook: h, steps: []step{{cmds: []redis.Cmder{cmd}}}}
	if err := b.run(ctx, r, h.spare.pipeline); err != nil {
		return err
	}
	return cmd.Err()
}
