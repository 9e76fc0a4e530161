package replica

import (
	"errors"
	"iter"

	"github.com/copsedb/copse/internal/wal"
)

// ErrExportEnded says that something more urgent needed the machine.
var ErrExportEnded = errors.New("the export was cut short by a reload or a verification")

// Export reads out the wrapped machine's state for the node's owner. No snapshot
// is taken until it is closed.
type Export struct {
	replica *Replica
	capture *capture
}

// Export captures a state that includes every committed entry. It returns nil if
// that is not possible just now.
func (r *Replica) Export() *Export {
	if c := r.capture; !r.Leased(r.host.Now()) || r.long != nil || c != nil && (c.digest || c.export) {
		return nil
	}
	r.abortCapture()
	r.capture = &capture{at: r.last, state: r.machine.Inner().GetState(), export: true}
	return &Export{r, r.capture}
}

func (e *Export) check() error {
	if e.replica.capture != e.capture || e.replica.stopped {
		return ErrExportEnded
	}
	return nil
}

// Next returns some more records. They may be used outside the plane, until the next call.
func (e *Export) Next() (records iter.Seq2[uint64, []byte], more bool, err error) {
	if err := e.check(); err != nil {
		return nil, false, err
	}
	more = e.capture.read(e.replica.Limits.Step)
	return entries(wal.Batch{Data: e.capture.records}), more, nil
}

// Committed reports whether the captured state is.
func (e *Export) Committed() (bool, error) {
	return e.replica.commit >= e.capture.at.Index, e.check()
}

// Close ends the export.
func (e *Export) Close() {
	if e.replica.capture == e.capture {
		e.replica.abortCapture()
	}
}
