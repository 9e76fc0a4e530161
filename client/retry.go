package client

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"time"
)

const minBackoff, maxBackoff = 2 * time.Millisecond, 250 * time.Millisecond

// retrier paces the attempts of one call.
type retrier struct {
	limit   time.Duration
	since   time.Time // of the first failure
	backoff time.Duration
}

func (r *retrier) reset() { *r = retrier{limit: r.limit} }

// pause waits for the next attempt, or says why there is to be none.
func (r *retrier) pause(ctx context.Context, cause error) error {
	if r.since.IsZero() {
		r.since, r.backoff = time.Now(), minBackoff
		return ctx.Err()
	}
	if time.Since(r.since) >= r.limit {
		if errors.Is(cause, os.ErrDeadlineExceeded) {
			cause = os.ErrDeadlineExceeded // go-redis blames the context, which has not ended
		}
		return fmt.Errorf("copse: giving up after %v: %w", r.limit, cause)
	}
	timer := time.NewTimer(r.backoff/2 + rand.N(r.backoff/2))
	defer timer.Stop()
	r.backoff = min(2*r.backoff, maxBackoff)
	select {
	case <-ctx.Done():
	case <-timer.C:
	}
	return ctx.Err()
}

// turn is a mutex for work that one call does for all, over the network.
type turn chan struct{}

func newTurn() turn { return make(turn, 1) }

// take counts the wait against the call's limit, or callers queued behind an
// outage would each add theirs to it.
func (t turn) take(ctx context.Context, r *retrier) error {
	select {
	case t <- struct{}{}:
		return nil
	default:
	}
	if r.since.IsZero() {
		r.since, r.backoff = time.Now(), minBackoff
	}
	select {
	case t <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(r.limit - time.Since(r.since)):
		return errors.New("no node answered in time")
	}
}

func (t turn) give() { <-t }
