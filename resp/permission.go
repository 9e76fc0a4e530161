package resp

import (
	"slices"
	"time"

	"github.com/copsedb/copse/internal/acl"
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/reply"
)

const errRulesChanged = "NOPERM ACLs rules changed between the moment the transaction was accumulated and the EXEC call."

// check judges a request, and returns the part of it that a denial is about.
func (s *Server) check(u *acl.User, spec *command.Spec, args [][]byte) (acl.Denial, call) {
	d := s.access.checker.Check(u, spec, args)
	if inner := s.router.unwrap(spec, args); d.Reason == 0 && inner.spec != spec {
		return s.access.checker.Check(u, inner.spec, inner.args), inner
	}
	return d, call{spec, args}
}

func (c *conn) restricted() bool { return c.user != nil && !c.user.Unrestricted() }

// allowed is for a connection that has a user.
func (c *conn) allowed(spec *command.Spec, args [][]byte) bool {
	d, _ := c.server.check(c.user, spec, args)
	return d.Reason == 0
}

// clearedFor reports whether dispatch would neither reject a command nor wait for the rules.
func (c *conn) clearedFor(spec *command.Spec, args [][]byte) bool {
	if c.user == nil || c.unproven != nil || c.unvetted {
		return false
	}
	c.cleared = c.cleared || c.server.rulesCurrent()
	return c.cleared && c.objection(spec) == "" && c.allowed(spec, args)
}

// forbidden returns, and logs, the error for a request that the user may not make.
func (c *conn) forbidden(spec *command.Spec, args [][]byte) string {
	if !c.restricted() {
		return ""
	}
	d, denied := c.server.check(c.user, spec, args)
	if d.Reason == 0 && c.multi != nil && isExec(args) {
		return c.forbiddenQueue()
	}
	if d.Reason == 0 {
		return ""
	}
	c.noteDenial(d.Kind(), d.Object(denied.spec, denied.args), []byte(c.user.Name))
	return d.Reply(denied.spec)
}

// remember keeps a queued command for forbiddenQueue. Nothing is kept for an
// unrestricted user.
func (t *transaction) remember(c *conn, spec *command.Spec, args [][]byte) {
	if c.restricted() {
		t.judged = append(t.judged, call{spec, t.clone(args)})
	}
}

// forbiddenQueue judges a transaction again, since the rules may have changed.
func (c *conn) forbiddenQueue() string {
	t := c.multi
	if t.aborted {
		return ""
	}
	if len(t.judged) < t.length {
		return errRulesChanged
	}
	for _, queued := range t.judged {
		if d, _ := c.server.check(c.user, queued.spec, queued.args); d.Reason != 0 {
			c.noteDenial(d.Kind(), d.Object(queued.spec, queued.args), []byte(c.user.Name))
			return errRulesChanged
		}
	}
	return ""
}

// tryIfAllowed calls submit, whose result goes to done, if the user may still
// run a command that has been waiting. The stream must be idle.
func (c *conn) tryIfAllowed(spec *command.Spec, args [][]byte, submit func(), done func(result)) {
	proceed := func(err error) {
		c.await(done)
		if err != nil {
			c.Fail(err)
		} else if problem := c.forbidden(spec, args); problem != "" {
			c.Reply(reply.Error(nil, problem))
		} else {
			submit()
		}
	}
	if c.server.rulesCurrent() {
		proceed(nil)
	} else {
		c.learnRules(proceed)
	}
}

// vetoScript judges a script's command by the rules at its place in the log.
// The script of an unrestricted user has no name with it.
func (s *Server) vetoScript(name []byte, spec *command.Spec, args [][]byte, dryRun bool) string {
	if problem := s.tooNew(spec); problem != "" && !dryRun {
		return problem
	}
	if len(name) == 0 {
		return ""
	}
	a := &s.access
	u := a.users[string(name)]
	if table := s.shared(); a.table == nil || table.Version() != a.table.Version() {
		u = acl.Find(table, string(name))
	}
	d := acl.Denial{Reason: acl.Command}
	if u != nil {
		d = a.checker.Check(u, spec, args)
	}
	if d.Reason == 0 {
		return ""
	}
	if !dryRun {
		s.noteDenial(denialKind{d.Kind(), "lua", clipped(d.Object(spec, args)), string(name)}, "user="+string(name))
	}
	return d.ScriptReply(spec)
}

// maxLogged bounds each text in an entry of ACL LOG.
const maxLogged = 1024

// denialLog is ACL LOG, the newest first.
type denialLog []denial

type denial struct {
	denialKind
	count  int64
	at     time.Duration
	client string
}

type denialKind struct{ reason, context, object, user string }

// denialCounts counts denials by their reason.
type denialCounts map[string]int64

func (d *denialCounts) count(reason string) {
	if *d == nil {
		*d = denialCounts{}
	}
	(*d)[reason]++
}

func (c *conn) noteDenial(reason string, object, user []byte) {
	context := "toplevel"
	if c.multi != nil || c.executing {
		context = "multi"
	}
	client := c.appendDescription(nil)
	c.server.noteDenial(denialKind{reason, context, clipped(object), clipped(user)}, clipped(client[:len(client)-1]))
}

func clipped(text []byte) string { return string(text[:min(len(text), maxLogged)]) }

// noteDenial counts a repeat of a recent denial in the same entry.
func (s *Server) noteDenial(kind denialKind, client string) {
	s.counters.denials.count(kind.reason)
	const recentEntries, recentTime, maxEntries = 10, time.Minute, 4096
	log, entry := s.access.log, denial{kind, 1, s.now(), client}
	for i, old := range log[:min(len(log), recentEntries)] {
		if old.denialKind == kind && entry.at-old.at < recentTime {
			entry.count, log = old.count+1, slices.Delete(log, i, i+1)
			break
		}
	}
	log = slices.Insert(log, 0, entry)
	s.access.log = log[:min(int64(len(log)), s.settings.Int("acllog-max-len"), maxEntries)]
}
