package wal

import (
	"fmt"
	"math"
)

const (
	// BatchOverhead is what a batch costs of Room beyond the length of its Data.
	BatchOverhead = recordHeaderSize

	// recordTarget is the size at which a batch is split into another record,
	// so that reading one entry never means verifying a huge batch.
	recordTarget = 64 << 10
	// maxBuffered bounds the bytes gathered for one write.
	maxBuffered  = 2 << 20
	maxBatchSize = math.MaxInt32
)

// Append durably adds batches, which must follow Last in order. Batches that do
// not are refused and change nothing; any other error fails the log, and some
// of the entries may then be found by the next Open.
func (l *Log) Append(batches []Batch) error {
	if l.err != nil {
		return l.err
	}
	if err := l.validate(batches); err != nil {
		return fmt.Errorf("appending to the log: %w", err)
	}
	a := appender{l: l}
	a.begin()
	if err := a.run(batches); err != nil {
		l.forget(l.active(), a.synced, a.durable)
		return l.fail(fmt.Errorf("appending: %w", err))
	}
	return nil
}

func (l *Log) validate(batches []Batch) error {
	last := l.last
	for _, b := range batches {
		if len(b.Data) > maxBatchSize {
			return fmt.Errorf("a batch of %d bytes is over the limit of %d", len(b.Data), maxBatchSize)
		}
		if count, ok := countRecords(b.Data); !ok || count != b.Count {
			return fmt.Errorf("the batch at index %d does not hold the %d entries it declares", b.First, b.Count)
		}
		if b.Count == 0 {
			continue
		}
		if b.First != last.Index+1 || b.Epoch < last.Epoch {
			return fmt.Errorf("epoch %d, index %d does not follow epoch %d, index %d", b.Epoch, b.First, last.Epoch, last.Index)
		}
		last = b.last()
	}
	return nil
}

// appender is one Append in progress. In the active segment synced <= written
// <= end, and the log's buffer holds the bytes from written on.
type appender struct {
	l               *Log
	synced, written int64
	durable         Position
}

func (a *appender) begin() {
	end := a.l.active().end
	a.synced, a.written, a.durable = end, end, a.l.last
}

func (a *appender) run(batches []Batch) error {
	for _, b := range batches {
		for b.Count > 0 {
			head := b.head(recordTarget)
			if err := a.add(head); err != nil {
				return err
			}
			b = b.after(head)
		}
	}
	return a.sync()
}

func (a *appender) add(b Batch) error {
	l := a.l
	size := int64(recordHeaderSize + len(b.Data))
	if size > l.free() {
		if err := a.sync(); err != nil {
			return err
		}
		if err := l.rotate(size); err != nil {
			return err
		}
		a.begin()
	}
	s := l.active()
	h := recordHeader{l.manifest.life, uint32(len(b.Data)), uint32(b.Count), checksum(0, b.Data), b.Epoch, b.First, a.synced}
	l.buf = h.append(l.buf, salt(s.number, s.end))
	l.note(s, s.end, b)
	s.end += size
	if len(l.buf)+len(b.Data) <= maxBuffered {
		l.buf = append(l.buf, b.Data...)
		return nil
	}
	if err := a.flush(); err != nil {
		return err
	}
	return a.write(b.Data)
}

func (a *appender) write(p []byte) error {
	_, err := a.l.file.WriteAt(p, a.written)
	a.written += int64(len(p))
	return err
}

func (a *appender) flush() error {
	p := a.l.buf
	a.l.buf = p[:0]
	return a.write(p)
}

// sync ends the records added so far with an end mark and makes them durable.
func (a *appender) sync() error {
	l, s := a.l, a.l.active()
	if s.end == a.synced {
		return nil
	}
	l.buf = l.endMark(l.last, a.synced).append(l.buf, salt(s.number, s.end))
	if err := a.flush(); err != nil {
		return err
	}
	if err := l.file.Sync(); err != nil {
		return err
	}
	l.since += s.end - a.synced
	a.begin()
	return nil
}

func (l *Log) endMark(last Position, synced int64) recordHeader {
	return recordHeader{life: l.manifest.life, epoch: last.Epoch, first: last.Index + 1, synced: synced}
}
