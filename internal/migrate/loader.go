// Package migrate moves data from Redis into Copse, and back out.
//
// Every source, be it a snapshot, an append-only file or a live server, becomes
// a run of commands. They go to the target in batches, one at a time, and each
// batch is a transaction that is applied exactly once.
package migrate

import (
	"context"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/copsedb/copse/internal/aof"
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
)

const (
	batchCommands = 2000
	batchBytes    = 512 << 10
)

// request is a command for a database, and where it comes from.
type request struct {
	db     int
	args   [][]byte
	offset int64 // in a file or stream of commands; negative for any other
}

// target is a store that takes batches.
type target interface {
	// apply runs a batch once, as a transaction, and returns its replies.
	apply(ctx context.Context, batch []request) ([]answer, error)
}

// Progress is how far an import has come. It may be read at any time.
type Progress struct {
	Bytes, TotalBytes       atomic.Int64 // of files or of the snapshot; the total may be 0 for unknown
	Keys, Expired, Commands atomic.Int64
	Following               atomic.Bool  // the snapshot of a live source is in
	Lag                     atomic.Int64 // bytes of its writes still to apply
}

// loader turns a source's content into batches.
type loader struct {
	ctx      context.Context
	target   target
	progress *Progress
	log      *slog.Logger
	spoolDir string

	// replaying says that commands may follow the snapshot; see deadlines.go.
	replaying bool
	held      bool // some deadline has been put off
	db        int  // that the source's commands have selected

	batch []request
	bytes int
}

func words(text ...string) [][]byte {
	args := make([][]byte, len(text))
	for i, word := range text {
		args[i] = []byte(word)
	}
	return args
}

func number(n int64) []byte { return strconv.AppendInt(nil, n, 10) }

// add queues a command, and keeps its arguments.
func (l *loader) add(db int, args ...[]byte) error { return l.queue(request{db, args, -1}) }

func (l *loader) queue(r request) error {
	l.batch = append(l.batch, r)
	for _, arg := range r.args {
		l.bytes += len(arg) + len("$0\r\n\r\n")
	}
	if len(l.batch) < batchCommands && l.bytes < batchBytes {
		return nil
	}
	return l.flush()
}

func (l *loader) flush() error {
	_, err := l.exchange()
	return err
}

// exchange sends what is queued, and returns the replies unless one is an error.
func (l *loader) exchange() ([]answer, error) {
	batch := l.batch
	if l.batch, l.bytes = nil, 0; len(batch) == 0 {
		return nil, nil
	}
	answers, err := l.target.apply(l.ctx, batch)
	if err != nil {
		return nil, err
	}
	if len(answers) != len(batch) {
		return nil, fmt.Errorf("%d commands got %d replies", len(batch), len(answers))
	}
	for i, a := range answers {
		switch r := batch[i]; {
		case !a.failed():
		case r.offset >= 0 && failsOnRedisToo(r.args[0], a):
			l.log.Warn("a replayed command failed, as it does on Redis", "command", r.String(), "reply", string(a.text))
		default:
			return nil, r.refusal(a)
		}
	}
	return answers, nil
}

// failsOnRedisToo spots the errors that do not mean that Copse lacks something.
// Before version 7, Redis logs a script even if it failed after a write.
func failsOnRedisToo(name []byte, a answer) bool {
	return a.is("WRONGTYPE") || (command.Is(name, "eval") || command.Is(name, "evalsha")) &&
		!a.is("NOSCRIPT") && !a.is("OOM") && !a.is("NOPERM") && !a.is("ERR unknown command")
}

func (r request) String() string {
	text := fmt.Sprintf("%.40q", strings.ToUpper(string(r.args[0])))
	if len(r.args) > 1 {
		text += fmt.Sprintf(" %.100q", r.args[1])
	}
	if text += fmt.Sprintf(" in database %d", r.db); r.offset >= 0 {
		text += fmt.Sprintf(", at offset %d", r.offset)
	}
	return text
}

// refusedError is a target's error reply. It names its own place in the source,
// which the reader has left behind by then.
type refusedError struct{ message string }

func (e *refusedError) Error() string { return e.message }

func (r request) refusal(a answer) error { return &refusedError{fmt.Sprintf("%v: %s", r, a.text)} }

func checkDB(db uint64) error {
	if db >= kv.Databases {
		return fmt.Errorf("the data uses database %d, and Copse has 0 to %d", db, kv.Databases-1)
	}
	return nil
}

// replay queues commands of an append-only file or of a replication stream.
func (l *loader) replay(commands []aof.Command) error {
	for _, c := range commands {
		switch name := strings.ToLower(string(c.Args[0])); name {
		case "ping", "replconf", "publish", "spublish": // no data
		case "select":
			db, err := strconv.ParseUint(string(c.Args[len(c.Args)-1]), 10, 64)
			if err == nil {
				err = checkDB(db)
			}
			if err != nil {
				return fmt.Errorf("at offset %d: SELECT: %w", c.Offset, err)
			}
			l.db = int(db)
		default:
			l.progress.Commands.Add(1)
			if err := l.queue(request{l.db, l.holdDeadline(name, c.Args), c.Offset}); err != nil {
				return err
			}
		}
	}
	return nil
}
