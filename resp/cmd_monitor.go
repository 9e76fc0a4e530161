package resp

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/reply"
)

const (
	errMonitorData = "ERR Replica can't interact with the keyspace"

	// maxShown is how much of one command's arguments a monitor is sent.
	maxShown = 1 << 20
)

func monitorRows() []row {
	return group("server", newRow("monitor", 1, monitor, anytime|command.NoScript|command.Admin, "1.0.0",
		"Streams the commands that this node's clients send.").with(serial))
}

func monitor(c *conn, dst []byte, _ [][]byte) []byte {
	switch {
	case c.executing:
		return reply.Error(dst, "ERR MONITOR isn't allowed for DENY BLOCKING client")
	case c.monitoring:
		c.ledger.current().muted = true
	default:
		c.monitoring, c.server.monitors = true, append(c.server.monitors, c)
	}
	return reply.OK(dst)
}

func (c *conn) stopMonitoring() {
	if s := c.server; c.monitoring {
		c.monitoring, s.monitors = false, slices.DeleteFunc(s.monitors, func(m *conn) bool { return m == c })
	}
}

// mayMonitor judges a monitor by the rules as they are now. One that logged in
// on a node without a lease may send nothing more, so its password is checked here.
func (c *conn) mayMonitor() bool {
	s, u := c.server, c.user
	if c.unproven != nil {
		u = c.latestUser()
	}
	if u == nil || u.Unrestricted() {
		return u != nil
	}
	request := [][]byte{[]byte("monitor")}
	d, _ := s.check(u, s.router.table.Lookup(request[0]), request)
	return d.Reason == 0
}

// show tells the monitors of a command that starts now. A transaction's commands
// are shown with its EXEC, or by finishExec if it may yet be called off.
func (c *conn) show(spec *command.Spec, args [][]byte) {
	s, t := c.server, c.multi
	if s.router.unwrap(spec, args).spec.Flags.Has(command.Admin) {
		return
	}
	line := appendShown(nil, c.db, c.source(), args)
	switch {
	case t == nil || !isExec(args):
		s.tellMonitors(line)
	case len(c.watches.versions) > 0 && !t.aborted:
		t.shownExec = line
	default:
		s.tellMonitors(append(t.shown, line...))
	}
}

// showQueued keeps a queued command for show. A monitor is sent no more at once.
func (c *conn) showQueued(spec *command.Spec, args [][]byte) {
	if t := c.multi; t != nil && !t.aborted && !spec.Flags.Has(command.Admin) && len(t.shown) <= maxBacklog {
		t.shown = appendShown(t.shown, t.db, c.source(), args)
	}
}

func (c *conn) source() string {
	if path, isUnix := strings.CutSuffix(c.addr, ":0"); isUnix {
		return "unix:" + path
	}
	return c.addr
}

// scriptRan counts and shows a command of a script that runs on this node.
func (s *Server) scriptRan(db int, spec *command.Spec, args [][]byte, reply []byte) {
	s.countInner(spec, reply)
	if len(s.monitors) > 0 && !spec.Flags.Has(command.Admin) {
		s.holdLines(s.node.Local().LastIndex, stamp(appendShown(nil, db, "lua", args)))
	}
}

// heldLines are monitors' lines that wait for a commit. A script's arguments may
// come from what it has read, and other lines keep their place behind them.
type heldLines struct {
	store *kv.Store // whose log the indexes are of
	lines []heldLine
	bytes int
}

type heldLine struct {
	index  uint64
	frames []byte
}

func (s *Server) holdLines(index uint64, frames []byte) {
	s.releaseLines()
	h := &s.heldLines
	h.store, h.lines, h.bytes = s.store(), append(h.lines, heldLine{index, frames}), h.bytes+len(frames)
	if h.bytes > maxBacklog {
		for _, m := range s.monitors {
			m.overrun = true
			m.touch()
		}
		*h = heldLines{}
	}
}

// releaseLines sends the held lines whose time has come. A new store means that
// entries may have been undone, and so drops the lines that rest on any.
func (s *Server) releaseLines() {
	h := &s.heldLines
	if len(h.lines) == 0 {
		return
	}
	commit, undone := s.node.Local().CommitIndex, s.store() != h.store
	for ; len(h.lines) > 0 && (undone || h.lines[0].index <= commit); h.lines = h.lines[1:] {
		if !undone || h.lines[0].index == 0 {
			s.sendMonitors(h.lines[0].frames)
		}
		h.bytes -= len(h.lines[0].frames)
	}
	if len(h.lines) == 0 {
		*h = heldLines{}
	}
}

// tellMonitors sends lines of appendShown, in their turn.
func (s *Server) tellMonitors(lines []byte) {
	if len(s.heldLines.lines) > 0 {
		s.holdLines(0, stamp(lines))
	} else {
		s.sendMonitors(stamp(lines))
	}
}

func stamp(lines []byte) (frames []byte) {
	now := time.Now()
	for line := range bytes.Lines(lines) {
		frames = fmt.Appendf(frames, "+%d.%06d %s", now.Unix(), now.Nanosecond()/1000, line)
	}
	return frames
}

// sendMonitors closes a monitor that has fallen too far behind, or whose user has
// lost the right.
func (s *Server) sendMonitors(frames []byte) {
	for _, m := range s.monitors {
		switch {
		case m.quitting || m.overrun:
		case !m.mayMonitor():
			m.quit()
			m.after(maxLinger, m.close)
		case m.backlogged():
			m.overrun = true
			m.touch()
		default:
			m.push(frames)
		}
	}
}

// appendShown appends a monitor's line, but for its time.
func appendShown(dst []byte, db int, source string, args [][]byte) []byte {
	dst = fmt.Appendf(dst, "[%d %s]", db, source)
	room := maxShown
	for i, arg := range args {
		switch {
		case room <= 0:
			return fmt.Appendf(dst, " \"... (%d more arguments)\"\r\n", len(args)-i)
		case isSecret(args, i):
			arg = []byte(redacted)
		case len(arg) > room:
			arg = fmt.Appendf(arg[:room:room], "... (%d more bytes)", len(arg)-room)
		}
		dst = appendQuoted(append(dst, ' '), arg)
		room -= len(arg) + 1
	}
	return append(dst, "\r\n"...)
}

// appendQuoted writes an argument so that redis-cli could read it back.
func appendQuoted(dst, arg []byte) []byte {
	const special, escapes, hex = "\"\\\n\r\t\a\b", `"\nrtab`, "0123456789abcdef"
	dst = append(dst, '"')
	for _, b := range arg {
		if b >= ' ' && b <= '~' && b != '"' && b != '\\' {
			dst = append(dst, b)
		} else if i := strings.IndexByte(special, b); i >= 0 {
			dst = append(dst, '\\', escapes[i])
		} else {
			dst = append(dst, '\\', 'x', hex[b>>4], hex[b&15])
		}
	}
	return append(dst, '"')
}
