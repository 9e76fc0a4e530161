package wal

import (
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/klauspost/compress/zstd"
)

const (
	createdName  = "created" + snapshotSuffix + tempSuffix
	receivedName = "received" + snapshotSuffix + tempSuffix

	// snapshotSyncInterval bounds the bytes of a snapshot that are not on disk yet,
	// since the log's own syncs can have to wait for them.
	snapshotSyncInterval = 4 << 20
	// minCompressed spares a tiny snapshot the cost of setting up zstd.
	minCompressed = 4 << 10
)

var errSnapshotGone = errors.New("the snapshot was already installed or aborted")

// PendingSnapshot is a snapshot that is not yet part of the log. Its methods
// are for one goroutine at a time, which need not be the Log's. It must end in
// Install, Replace or Abort; a failed Write or Finish aborts it.
type PendingSnapshot struct {
	log      *Log
	slot     *atomic.Bool // set while the temporary file is this snapshot's
	path     string
	file     File
	info     snapshotInfo
	synced   int64
	received bool
	finished bool
	err      error // why it can no longer be used

	chunk   []byte // records not yet written
	out     []byte
	sum     uint32
	encoder *zstd.Encoder
}

// CreateSnapshot starts a snapshot of the state as of at. It may be called
// while another goroutine uses the log. Only one can be pending at a time.
func (l *Log) CreateSnapshot(at Position) (*PendingSnapshot, error) {
	s, err := l.newPending(&l.creating, createdName)
	if err != nil {
		return nil, fmt.Errorf("creating a snapshot: %w", err)
	}
	s.info.at = at
	header := appendUint64s(preamble(snapshotMagic), at.Epoch, at.Index)
	s.sum = checksum(0, header[preambleSize:])
	if err := s.write(le.AppendUint32(header, s.sum)); err != nil {
		return nil, s.fail(err)
	}
	return s, nil
}

// ReceiveSnapshot starts a copy of a peer's snapshot file. It may be called
// while another goroutine uses the log. Only one can be pending at a time.
func (l *Log) ReceiveSnapshot() (*PendingSnapshot, error) {
	s, err := l.newPending(&l.receiving, receivedName)
	if err != nil {
		return nil, fmt.Errorf("receiving a snapshot: %w", err)
	}
	s.received = true
	return s, nil
}

func (l *Log) newPending(slot *atomic.Bool, name string) (*PendingSnapshot, error) {
	if !slot.CompareAndSwap(false, true) {
		return nil, errors.New("another is still pending")
	}
	path := l.path(name)
	f, err := l.create(path)
	if err != nil {
		slot.Store(false)
		return nil, err
	}
	return &PendingSnapshot{log: l, slot: slot, path: path, file: f}, nil
}

// Position returns the snapshot's position. That of a received snapshot is
// known after Finish.
func (s *PendingSnapshot) Position() Position { return s.info.at }

// Write adds whole records, framed by AppendRecord, to a created snapshot, or
// the next bytes of the file to a received one. It does not keep p.
func (s *PendingSnapshot) Write(p []byte) error {
	switch {
	case s.err != nil:
		return s.err
	case s.finished:
		return errors.New("writing a snapshot: it is already finished")
	case s.received:
		return s.fail(s.write(p))
	}
	if _, ok := countRecords(p); !ok {
		return s.fail(errors.New("the bytes are not whole records"))
	}
	for len(p) > 0 {
		n := min(len(p), chunkSize-len(s.chunk))
		s.chunk, p = append(s.chunk, p[:n]...), p[n:]
		if len(s.chunk) == chunkSize {
			if err := s.flush(); err != nil {
				return s.fail(err)
			}
		}
	}
	return nil
}

// Finish makes the snapshot's file durable. It reads a received one back to its
// trailer, and returns a *CorruptError if it is damaged or incomplete.
func (s *PendingSnapshot) Finish() error {
	if s.err != nil || s.finished {
		return s.err
	}
	var err error
	if s.received {
		err = s.verify()
	} else if err = s.flush(); err == nil {
		err = s.writeChunk(0, le.AppendUint64(make([]byte, chunkHeaderSize), uint64(s.info.raw)))
	}
	if err == nil {
		err = s.file.Sync()
	}
	if err != nil {
		return s.fail(err)
	}
	s.finished = true
	s.closeFile()
	return nil
}

// Abort discards the snapshot. It does nothing after Install, Replace or Abort.
func (s *PendingSnapshot) Abort() { s.discard(errSnapshotGone) }

// fail discards the snapshot if there is an error.
func (s *PendingSnapshot) fail(err error) error {
	if err != nil {
		s.discard(fmt.Errorf("writing a snapshot: %w", err))
	}
	return s.err
}

func (s *PendingSnapshot) discard(why error) {
	if s.err == nil {
		s.closeFile()
		_ = s.log.discard(s.path) // else the next snapshot or Open reclaims it
		s.log.madeRoom(why)
		s.end(why)
	}
}

// end gives up the temporary file's name.
func (s *PendingSnapshot) end(why error) {
	s.err = why
	s.slot.Store(false)
}

func (s *PendingSnapshot) closeFile() {
	if s.file != nil {
		release(s.file)
	}
	s.file, s.chunk, s.out, s.encoder = nil, nil, nil, nil
}

func (s *PendingSnapshot) write(p []byte) error {
	for len(p) > 0 {
		n := min(int64(len(p)), s.synced+snapshotSyncInterval-s.info.size)
		if err := s.log.extend(s.file, p[:n], s.info.size); err != nil {
			return err
		}
		p, s.info.size = p[n:], s.info.size+n
		if s.info.size-s.synced == snapshotSyncInterval {
			if err := s.file.Sync(); err != nil {
				return err
			}
			s.synced = s.info.size
		}
	}
	return nil
}

// flush writes the gathered records as a chunk, compressed if that is smaller.
func (s *PendingSnapshot) flush() (err error) {
	raw := s.chunk
	if len(raw) == 0 {
		return nil
	}
	s.out = append(s.out[:0], make([]byte, chunkHeaderSize)...)
	if len(raw) >= minCompressed {
		if s.encoder == nil {
			s.encoder, err = zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1),
				zstd.WithWindowSize(chunkSize), zstd.WithLowerEncoderMem(true), zstd.WithEncoderCRC(false))
			if err != nil {
				return err
			}
		}
		s.out = s.encoder.EncodeAll(raw, s.out)
	}
	if stored := len(s.out) - chunkHeaderSize; stored == 0 || stored >= len(raw) {
		s.out = append(s.out[:chunkHeaderSize], raw...)
	}
	s.chunk = raw[:0]
	s.info.raw += int64(len(raw))
	return s.writeChunk(len(raw), s.out)
}

// writeChunk fills in the header at the start of b, and writes the chunk.
func (s *PendingSnapshot) writeChunk(rawSize int, b []byte) error {
	le.PutUint32(b, uint32(rawSize))
	le.PutUint32(b[4:], uint32(len(b)-chunkHeaderSize))
	s.sum = checksum(s.sum, b)
	s.out = le.AppendUint32(b, s.sum)
	return s.write(s.out)
}

func (s *PendingSnapshot) verify() error {
	r, err := openSnapshotReader(s.log.fs, s.path)
	if err != nil {
		return err
	}
	defer r.close()
	if err := r.drain(); err != nil {
		return err
	}
	s.info.at, s.info.raw = r.at, r.raw
	return nil
}
