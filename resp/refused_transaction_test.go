package resp

import (
	"fmt"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/copsedb/copse/cluster"
)

// throughOutage sends a pipeline whose first operation fails with err. It returns the
// replies once the outage and the refusal are both over.
func (c *client) throughOutage(s *Server, side *conn, err error, pipeline ...string) string {
	c.t.Helper()
	h := &heldStream{sink: side}
	s.locked(func() {
		working := side.stream
		side.stream = h
		side.Received([]byte(strings.Join(pipeline, "\r\n") + "\r\n"))
		h.answer(err)
		side.stream = working
	})
	awaitLocked(c.t, s, "the refusal ends", func() bool { return side.refusal.problem == "" })
	var codes []string
	for range pipeline {
		code, _, _ := strings.Cut(c.read(), " ")
		codes = append(codes, code)
	}
	return strings.Join(codes, " ")
}

// outageStory is a conversation with an outage in the middle.
type outageStory struct {
	before   string // a script
	pipeline string // commands between semicolons, whose first operation is refused
	replies  string // the first word of each reply
	meddle   string // a script for another client
	after    string // a script
}

func (story outageStory) play(t *testing.T, s *Server, err error, code string) {
	other, c := dial(t, s), dial(t, s)
	other.script("flushall -> +OK")
	side, withSession := connOf(s, c), openSession(c)
	fill := func(text string) string { return withSession(strings.ReplaceAll(text, "CODE", code)) }
	c.script(fill(story.before))
	if got := c.throughOutage(s, side, err, strings.Split(fill(story.pipeline), "; ")...); got != fill(story.replies) {
		t.Errorf("the pipeline got %q, want %q", got, fill(story.replies))
	}
	other.script(story.meddle)
	c.script(fill(story.after))
}

func playAll(t *testing.T, stories map[string]outageStory, directives ...Directive) {
	t.Parallel()
	config := testConfig(t)
	config.Directives = directives
	s := launch(t, newPortable, config)
	awaitMember(t, s)
	for name, story := range stories {
		t.Run(name, func(t *testing.T) { story.play(t, s, cluster.ErrUnavailable, "-CLUSTERDOWN") })
	}
}

func TestNoPartOfARefusedTransactionRuns(t *testing.T) {
	t.Parallel()
	s := serve(t, newPortable)
	for err, codes := range map[error][2]string{
		cluster.ErrUnavailable: {"-CLUSTERDOWN", "-CLUSTERDOWN"},
		cluster.ErrLoading:     {"-LOADING", "-LOADING"},
		cluster.ErrDiskFull:    {"-MISCONF", "-MISCONF"},
		cluster.ErrBusy:        {"-BUSY", "-EXECABORT Transaction discarded because of previous errors."},
	} {
		for _, exec := range []string{"exec", "once ID 1 0 exec"} {
			t.Run(codes[0]+" "+exec, func(t *testing.T) {
				outageStory{
					pipeline: "get a; multi; incr a", replies: "CODE +OK CODE",
					after: fmt.Sprintf(`incr b -> +QUEUED
						%s -> %s...
						exists a b -> :0
						multi -> +OK
						incr a -> +QUEUED
						incr b -> +QUEUED
						%[1]s -> *2 :1 :1`, exec, codes[1]),
				}.play(t, s, err, codes[0])
			})
		}
	}
}

func TestEndsOfARefusedTransaction(t *testing.T) {
	const opened, replies = "get a; begin; incr a", "CODE +OK CODE"
	playAll(t, map[string]outageStory{
		"renamed EXEC": {pipeline: opened, replies: replies, after: "incr b -> +QUEUED\n commit -> CODE...\n exists a b -> :0"},
		"DISCARD":      {pipeline: opened, replies: replies, after: "incr b -> +QUEUED\n discard -> +OK\n incr b -> :1"},
		"RESET":        {pipeline: opened, replies: replies, after: "incr b -> +QUEUED\n reset -> +RESET\n incr b -> :1"},
		"second MULTI": {pipeline: opened, replies: replies, after: "begin -> -ERR MULTI calls...\n incr b -> +QUEUED\n commit -> CODE..."},
		"only MULTI":   {pipeline: "get a; begin", replies: "CODE +OK", after: "incr b -> +QUEUED\n commit -> CODE...\n exists b -> :0"},
		"whole":        {pipeline: opened + "; commit", replies: replies + " CODE", after: "incr b -> :1"},
		"discarded":    {pipeline: opened + "; discard", replies: replies + " +OK", after: "incr b -> :1"},
	}, Directive{Name: "rename-command", Args: []string{"multi", "begin"}},
		Directive{Name: "rename-command", Args: []string{"exec", "commit"}})
}

// A client that resends the pipeline would run twice what follows the transaction.
func TestRefusalResumesAtTheEndOfItsTransaction(t *testing.T) {
	s := serve(t, newPortable)
	for end, want := range map[string]string{"exec": "-CLUSTERDOWN ...", "discard": "+OK"} {
		c := dial(t, s)
		c.throughOutage(s, connOf(s, c), cluster.ErrUnavailable, "get a", "multi")
		c.send(end, "incr c")
		c.expect(want, "-CLUSTERDOWN ...")
		c.script("exists c -> :0")
	}
}

// The stream had room, so MULTI and INCR were taken before the failure was known.
func TestTransactionOpenedAheadOfARefusalDoesNotRun(t *testing.T) {
	s := serve(t, newPortable)
	c := dial(t, s)
	side := connOf(s, c)
	c.script("multi -> +OK\n incr a -> +QUEUED")
	s.locked(func() { side.Fail(cluster.ErrUnavailable) })
	c.expect("-CLUSTERDOWN ...")
	c.script("incr b -> +QUEUED\n exec -> -CLUSTERDOWN ...\n exists a b -> :0")
}

func TestRefusedTransactionWithRepliesOff(t *testing.T) {
	s := serve(t, newPortable)
	c := dial(t, s)
	side := connOf(s, c)
	s.locked(func() {
		side.refuse(errClusterDown)
		side.Received([]byte("client reply off\r\nmulti\r\nincr a\r\n"))
	})
	awaitLocked(t, s, "the refusal ends", func() bool { return side.refusal.problem == "" })
	c.send("incr b", "exec", "client reply on")
	c.expect("+OK")
	c.script("exists a b -> :0")
}

func TestNoExecRunsWithoutItsGuard(t *testing.T) {
	const (
		stopped = "multi -> +OK\n incr n -> +QUEUED\n exec -> *-1\n"
		runs    = "multi -> +OK\n incr n -> +QUEUED\n exec -> *1 :1\n"
		change  = "set k 1 -> +OK"
	)
	playAll(t, map[string]outageStory{
		"failed WATCH":  {pipeline: "watch k", replies: "CODE", after: stopped + runs},
		"refused WATCH": {pipeline: "get a; watch k", replies: "CODE CODE", after: stopped + runs},
		"read-only":     {pipeline: "watch k", replies: "CODE", after: "multi -> +OK\n get n -> +QUEUED\n exec -> *-1"},
		"WATCH again":   {pipeline: "watch k j", replies: "CODE", after: "watch j -> +OK\n watch k -> +OK\n" + runs},
		"other WATCH":   {pipeline: "watch k", replies: "CODE", after: "watch j -> +OK\n" + stopped},
		"UNWATCH":       {pipeline: "watch k", replies: "CODE", after: "unwatch -> +OK\n" + runs},
		"already watched": {
			before: "watch k -> +OK", pipeline: "get a; watch k", replies: "CODE CODE", after: runs,
		},
		"block without its WATCH": {
			pipeline: "watch k; multi; incr n; exec", replies: "CODE +OK CODE CODE", after: stopped,
		},
		"block with its WATCH": {
			pipeline: "watch k; multi; incr n; exec", replies: "CODE +OK CODE CODE", meddle: change, after: "watch k -> +OK\n" + runs,
		},
		"block with one of two WATCHes": {
			before: "watch k -> +OK", pipeline: "watch j; multi; incr n; exec", replies: "CODE +OK CODE CODE",
			meddle: change, after: "watch j -> +OK\n" + stopped,
		},
		"late EXEC": {
			before: "watch k -> +OK", pipeline: "get a; multi", replies: "CODE +OK",
			meddle: change, after: "exec -> CODE...\n" + stopped,
		},
		"UNWATCH behind the EXEC": {
			before: "watch k -> +OK", pipeline: "multi; incr n; exec; unwatch", replies: "+OK +QUEUED CODE +OK",
			meddle: change, after: stopped,
		},
		"DISCARD behind the EXEC": {
			before: "watch k -> +OK", pipeline: "multi; incr n; exec; multi; discard", replies: "+OK +QUEUED CODE +OK +OK",
			meddle: change, after: stopped,
		},
		"UNWATCH after the error": {
			before: "watch k -> +OK", pipeline: "multi; incr n; exec", replies: "+OK +QUEUED CODE",
			meddle: change, after: "unwatch -> +OK\n" + runs,
		},
		"another transaction": {
			before: "watch k -> +OK", pipeline: "multi; incr n; exec", replies: "+OK +QUEUED CODE",
			meddle: change, after: "watch j -> +OK\n" + runs,
		},
		"another transaction with a refused WATCH": {
			before: "watch k -> +OK", pipeline: "multi; exec; watch j", replies: "+OK CODE CODE", after: "watch i -> +OK\n" + stopped,
		},
		"repeat of an EXEC that ran": {
			before:   "multi -> +OK\n incr n -> +QUEUED\n once ID 1 0 exec -> *1 :1",
			pipeline: "watch k", replies: "CODE", after: "multi -> +OK\n incr n -> +QUEUED\n once ID 1 0 exec -> *1 :1",
		},
	})
}

func TestNoWriteFollowsARefusedSelectOrLogin(t *testing.T) {
	const admit = "acl setuser app on >secret ~* +@all -> +OK"
	playAll(t, map[string]outageStory{
		"SELECT": {pipeline: "get a; select 1", replies: "CODE CODE", after: `
			incr n -> -ERR SELECT was refused...
			once ID 1 0 incr n -> -ERR SELECT was refused...
			watch n -> -ERR SELECT was refused...
			multi -> +OK
			incr n -> -ERR SELECT was refused...
			exec -> -EXECABORT ...
			exists n -> :0
			select 1 -> +OK
			incr n -> :1`},
		"SELECT and back": {pipeline: "get a; select 1; incr n; select 0", replies: "CODE CODE CODE CODE", after: "incr n -> :1"},
		"SELECT, RESET":   {pipeline: "get a; select 1", replies: "CODE CODE", after: "reset -> +RESET\n incr n -> :1"},
		"AUTH": {before: admit, pipeline: "get a; auth app secret", replies: "CODE CODE", after: `
			incr n -> -NOAUTH ...
			config resetstat -> -NOAUTH ...
			auth app wrong -> -WRONGPASS ...
			incr n -> -NOAUTH ...
			auth app secret -> +OK
			incr n -> :1`},
		"HELLO": {before: admit, pipeline: "get a; hello 2 auth app secret", replies: "CODE CODE", after: `
			incr n -> -NOAUTH ...
			hello 2 auth app secret -> *14 ...
			incr n -> :1`},
		"same user": {
			before: admit + "\n auth app secret -> +OK", pipeline: "get a; auth app secret; hello 2", replies: "CODE CODE CODE",
			after: "incr n -> :1",
		},
	})
}

// A stock go-redis sends a refused pipeline again by itself.
func TestResentPipelineRunsOnce(t *testing.T) {
	s := serve(t, newPortable)
	library := redis.NewClient(&redis.Options{Addr: s.Addrs()[0].String(), PoolSize: 1, ReadTimeout: patience})
	defer func() { must(t, library.Close()) }()
	for i, withTransaction := range []bool{false, true} {
		p := library.Pipeline()
		p.Ping(t.Context()) // opens the connection that pipelines use
		_, err := p.Exec(t.Context())
		must(t, err)
		s.locked(func() {
			for _, side := range s.conns {
				side.stream = &failingOnce{stream: side.stream, sink: side}
			}
		})
		a, b := p.Incr(t.Context(), "a"), p.Incr(t.Context(), "b")
		if withTransaction {
			p.Do(t.Context(), "multi")
			p.Do(t.Context(), "incr", "c")
			p.Do(t.Context(), "exec")
		}
		if _, err := p.Exec(t.Context()); err != nil || a.Val() != int64(i+1) || b.Val() != int64(i+1) {
			t.Fatalf("pipeline %d: %v, %v, %v", i, a, b, err)
		}
	}
	c := dial(t, s)
	c.script("mget a b c -> *3 2 2 1")
	wantPart(t, c.do("info errorstats"), "errorstat_CLUSTERDOWN:count=6\r")
}

// failingOnce refuses the first write.
type failingOnce struct {
	stream
	sink   cluster.Sink
	failed bool
}

func (f *failingOnce) Write(op []byte) {
	if f.failed {
		f.stream.Write(op)
		return
	}
	f.failed = true
	f.sink.Fail(cluster.ErrUnavailable)
}

// A node that is cut off cannot tell whether a new client may send MULTI.
func TestRefusedTransactionOfAGuest(t *testing.T) {
	s := serve(t, newPortable, "requirepass secret")
	c := dial(t, s)
	c.script("auth secret -> +OK")
	side := connOf(s, c)
	c.script("reset -> +RESET")
	s.locked(func() {
		side.refuse(errLoading)
		side.Received([]byte("auth secret\r\nmulti\r\n"))
	})
	c.expect("-LOADING ...", "+OK")
	c.script(`
		incr n -> -NOAUTH ...
		discard -> +OK
		multi -> -NOAUTH ...
		auth secret -> +OK
		incr n -> :1`)
}

// If its refusal started at once, it could end while BUSY still waited behind the script.
func TestCommandBehindItsOwnLongScriptIsNotRefused(t *testing.T) {
	s := serve(t, newPortable, "busy-reply-threshold 10")
	c := dial(t, s)
	side := connOf(s, c)
	c.send(`eval "while true do end" 0`)
	awaitLocked(t, s, "the script is overdue", s.node.Overdue)
	s.locked(func() {
		side.Received([]byte("incr n\r\n"))
		s.node.Interrupt()
	})
	c.expect("-ERR Script killed...", ":1")
}

func TestPipelineThatMeetsBusyIsRefusedToItsEnd(t *testing.T) {
	s := serve(t, newPortable, "busy-reply-threshold 10")
	runner, c := dial(t, s), dial(t, s)
	side := connOf(s, c)
	runner.send(`eval "while true do end" 0`)
	awaitLocked(t, s, "the script is overdue", s.node.Overdue)
	c.send("multi", "incr n", "exec")
	c.expect("+OK", "-BUSY ...", "-EXECABORT Transaction discarded because of: BUSY ...")

	// The script ends while the pipeline is on its way.
	const writes = 60_000
	pipeline := strings.Repeat(encode("incr", "n"), writes)
	s.locked(func() {
		side.Received([]byte(pipeline[:len(pipeline)/100+1]))
		s.node.Interrupt()
	})
	runner.expect("-ERR Script killed...")
	s.locked(func() { side.Received([]byte(pipeline[len(pipeline)/100+1:])) })
	for range writes {
		c.expect("-BUSY ...")
	}
	c.script("incr n -> :1")
}
