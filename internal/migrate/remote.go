package migrate

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strconv"
	"strings"
	"time"

	"github.com/copsedb/copse/internal/rdb"
)

const (
	replyTimeout = 15 * time.Second
	retryPause   = 100 * time.Millisecond
)

// Cluster is a running cluster to import into.
type Cluster struct {
	nodes    []Endpoint // the one in use comes first
	patience time.Duration
	log      *slog.Logger

	conn    *conn
	session string
	seq     uint64
	request []byte

	// HasKeys says whether the cluster held any key when it was reached.
	HasKeys bool
}

// Connect opens a session. An import moves on through the nodes when one fails,
// and gives up when none has answered for the time of patience.
func Connect(ctx context.Context, nodes []Endpoint, patience time.Duration, log *slog.Logger) (*Cluster, error) {
	c := &Cluster{nodes: nodes, patience: patience, log: log}
	err := c.retry(ctx, func() error {
		info, err := c.conn.call("INFO")
		if err != nil {
			return err
		}
		if info.field("copse_version") == "" {
			return &refusedError{"it is not a Copse node"}
		}
		session, err := c.conn.call("SESSION", "OPEN")
		if err == nil { // so this node has its data
			info, err = c.conn.call("INFO", "keyspace")
		}
		c.session, c.HasKeys = string(session.text), strings.Contains(string(info.text), ":keys=")
		return err
	})
	return c, err
}

// Close ends the session.
func (c *Cluster) Close() {
	if c.conn != nil {
		_, _ = c.conn.call("SESSION", "CLOSE", c.session) // one left open is evicted in time
		c.conn.close()
	}
}

// Flush removes every key.
func (c *Cluster) Flush(ctx context.Context) error {
	l := c.loader(ctx, nil)
	return errors.Join(l.add(0, []byte("FLUSHALL")), l.flush())
}

// Import loads files. Their keys replace those of the same name.
func (c *Cluster) Import(ctx context.Context, files *Files, progress *Progress) error {
	return files.into(c.loader(ctx, progress))
}

func (c *Cluster) loader(ctx context.Context, progress *Progress) *loader {
	return &loader{ctx: ctx, target: c, progress: progress, log: c.log}
}

// retry runs attempt on a connection until it works or is refused for good.
func (c *Cluster) retry(ctx context.Context, attempt func() error) error {
	var giveUp time.Time
	for tries := 1; ; tries++ {
		var err error
		node := c.nodes[0]
		if c.conn == nil {
			c.conn, err = node.dial(ctx, replyTimeout)
		}
		if err == nil {
			if err = attempt(); err == nil {
				return nil
			}
			c.conn.close()
		}
		c.conn, c.nodes = nil, append(c.nodes[1:len(c.nodes):len(c.nodes)], node)
		if tries == 1 {
			giveUp = time.Now().Add(c.patience)
		}
		neverReached := c.session == "" && tries >= len(c.nodes) && !errors.As(err, new(answer))
		switch {
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case isFinal(err) || neverReached || time.Now().After(giveUp):
			return fmt.Errorf("%s: %w", node.Addr, err)
		case tries == 1:
			c.log.Warn("trying the cluster again", "addr", node.Addr, "err", err)
		}
		time.Sleep(retryPause)
	}
}

func isFinal(err error) bool {
	if a, isReply := errors.AsType[answer](err); isReply {
		return !a.is("CLUSTERDOWN") && !a.is("LOADING") && !a.is("UNCERTAIN")
	}
	return errors.As(err, new(*refusedError))
}

func (c *Cluster) apply(ctx context.Context, batch []request) (answers []answer, err error) {
	c.seq++
	c.request = appendCommand(c.request[:0], words("MULTI"))
	var queued []*request // nil for a SELECT
	for i, r := range batch {
		if i == 0 || r.db != batch[i-1].db {
			c.request, queued = appendCommand(c.request, words("SELECT", strconv.Itoa(r.db))), append(queued, nil)
		}
		c.request, queued = appendCommand(c.request, r.args), append(queued, &batch[i])
	}
	c.request = appendCommand(c.request, words("ONCE", c.session, fmt.Sprint(c.seq), fmt.Sprint(c.seq-1), "EXEC"))
	err = c.retry(ctx, func() (err error) {
		if err = c.conn.write(c.request); err == nil {
			answers, err = readTransaction(c.conn.r, queued)
		}
		return err
	})
	return answers, err
}

func readTransaction(r *bufio.Reader, queued []*request) (answers []answer, err error) {
	var a answer
	for i := -1; i <= len(queued); i++ { // MULTI, the queue, EXEC
		switch a, err = readAnswer(r, maxDepth); {
		case err != nil:
			return nil, err
		case !a.failed():
		case isFinal(a) && i >= 0 && i < len(queued) && queued[i] != nil:
			return nil, queued[i].refusal(a)
		default:
			return nil, a
		}
	}
	if len(a.items) != len(queued) {
		return nil, &refusedError{"the reply of EXEC does not fit its commands"}
	}
	for i, item := range a.items {
		if queued[i] != nil {
			answers = append(answers, item)
		} else if item.failed() {
			return nil, item
		}
	}
	return answers, nil
}

// Export copies a node's snapshot to w, and checks it on the way.
func Export(ctx context.Context, node Endpoint, timeout time.Duration, w io.Writer) error {
	c, err := node.dial(ctx, timeout)
	if err != nil {
		return err
	}
	defer c.close()
	if _, err := c.call("REPLCONF", "rdb-only", "1"); err != nil {
		return err
	}
	if err := c.send("SYNC"); err != nil {
		return err
	}
	out := bufio.NewWriterSize(w, bufferSize)
	err = c.readSnapshot(func(r io.Reader, _ int64) error { return rdb.Read(io.TeeReader(r, out), checker{ctx}) })
	if err != nil {
		return err
	}
	return out.Flush()
}
