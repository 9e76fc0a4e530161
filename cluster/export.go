package cluster

import (
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/copsedb/copse/cluster/internal/replica"
)

// Export streams the records of the machine's state, as it was at one moment
// during the call, while writes go on. Call it without the lock; consume runs on
// the caller's goroutine and must not keep a record.
//
// The records are to be trusted only if Export returns nil. The log is not
// compacted meanwhile, so consume should not dawdle.
func (n *Node) Export(ctx context.Context, consume func(records iter.Seq[[]byte]) error) error {
	var export *replica.Export
	if err := n.hold(ctx, func() bool { export = n.data.Replica.Export(); return export != nil }); err != nil {
		return fmt.Errorf("starting an export: %w", err)
	}
	defer func() {
		n.Lock()
		export.Close()
		n.Unlock()
	}()

	var failure error
	more := true
	err := consume(func(yield func([]byte) bool) {
		for more && failure == nil {
			var records iter.Seq2[uint64, []byte]
			n.Lock()
			records, more, failure = export.Next()
			n.Unlock()
			if failure = errors.Join(failure, ctx.Err()); failure != nil {
				return
			}
			for _, record := range records {
				if !yield(record) {
					more = true
					return
				}
			}
		}
	})
	if err = errors.Join(failure, err); err != nil {
		return err
	}
	if more {
		return errors.New("the export was not read to its end")
	}
	err = n.hold(ctx, func() (committed bool) {
		committed, failure = export.Committed()
		return committed || failure != nil
	})
	return errors.Join(failure, err)
}

// hold polls a condition under the lock, for as long as an operation would be held.
func (n *Node) hold(ctx context.Context, done func() bool) error {
	ctx, cancel := context.WithTimeoutCause(ctx, n.config.Hold, ErrUnavailable)
	defer cancel()
	return n.await(ctx, func() bool {
		n.Lock()
		defer n.Unlock()
		return done()
	})
}
