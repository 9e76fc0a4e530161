package resp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/migrate"
	"github.com/copsedb/copse/internal/reply"
)

const (
	errNoReplicas = "ERR Copse does not feed Redis replicas; use copse export or redis-cli --rdb for a snapshot"

	maxTransfers  = 4
	transferStep  = 1 << 20
	transferPoll  = time.Millisecond
	transferStall = time.Minute
)

// syncWish is what REPLCONF has said about a connection.
type syncWish struct{ replica, snapshotOnly bool }

func replConf(c *conn, dst []byte, args [][]byte) []byte {
	if len(args)%2 == 0 {
		return reply.Error(dst, command.ErrSyntax)
	}
	for i := 1; i < len(args); i += 2 {
		switch option, value := args[i], args[i+1]; {
		case command.Is(option, "capa"):
		case command.Is(option, "rdb-only"):
			c.syncWish.snapshotOnly = string(value) == "1"
		case command.Is(option, "listening-port"), command.Is(option, "ip-address"):
			// A replica ignores this error, and tries SYNC when PSYNC fails.
			c.syncWish.replica = true
			return reply.Error(dst, errNoReplicas)
		default:
			return reply.Error(dst, "ERR Unrecognized REPLCONF option: "+string(option))
		}
	}
	return reply.OK(dst)
}

// sendSnapshot serves a bare SYNC too, since that is all that redis-cli sends
// before version 6.2.
func sendSnapshot(c *conn, dst []byte, args [][]byte) []byte {
	s, partial := c.server, command.Is(args[0], "psync")
	switch {
	case !c.syncWish.snapshotOnly && (partial || c.syncWish.replica):
		return reply.Error(dst, errNoReplicas)
	case s.saves.transfers == maxTransfers:
		return reply.Error(dst, "ERR too many snapshots are being sent")
	}
	var header []byte
	if partial {
		header = reply.Simple(nil, "FULLRESYNC "+s.runID+" 0")
	}
	s.saves.transfers++
	ctx := c.suspend()
	s.tasks.Go(func() {
		started, err := c.transfer(ctx, header)
		s.locked(func() {
			s.saves.transfers--
			switch {
			case c.closed:
			case err == nil:
				c.quit()
				c.resume(nil)
			case started:
				s.log.Warn("a snapshot was not sent to its end", "addr", c.addr, "err", err)
				c.close()
			default:
				c.resume(outcomeReply(err))
			}
		})
	})
	return dst
}

// transfer goes through a file, so that no byte leaves before the state is known
// to be committed, and a slow client does not hold up the log's compaction.
func (c *conn) transfer(ctx context.Context, header []byte) (started bool, err error) {
	file, err := migrate.ScratchFile(c.server.saves.dump.Dir())
	if err != nil {
		return false, err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	if err := c.server.export(ctx, file); err != nil {
		return false, err
	}
	size, err := file.Seek(0, io.SeekCurrent)
	if err != nil {
		return false, err
	}
	err = c.sendWhenDrained(ctx, fmt.Appendf(header, "$%d\r\n", size))
	buf := make([]byte, min(size, transferStep))
	for sent := int64(0); sent < size && err == nil; sent += transferStep {
		piece := buf[:min(size-sent, transferStep)]
		if _, err = file.ReadAt(piece, sent); err == nil {
			err = c.sendWhenDrained(ctx, piece)
		}
	}
	return true, err
}

func (c *conn) sendWhenDrained(ctx context.Context, p []byte) error {
	for began := time.Now(); time.Since(began) < transferStall; time.Sleep(transferPoll) {
		sent := false
		c.server.locked(func() {
			if sent = !c.closed && c.io.Pending() == 0; sent {
				c.server.counters.bytesOut += int64(len(p))
				c.io.Write(p)
				c.touch()
			}
		})
		if sent || ctx.Err() != nil {
			return ctx.Err()
		}
	}
	return errors.New("the client has stopped reading")
}
