package client

import (
	"cmp"
	"context"
	"runtime"
	"time"

	"github.com/redis/go-redis/v9"
)

// withOnePool moves the connections of go-redis's pipeline pool into its main pool,
// and returns the size that the main pool had.
//
// A FullDuplex auto-pipeline sends each command before any hook has seen it, so its
// writes could have no request id. It needs the pipeline pool, and without one
// go-redis gives the caller an ordinary auto-pipeline instead.
func withOnePool(o redis.Options) (merged redis.Options, mainSize int) {
	if o.PoolSize <= 0 {
		o.PoolSize = 10 * runtime.GOMAXPROCS(0) // go-redis's default
	}
	mainSize = o.PoolSize
	if extra := cmp.Or(o.PipelinePoolSize, redis.DefaultPipelinePoolSize); extra > 0 {
		if o.PoolSize += extra; o.MaxActiveConns > 0 {
			mainSize = min(mainSize, o.MaxActiveConns)
			o.MaxActiveConns += extra
		}
	}
	o.PipelinePoolSize = -1
	return o, mainSize
}

// blockers keeps blocking commands to the connections of the main pool. If they could
// take those meant for pipelines too, the pipeline that would wake them might never run.
type blockers struct {
	nodes   *nodes
	running chan struct{}
	timeout time.Duration
}

// limit returns a sender that waits its turn, as for the pool, if its attempt may block.
func (b *blockers) limit(send sender) sender {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		if a := ctx.Value(attemptKey{b.nodes}).(*attempt); a.blocking {
			select {
			case b.running <- struct{}{}:
				defer func() { <-b.running }()
			case <-ctx.Done():
				return ctx.Err()
			case <-time.After(b.timeout):
				return redis.ErrPoolTimeout
			}
		}
		return send(ctx, cmds)
	}
}
