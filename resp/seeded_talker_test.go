package resp

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/resp/internal/netio"
)

// memorySocket is a client's socket. It notes how much input the connection had
// been given when each reply left.
type memorySocket struct {
	netio.Conn // nil: a client that never hangs up needs only the methods below
	fed        int
	pending    []byte
	replies    []sentReply
	arrived    chan struct{}
}

type sentReply struct {
	text string // on one line
	fed  int
}

func (m *memorySocket) Write(p []byte)  { m.pending = append(m.pending, p...) }
func (m *memorySocket) Pending() int    { return len(m.pending) }
func (m *memorySocket) SetReading(bool) {}
func (m *memorySocket) Trim()           {}
func (m *memorySocket) Close()          {}

func (m *memorySocket) Flush() {
	for len(m.pending) > 0 {
		rest := skipReply(m.pending)
		text := strings.Join(strings.Fields(string(m.pending[:len(m.pending)-len(rest)])), " ")
		m.replies, m.pending = append(m.replies, sentReply{text, m.fed}), rest
	}
	select {
	case m.arrived <- struct{}{}:
	default:
	}
}

// progress lets a nemesis see what its clients are getting.
type progress struct{ refusals, commits atomic.Int64 }

// talker is one client of the seeded tests. Its keys are its own.
type talker struct {
	t        *testing.T
	name     string
	seed     uint64
	rand     *rand.Rand
	server   *Server
	conn     *conn
	socket   *memorySocket
	faults   *faultyStream // nil if the faults are real
	progress *progress
	plant    func(*conn) // may plant a bug before each piece of input

	history []*exchange
	lists   map[listID][]string // as read at the end
}

func newTalker(t *testing.T, s *Server, seed, number uint64) *talker {
	u := &talker{
		t: t, name: fmt.Sprint(seed, ".", number), seed: seed, rand: rand.New(rand.NewPCG(seed, 2+number)), server: s,
		socket: &memorySocket{arrived: make(chan struct{}, 1)}, progress: new(progress), lists: map[listID][]string{},
		plant: func(*conn) {},
	}
	s.locked(func() {
		c := s.newConn(u.name, "")
		c.io, c.stream, c.local = u.socket, s.node.NewStream(c), true
		s.conns[c.id], u.conn = c, c
	})
	return u
}

func (u *talker) injectFaults() {
	r := rand.New(rand.NewPCG(u.seed, 1))
	u.faults = &faultyStream{conn: u.conn, rand: r, room: 1 << r.IntN(5)}
	u.server.locked(func() {
		u.conn.stream.Close()
		u.faults.real = u.server.node.NewStream(u.faults)
		u.conn.stream = u.faults
	})
}

func (u *talker) chance(percent int) bool { return u.rand.IntN(100) < percent }

// converse sends rounds of traffic for as long as more says, and then reads the lists.
func (u *talker) converse(more func(round int) bool) {
	g := &generator{rand: u.rand, prefix: u.name, session: u.insist("session", "open")[1:]}
	for round := 0; more(round); round++ {
		if u.chance(30) {
			u.guardedRound(g)
		} else {
			u.plainRound(g.pipeline())
		}
	}
	for db := range modelDatabases {
		u.insist("select", fmt.Sprint(db))
		for _, key := range []string{g.plainList(), g.onceList()} {
			words := strings.Fields(u.insist("lrange", key, "0", "-1"))
			u.lists[listID{db, key}] = slices.DeleteFunc(words[1:], func(word string) bool { return word[0] == '$' })
		}
	}
	u.server.locked(func() {
		if extra := u.socket.replies; len(extra) > 0 || len(u.socket.pending) > 0 {
			u.t.Errorf("seed %d: replies to no command: %v", u.seed, extra)
		}
		u.conn.close()
	})
}

// plainRound sends a pipeline, and may send it again after an error, as libraries do.
func (u *talker) plainRound(p plan) {
	sent := u.send(p.commands())
	for slices.ContainsFunc(sent, (*exchange).failed) && u.chance(70) {
		sent = u.retry(p)
	}
	if slices.ContainsFunc(sent, (*exchange).unselected) {
		u.send([]*exchange{selectCommand(u.rand.IntN(modelDatabases))})
	}
}

// guardedRound sends WATCH by itself, and later the transaction. It may overlook a
// failure of the WATCH, and sends the transaction again without it.
func (u *talker) guardedRound(g *generator) {
	key := g.newName()
	watched := u.send([]*exchange{watchCommand(key)})[0]
	for watched.failed() && u.chance(50) {
		watched = u.send([]*exchange{watchCommand(key)})[0]
	}
	p := g.guardedBy(key)
	for attempt := 0; ; attempt++ {
		if u.chance(25) && u.change(key) {
			u.history = append(u.history, &exchange{role: changesGuard, key: key})
		}
		var sent []*exchange
		if attempt == 0 {
			sent = u.send(p.commands())
		} else {
			sent = u.retry(p)
		}
		// An EXEC that fails for another reason drops the watches, as in Redis.
		again := slices.ContainsFunc(sent, func(e *exchange) bool { return e.role == runsUnit && e.unit.transaction && e.failed() })
		if !again || slices.ContainsFunc(sent, (*exchange).unselected) || u.chance(20) {
			break
		}
	}
	if u.chance(50) {
		u.send([]*exchange{{args: []string{"unwatch"}, want: "+OK"}})
	}
}

// retry sends a pipeline again. If injected faults are turned off for it, nothing
// that the first attempt left behind may refuse it.
func (u *talker) retry(p plan) []*exchange {
	if u.faults == nil || u.chance(50) {
		return u.send(p.commands())
	}
	u.server.locked(func() { u.faults.calm = true })
	defer u.server.locked(func() { u.faults.calm = false })
	sent := u.send(p.commands())
	if i := slices.IndexFunc(sent, (*exchange).refused); i >= 0 {
		u.t.Errorf("seed %d: a retry was refused with no fault: %v", u.seed, sent[i])
	}
	return sent
}

// change writes a key from outside the connection, and reports whether it surely did.
func (u *talker) change(key string) bool {
	for db := range modelDatabases {
		if _, err := u.server.node.Write(u.t.Context(), kv.AppendOp(nil, db, false, [][]byte{[]byte("incr"), []byte(key)})); err != nil {
			return false
		}
	}
	return true
}

// insist repeats a command of the test's own until the faults let it through.
func (u *talker) insist(args ...string) (reply string) {
	eventually(u.t, fmt.Sprintf("seed %d gets an answer to %s", u.seed, args), func() bool {
		e := &exchange{args: args}
		u.transmit([]*exchange{e})
		reply = e.reply
		return !e.failed()
	})
	return reply
}

func (u *talker) send(commands []*exchange) []*exchange {
	u.transmit(commands)
	u.history = append(u.history, commands...)
	for _, e := range commands {
		if e.refused() {
			u.progress.refusals.Add(1)
		} else if e.role == runsUnit && e.unit.transaction && !e.failed() && e.reply != nilReply {
			u.progress.commits.Add(1)
		}
	}
	return commands
}

// transmit sends commands in pieces, heedless of any replies, and then takes one reply for each.
func (u *talker) transmit(commands []*exchange) {
	splitting := [...]int{0, 15, 40, 100}[u.rand.IntN(4)]
	piece, start := "", u.socket.fed
	flush := func() {
		pause := randomPause(u.rand)
		if u.socket.fed > start && u.chance(25) {
			pause += 15 * refusalTick // long enough for a command to fail, and its refusal to end
		}
		time.Sleep(pause)
		u.server.locked(func() {
			u.plant(u.conn)
			u.socket.fed += len(piece)
			u.conn.Received([]byte(piece))
		})
		piece = ""
	}
	for i, e := range commands {
		text := encode(e.args...)
		if u.chance(20) {
			text = strings.Join(e.args, " ") + "\r\n"
		}
		e.offset = u.socket.fed + len(piece)
		if u.chance(splitting / 4) {
			cut := 1 + u.rand.IntN(len(text)-1)
			piece, text = piece+text[:cut], text[cut:]
			flush()
		}
		if piece += text; u.chance(splitting) || i == len(commands)-1 {
			flush()
		}
	}
	u.receive(commands)
}

func (u *talker) receive(commands []*exchange) {
	timeout := time.NewTimer(patience)
	defer timeout.Stop()
	for {
		u.server.locked(func() {
			for m := u.socket; len(m.replies) > 0 && len(commands) > 0; m.replies, commands = m.replies[1:], commands[1:] {
				commands[0].reply, commands[0].fed = m.replies[0].text, m.replies[0].fed
			}
		})
		if len(commands) == 0 {
			return
		}
		select {
		case <-u.socket.arrived:
		case <-timeout.C:
			u.t.Fatalf("seed %d: no reply to %v", u.seed, commands[0].args)
		}
	}
}

func (u *talker) transcript() string {
	var text strings.Builder
	for i, e := range u.history {
		fmt.Fprintf(&text, "\n%4d %v", i, e)
	}
	return text.String()
}
