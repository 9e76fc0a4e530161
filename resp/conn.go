package resp

import (
	"context"
	"time"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/reply"
	"github.com/copsedb/copse/resp/internal/netio"
	"github.com/copsedb/copse/resp/internal/request"
)

// stream is the part of cluster.Stream that a connection uses.
type stream interface {
	Read(op []byte)
	TryRead(op []byte) bool
	Write(op []byte)
	Once(owner, id, seq, done uint64, op []byte)
	OpenSession(owner uint64)
	CloseSession(owner, id uint64)
	Say(reply []byte)
	Ready() bool
	Idle() bool
	Close()
}

// stall says why a connection runs no command just now.
type stall uint8

const (
	needInput  stall = iota
	needStream       // its earlier commands are in the way
	needTurn         // it has had the lock for long enough
	needReader       // the client is not taking its replies
	needReply        // a command has suspended it
)

// conn is one client: bytes in, bytes out. It is the netio.Handler of its
// socket and the cluster.Sink of its stream. Every method needs the node's lock.
type conn struct {
	server      *Server
	io          netio.Conn
	stream      stream
	id          int64
	addr, laddr string

	session
	clearance
	libName, libVersion string
	lastCommand         *command.Spec
	uncertain           bool      // the outcome of its latest write is unknown
	request             requestID // of the ONCE that is being run
	origin              kv.Origin // of the write that is being submitted

	ledger                ledger
	inputPeak, outputPeak peak
	monitoring            bool
	postponed             bool // by CLIENT PAUSE

	in        request.Reader
	malformed error // what is wrong with the next command in in
	stall     stall
	quota     int // commands it may run before others get the lock
	refusal   refusal
	// unattempted is how many more writes go straight to the log; see submitAttempt.
	unattempted int

	// suspended is set while a command waits to give its reply through resume.
	// Calling it abandons the wait.
	suspended context.CancelFunc
	timeOut   func() // resumes early, if CLIENT UNBLOCK may end the wait

	waiter    *waiter
	feeding   bool // a command in the stream may wake waiters, who then go first
	following int  // how many lanes have yet to serve them

	subscriptions subscriptions
	tracking      *tracking      // nil if it is off
	invalidations []invalidation // each waits for an empty reply from the stream
	heldPushes    []byte         // to follow the reply of the follow-up
	overrun       bool           // it has missed an invalidation or a monitor's line, and must close

	followUp  *followUp
	executing bool // EXEC is running a command that the front end answers
	releases  releases
	syncWish  syncWish

	touched    bool // it is in server.touched
	expected   bool // Expect has seen its next input
	fresh      bool // it has had input since it was last settled
	paused     bool // the socket is not being read
	inputEnded bool // nothing more will be added to in
	peerEnded  bool // the client has closed its side
	quitting   bool // what is left in in is not to run
	discarded  bool // the client sent more than was taken, and may still be sending
	lingering  bool // all is sent; only the client's close is awaited
	closed     bool

	created, active, overSoftSince time.Duration // by server.now
}

// session is the state that RESET puts back.
type session struct {
	login
	db      int
	resp3   bool
	name    string
	multi   *transaction // nil outside MULTI
	watches watches
	unmet   unmet
	replies replyMode

	noEvict, noTouch bool
}

func (s *Server) newSession() session { return session{login: s.newLogin()} }

func (s *Server) newConn(addr, laddr string) *conn {
	s.lastID++
	now := s.now()
	return &conn{
		server: s, id: s.lastID, addr: addr, laddr: laddr,
		session: s.newSession(), quota: turnQuota, created: now, active: now,
	}
}

// Received runs the commands that p completes.
func (c *conn) Received(p []byte) {
	c.server.counters.bytesIn += int64(len(p))
	c.prefetch(p)
	if c.inputEnded {
		c.discarded = true
		return
	}
	c.active = c.server.now()
	c.ledger.mark = c.active
	c.cleared, c.fresh = false, true
	if c.refusal.problem != "" {
		c.prolongRefusal()
	}
	c.in.Feed(p)
	c.inputPeak.note(c.in.Size())
	c.touch()
	c.run()
}

// InputEnded lets the commands that have arrived run, and then closes.
func (c *conn) InputEnded() {
	c.peerEnded = true
	c.endInput()
}

// Sent notes that there may be room for more replies.
func (c *conn) Sent() {
	c.active = c.server.now()
	c.touch()
}

// Resume notes that the stream takes commands again.
func (c *conn) Resume() { c.touch() }

// Reply takes the stream's next reply.
func (c *conn) Reply(p []byte) {
	if len(p) == 0 && len(c.invalidations) > 0 {
		c.sendNextInvalidation()
	} else if !c.intercept(p, nil) {
		c.answer(p)
	}
}

// send queues bytes for the client, ahead of whatever the stream has yet to
// deliver. A reply must come through answer.
func (c *conn) send(p []byte) {
	c.server.counters.bytesOut += int64(len(p))
	if c.refusal.withholding {
		c.refusal.withhold(p)
	} else {
		c.io.Write(p)
	}
	c.touch()
}

// say sends a reply after those of the connection's earlier commands.
func (c *conn) say(p []byte) {
	if c.stream.Idle() {
		c.answer(p)
	} else {
		c.stream.Say(p)
	}
}

// touch has the connection settled before the lock is released.
func (c *conn) touch() {
	if !c.touched {
		c.touched = true
		c.server.touched = append(c.server.touched, c)
	}
}

// settle does all that the connection can do now.
func (c *conn) settle() {
	c.sendBatch()
	c.ledger.mark = 0
	c.run()
	if c.ledger.head < c.ledger.answered {
		c.retire()
	}
	c.quota, c.touched = turnQuota, false
	if c.closed {
		return
	}
	c.outputPeak.note(c.io.Pending())
	if !c.gather() {
		c.io.Flush()
	}
	if !c.withinLimits() {
		c.close()
		return
	}
	if c.stall == needReader && !c.backlogged() {
		c.touch() // the flush made room
	}
	// Input is left in the socket only while the wait is the server's own. A
	// client that writes everything before it reads must be able to finish.
	ownWait := c.stall == needStream || c.stall == needTurn
	if pause := ownWait && c.in.Buffered() > c.readAhead(); pause != c.paused {
		c.paused = pause
		c.io.SetReading(!pause)
	}
	if c.inputEnded && c.stall == needInput && c.idle() {
		c.hangUp()
	}
}

// idle reports whether every command so far has been answered.
func (c *conn) idle() bool {
	return c.stream.Idle() && c.followUp == nil && c.waiter == nil && c.releases.owed == 0
}

// busy reports whether earlier commands are in the way of the next one.
func (c *conn) busy() bool {
	return c.followUp != nil || c.waiter != nil || c.feeding || c.following > 0 ||
		c.releases.owed > 0 || !c.stream.Ready() && !c.stream.Idle()
}

// peek returns the next command, or nil if it has not all arrived or is malformed.
func (c *conn) peek() (args [][]byte) {
	if c.malformed == nil {
		args, c.malformed = c.in.Peek(request.Limits{MaxBulk: c.server.maxBulk(), Guest: c.guest()})
	}
	return args
}

// run executes commands until something stalls it.
func (c *conn) run() {
	for !c.closed && c.stall != needTurn {
		switch {
		case c.suspended != nil:
			c.stall = needReply
			return
		case c.followUp != nil && c.followUp.arrived:
			c.runFollowUp()
			continue
		case c.waiter != nil && c.waiter.step():
			continue
		case c.feeding && c.stream.Idle():
			c.feeding = false
			c.server.waiters.follow(c)
			continue
		case len(c.releases.results) > 0 && c.followUp == nil && c.waiter == nil && c.stream.Idle():
			c.answerReleases()
			continue
		case c.quitting && c.in.Buffered() > 0:
			c.in, c.discarded = request.Reader{}, true
			continue
		case c.in.Buffered() == 0:
			c.stall = needInput
			c.refusal.endOfPipeline()
			return
		case c.backlogged():
			c.stall = needReader
			return
		case c.quota == 0:
			c.stall = needTurn
			c.after(0, func() { c.stall = needInput })
			return
		}
		switch args := c.peek(); {
		case c.busy() && !c.skipsQueue(args):
			if c.stall = needStream; c.waiter != nil {
				c.stall = needReply // the socket is still read, to notice a disconnect
			}
			return
		case c.malformed != nil:
			c.say(reply.Error(nil, "ERR "+c.malformed.Error()))
			c.quit()
		case args == nil:
			c.stall = needInput
			return
		case !c.dispatch(args):
			if c.quitting || c.followUp != nil && c.followUp.arrived { // see awaitsRules and postpones
				continue
			}
			c.stall = needStream
			return
		default:
			c.in.Consume()
			c.quota--
		}
	}
}

// after calls f with the lock held, unless the connection has closed.
func (c *conn) after(d time.Duration, f func()) {
	time.AfterFunc(d, func() {
		c.server.locked(func() {
			if !c.closed {
				f()
				c.touch()
			}
		})
	})
}

// suspend holds back later commands until resume. It is for the handlers of
// serial rows. The context ends with the wait, or with the connection.
func (c *conn) suspend() context.Context {
	ctx, cancel := context.WithCancel(c.server.running)
	c.suspended = cancel
	return ctx
}

// resume gives the reply of the command that called suspend.
func (c *conn) resume(p []byte) {
	if !c.closed {
		c.suspended()
		c.suspended, c.timeOut, c.active = nil, nil, c.server.now()
		c.Reply(p)
	}
}

// endInput takes no more input. What has arrived still runs.
func (c *conn) endInput() {
	c.inputEnded = true
	c.discarded = c.discarded || c.paused
	c.touch()
}

// quit runs no further command, and closes once the replies are sent.
func (c *conn) quit() {
	c.quitting = true
	c.endInput()
}

// hangUp closes a connection that has nothing left to run, once its output is
// sent. Closing on a client that is still writing would reset the connection
// and could destroy replies on their way, so that client gets to close first.
func (c *conn) hangUp() {
	c.release()
	c.io.Flush()
	switch {
	case c.io.Pending() > 0:
	case c.peerEnded || !c.discarded:
		c.close()
	case !c.lingering:
		c.lingering = true
		c.io.CloseWrite()
		c.after(maxLinger, c.close)
	}
}

// close drops the connection at once. It must not be called from a Sink method.
func (c *conn) close() {
	if c.closed {
		return
	}
	c.closed = true
	if c.suspended != nil {
		c.suspended()
	}
	if c.waiter != nil {
		c.waiter.leave()
	}
	c.unsubscribeAll()
	c.stopTracking()
	c.stopMonitoring()
	c.stream.Close()
	c.releases.close()
	c.io.Close()
	c.server.forget(c)
}
