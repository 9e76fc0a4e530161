package soak

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/wire"
)

const (
	keys, members  = 50, 200
	clientsPerNode = 2
	pause          = 10 * time.Millisecond // between a client's turns
)

var (
	errHungUp     = errors.New("the client has hung up")
	errUnexpected = errors.New("unexpected reply")
	placeholder   = regexp.MustCompile(`\{\w+\}`)
)

// turn is a line of testdata/mix.txt.
type turn struct {
	line      string
	completed atomic.Int64
}

// traffic is the clients of all nodes. A kill may cost them their connection or
// give them an error that says so. Any other error fails the test.
type traffic struct {
	t                         *testing.T
	turns                     []*turn
	commands, messages, upset atomic.Int64
	stop                      func()
}

// newTraffic reads the mix, and makes what it relies on.
func newTraffic(t *testing.T, node *harness.Server) *traffic {
	text, err := os.ReadFile("testdata/mix.txt")
	if err != nil {
		t.Fatal(err)
	}
	tr := &traffic{t: t}
	for line := range strings.SplitSeq(string(text), "\n") {
		if line != "" && line[0] != '#' {
			tr.turns = append(tr.turns, &turn{line: line})
		}
	}
	c := node.Connect(t)
	defer c.Close()
	c.Expect("+OK", "CONFIG", "SET", "notify-keyspace-events", "Ex")
	c.Expect(`"soak"`, "FUNCTION", "LOAD", "#!lua name=soak\nredis.register_function('bump', function(k) return redis.call('INCR', k[1]) end)")
	for k := range keys {
		c.Expect("+OK", "XGROUP", "CREATE", fmt.Sprint("stream:", k), "g", "$", "MKSTREAM")
	}
	return tr
}

func (tr *traffic) start(nodes []*harness.Server, seed uint64) {
	ctx, cancel := context.WithCancel(tr.t.Context())
	var running sync.WaitGroup
	tr.stop = func() { cancel(); running.Wait() }
	tr.t.Cleanup(tr.stop)
	for i, node := range nodes {
		running.Go(func() { tr.reconnecting(ctx, node.Addr, tr.listen) })
		for j := range clientsPerNode {
			random := rand.New(rand.NewPCG(seed, uint64(1+i*clientsPerNode+j)))
			running.Go(func() {
				tr.reconnecting(ctx, node.Addr, func(conn *wire.Conn) error { return tr.work(conn, random) })
			})
		}
	}
}

func (tr *traffic) reconnecting(ctx context.Context, addr string, use func(*wire.Conn) error) {
	for ; ctx.Err() == nil; time.Sleep(pause) {
		conn, err := wire.Dial(addr)
		if err != nil {
			continue
		}
		forget := context.AfterFunc(ctx, conn.Close)
		err = use(conn)
		forget()
		conn.Close()
		switch {
		case errors.Is(err, errUnexpected), errors.Is(err, os.ErrDeadlineExceeded):
			tr.t.Errorf("%s: %v", addr, err)
			return
		case !errors.Is(err, errHungUp) && ctx.Err() == nil:
			tr.upset.Add(1)
		}
	}
}

func (tr *traffic) listen(conn *wire.Conn) error {
	err := conn.Send("PSUBSCRIBE", "news:*", "__keyevent@*")
	for err == nil {
		var push wire.Value
		if push, err = conn.Receive(); len(push.Items) == 4 {
			tr.messages.Add(1)
		} else if err == nil {
			err = judge(push)
		}
	}
	return err
}

// work gives half of the connections RESP3 and tracking.
func (tr *traffic) work(conn *wire.Conn, random *rand.Rand) (err error) {
	if random.IntN(2) == 0 {
		err = tr.play(conn, &turn{line: "HELLO 3 ; CLIENT TRACKING ON"}, random)
	}
	for ; err == nil; time.Sleep(pause) {
		err = tr.play(conn, tr.turns[random.IntN(len(tr.turns))], random)
	}
	return err
}

func (tr *traffic) play(conn *wire.Conn, turn *turn, random *rand.Rand) error {
	key, id := strconv.Itoa(random.IntN(keys)), ""
	fill := func(name string) string {
		switch name {
		case "{k}":
			return key
		case "{id}":
			return id
		case "{v}":
			return strings.Repeat(string(rune('a'+random.IntN(26))), 1+random.IntN(100))
		case "{big}":
			return strings.Repeat(fmt.Sprintf("%016x", random.Uint64()), 1+random.IntN(4096))
		}
		return strconv.Itoa(random.IntN(members))
	}
	for i, command := range strings.Split(turn.line, " ; ") {
		command, hangUp := strings.CutPrefix(command, "!")
		if err := conn.Send(strings.Fields(placeholder.ReplaceAllStringFunc(command, fill))...); err != nil {
			return err
		}
		if hangUp {
			turn.completed.Add(1)
			return errHungUp
		}
		reply, err := conn.Receive()
		for err == nil && reply.Kind == wire.Push {
			reply, err = conn.Receive()
		}
		if err = errors.Join(err, judge(reply)); err != nil {
			return fmt.Errorf("%s: %w", command, err)
		}
		tr.commands.Add(1)
		if i == 0 {
			id = append([]wire.Value{reply}, reply.Items...)[len(reply.Items)].Text
		}
	}
	turn.completed.Add(1)
	return nil
}

// judge looks for an error in a reply, and inside that of a transaction.
func judge(reply wire.Value) error {
	for _, v := range append(reply.Items, reply) {
		if v.Kind != wire.Error {
			continue
		}
		if prefix, _, _ := strings.Cut(v.Text, " "); slices.Contains([]string{"CLUSTERDOWN", "LOADING", "UNCERTAIN"}, prefix) {
			return errors.New(v.Text)
		}
		return fmt.Errorf("%w %s", errUnexpected, reply)
	}
	return nil
}

// The soak is not part of an ordinary run, so this keeps its mix valid.
func TestEveryTurnRuns(t *testing.T) {
	node := harness.StartLone(t)
	tr, random := newTraffic(t, node), rand.New(rand.NewPCG(1, 1))
	for _, turn := range tr.turns {
		if err := tr.play(node.Connect(t).Conn, turn, random); turn.completed.Load() != 1 {
			t.Errorf("%s: %v", turn.line, err)
		}
	}
}
