package resp

import (
	"fmt"
	"math"
	"time"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/reply"
)

// pause is what CLIENT PAUSE has ordered. It holds back this node's clients and
// nothing else, so the node goes on as a replica and its peers notice nothing.
type pause struct {
	timer *time.Timer // nil while there is no pause
	until time.Duration
	all   bool // and not writes alone
}

func clientPause(c *conn, dst []byte, args [][]byte) []byte {
	all := len(args) == 3 || command.Is(args[3], "all")
	millis, ok := command.ParseInt(args[2])
	switch {
	case len(args) > 4:
		return reply.Error(dst, fmt.Sprintf("ERR unknown subcommand or wrong number of arguments for '%s'. Try CLIENT HELP.", args[1]))
	case !all && !command.Is(args[3], "write"):
		return reply.Error(dst, "ERR CLIENT PAUSE mode must be WRITE or ALL")
	case !ok:
		return reply.Error(dst, "ERR timeout is not an integer or out of range")
	case millis < 0:
		return reply.Error(dst, "ERR timeout is negative")
	case millis > math.MaxInt64-time.Now().UnixMilli():
		return reply.Error(dst, "ERR timeout is out of range")
	}
	const longest = int64(math.MaxInt64 / 2 / time.Millisecond)
	c.server.startPause(time.Duration(min(millis, longest))*time.Millisecond, all)
	return reply.OK(dst)
}

func clientUnpause(c *conn, dst []byte, _ [][]byte) []byte {
	c.server.endPause()
	return reply.OK(dst)
}

// startPause never shortens or weakens the pause that is in force.
func (s *Server) startPause(length time.Duration, all bool) {
	p, now := &s.pause, s.now()
	if p.timer != nil {
		p.timer.Stop()
	} else if length == 0 {
		return
	}
	p.until, p.all = max(p.until, now+length), p.all || all
	p.timer = time.AfterFunc(p.until-now, func() {
		s.locked(func() {
			if s.now() >= p.until {
				s.endPause()
			}
		})
	})
	s.log.Info("pausing clients", "commands", p.scope(), "for", (p.until - now).Round(time.Millisecond))
}

func (s *Server) endPause() {
	if s.pause.timer == nil {
		return
	}
	s.pause.timer.Stop()
	s.pause = pause{}
	for _, c := range s.conns {
		if c.postponed {
			c.postponed, c.active = false, s.now()
			c.touch()
		}
	}
}

func (p *pause) scope() string {
	switch {
	case p.timer == nil:
		return "none"
	case p.all:
		return "all"
	}
	return "write"
}

// postpones reports whether the pause holds a command back. If the client has
// gone meanwhile, the command never runs.
func (c *conn) postpones(spec *command.Spec, args [][]byte) bool {
	c.postponed = c.server.pause.all || c.mayWrite(c.server.router.unwrap(spec, args))
	if c.postponed && c.inputEnded {
		c.quit()
	}
	return c.postponed
}

func (c *conn) mayWrite(request call) bool {
	spec, store := request.spec, c.server.store()
	switch {
	case spec.Name == "exec":
		return c.multi != nil && c.multi.writes
	case isScript(spec) && spec.Flags.Has(command.ReadOnly):
		return false
	case isScript(spec) && store != nil:
		return !store.OnlyReads(request.args)
	}
	return spec.Flags.Has(kv.Logged)
}
