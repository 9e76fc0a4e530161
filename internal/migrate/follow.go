package migrate

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/copsedb/copse/internal/aof"
	"github.com/copsedb/copse/internal/rdb"
)

const (
	sourceTimeout = 60 * time.Second // Redis's repl-timeout
	ackInterval   = 200 * time.Millisecond
)

var errCutOver = errors.New("cut over")

// Source is a live Redis that has agreed to be copied.
type Source struct {
	data, control *conn
	start         int64 // the replication offset of the snapshot

	applied atomic.Int64 // the offset up to which the target has everything
	goal    atomic.Int64 // where to stop
}

// OpenSource asks a Redis server to replicate to this process.
func OpenSource(ctx context.Context, e Endpoint) (s *Source, err error) {
	s = new(Source)
	if s.control, err = e.dial(ctx, sourceTimeout); err != nil {
		return nil, err
	}
	if s.data, err = e.dial(ctx, sourceTimeout); err != nil {
		s.control.close()
		return nil, err
	}
	if err := s.handshake(); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Source) handshake() error {
	if _, err := s.offset(); err != nil {
		return err
	}
	if _, err := s.data.call("REPLCONF", "capa", "eof"); err != nil {
		return fmt.Errorf("REPLCONF: %w", err)
	}
	a, err := s.data.call("PSYNC", "?", "-1")
	if err != nil {
		return fmt.Errorf("PSYNC: %w", err)
	}
	if _, err := fmt.Sscanf(string(a.text), "FULLRESYNC %s %d", new(string), &s.start); err != nil {
		return fmt.Errorf("PSYNC was answered with %.100q", a.text)
	}
	return nil
}

// Close drops the connections.
func (s *Source) Close() {
	s.data.close()
	s.control.close()
}

// offset asks how far the source's stream of writes has come.
func (s *Source) offset() (int64, error) {
	info, err := s.control.call("INFO", "replication")
	if err != nil {
		return 0, fmt.Errorf("INFO: %w", err)
	}
	offset, err := strconv.ParseInt(info.field("master_repl_offset"), 10, 64)
	if err != nil {
		return 0, errors.New("INFO gives no master_repl_offset")
	}
	return offset, nil
}

// Follow copies a source and then its writes. Once cutOver is closed, it applies
// all that the source had taken by then, and returns.
func (c *Cluster) Follow(ctx context.Context, s *Source, cutOver <-chan struct{}, progress *Progress) error {
	l := c.loader(ctx, progress)
	l.replaying = true
	s.goal.Store(math.MaxInt64)
	watching, stop := context.WithCancelCause(ctx)
	var watcher sync.WaitGroup
	watcher.Go(func() {
		stop(s.watch(watching, cutOver, progress))
		s.data.close() // ends a read that waits for writes
	})
	err := s.copy(l)
	stop(err)
	watcher.Wait()
	if err := context.Cause(watching); !errors.Is(err, errCutOver) {
		if refused, ok := errors.AsType[*refusedError](err); ok {
			return refused
		}
		return err
	}
	return l.finish()
}

// copy returns errCutOver once the goal is reached.
func (s *Source) copy(l *loader) error {
	err := s.data.readSnapshot(func(r io.Reader, size int64) error {
		l.progress.TotalBytes.Store(size)
		return rdb.Read(counter{r, &l.progress.Bytes}, l)
	})
	if err == nil {
		err = l.flush()
	}
	if err != nil {
		return fmt.Errorf("copying the snapshot: %w", err)
	}
	s.applied.Store(s.start)
	l.progress.Following.Store(true)
	// Whatever is queued goes out before a read that may have to wait.
	queued := s.start
	stream := aof.NewReader(bufio.NewReaderSize(readerFunc(func(p []byte) (int, error) {
		if err := l.flush(); err != nil {
			return 0, err
		}
		s.applied.Store(queued)
		if queued >= s.goal.Load() {
			return 0, errCutOver
		}
		return s.data.r.Read(p)
	}), batchBytes), s.start)
	for {
		commands, err := stream.Next()
		if err == nil {
			err = l.replay(commands)
		}
		if errors.Is(err, io.EOF) || errors.Is(err, aof.ErrTruncated) {
			return errors.New("the source closed the link; its log says why (see client-output-buffer-limit for replicas)")
		}
		if err != nil {
			return fmt.Errorf("following writes: %w", err)
		}
		queued = stream.Offset()
	}
}

type readerFunc func(p []byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

// watch measures the lag and reports to the source, until the goal is reached.
func (s *Source) watch(ctx context.Context, cutOver <-chan struct{}, progress *Progress) error {
	for ticks, told := time.Tick(ackInterval), false; ; {
		select {
		case <-ctx.Done():
			return nil
		case <-cutOver:
			cutOver, told = nil, true
		case <-ticks:
		}
		following, goal := progress.Following.Load(), s.goal.Load()
		applied := max(s.applied.Load(), s.start)
		if following && applied >= goal {
			return errCutOver
		}
		offset, err := s.offset()
		if err != nil {
			return fmt.Errorf("asking the source for its offset: %w", err)
		}
		progress.Lag.Store(max(offset-applied, 0))
		if told && goal == math.MaxInt64 {
			s.goal.Store(offset)
		}
		report := []byte("\n") // alive, and still loading
		if following {
			report = appendCommand(nil, words("REPLCONF", "ACK", fmt.Sprint(applied)))
		}
		if err := s.data.write(report); err != nil {
			return fmt.Errorf("reporting to the source: %w", err)
		}
	}
}
