package resp

import (
	"slices"
	"strings"
	"sync/atomic"

	"github.com/copsedb/copse/cluster"
	"github.com/copsedb/copse/internal/acl"
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/reply"
)

// access is what a node knows of the users.
//
// A change is acknowledged once every member has applied it, so a node that
// holds a lease knows all such changes. It makes sure of that once for each
// read from a socket. A node without one holds commands back, and then refuses
// them, but for the few in passesUnsure.
type access struct {
	table *kv.Settings // committed
	users acl.Users    // of table; before there is one, those given

	maxBulk int64 // the proto-max-bulk-len of table, or 0 before there is one

	given   givenUsers  // by this node's files and flags
	offered atomic.Bool // the cluster has seen them

	guess   acl.Users // see guessUsers
	guessOf *kv.Settings

	checker acl.Checker
	log     denialLog
}

// login is who a connection is.
type login struct {
	user *acl.User // nil for a guest
	// unproven is the password of a login that was taken on a guess.
	unproven *acl.Digest
}

// clearance says whether the rules are known to be as new as a connection's input.
type clearance struct {
	cleared  bool // for all the input so far
	vouched  bool // for the next command
	local    bool // it comes from this host
	unvetted bool // protected mode has yet to judge it
}

// rulesCurrent reports whether s.access.users has every acknowledged change.
func (s *Server) rulesCurrent() bool {
	table := s.shared()
	if !s.node.Current(table.Version()) {
		return false
	}
	s.adopt(table)
	return s.access.offered.Load()
}

// adopt puts a committed table in force, unless a later one is.
func (s *Server) adopt(table *kv.Settings) {
	a := &s.access
	if table.Version() > a.table.Version() {
		a.table, a.users = table, acl.Load(table, a.table, a.known())
		a.maxBulk = table.Int("proto-max-bulk-len", kv.MaxString)
		for _, c := range s.conns {
			c.followRules()
		}
	}
	if !a.offered.Load() && len(s.offerUsers(a.table)) == 0 {
		a.offered.Store(true)
	}
}

func (a *access) known() acl.Users {
	if a.table == nil {
		return nil
	}
	return a.users
}

// followRules gives the connection its user's new rules, or ends it if the user
// is gone or may not hear what it has subscribed to.
func (c *conn) followRules() {
	c.cleared = false
	if c.user == nil || c.unproven != nil {
		return
	}
	u := c.server.access.users[c.user.Name]
	if u == c.user {
		return
	}
	if !c.survivesAs(u) {
		c.evict()
		return
	}
	c.user = u
	for topic, names := range c.subscriptions.names {
		for name := range names {
			if !u.MayHear(name, kv.Topic(topic) == kv.Pattern) {
				c.evict()
				return
			}
		}
	}
}

// evict runs nothing more. The client has a moment to take the replies it is owed.
func (c *conn) evict() {
	if !c.quitting {
		c.after(maxLinger, c.close)
	}
	c.login = login{user: acl.New(c.user.Name, c.user.ID, false)}
	c.quit()
}

// awaitsRules reports whether a command cannot be judged yet. If so, it has set
// about learning the rules, or has ended the connection.
func (c *conn) awaitsRules(spec *command.Spec, args [][]byte) bool {
	if c.cleared = c.server.rulesCurrent(); c.cleared || c.vouched {
		c.confirmLogin()
		return c.quitting
	}
	refused := c.refusal.problem != "" && c.server.router.rows[spec.ID].traits&unrefused == 0
	if refused || c.passesUnsure(spec, args) {
		return c.quitting
	}
	if c.stream.Idle() {
		c.learnRules(func(err error) {
			if c.vouched = err == nil; !c.vouched {
				c.refuse(refusalFor(err))
			}
		})
	}
	return true
}

// learnRules reads the rules linearizably, which waits as any read does. The
// stream must be idle.
func (c *conn) learnRules(then func(error)) {
	s := c.server
	c.await(func(r result) {
		table, err := kv.DecodeSettings(r.reply)
		if err != nil {
			then(notStarted(r.err))
			return
		}
		if s.adopt(table); s.access.offered.Load() {
			then(nil)
			return
		}
		c.await(func(r result) {
			if r.err != nil || r.reply[0] == '-' {
				then(notStarted(r.err))
			} else {
				c.learnRules(then)
			}
		})
		c.stream.Write(kv.AppendSwapSettings(nil, s.access.table, s.offerUsers(s.access.table)))
	})
	c.stream.Read(kv.AppendGetSettings(nil))
}

// notStarted is the error for a command that did not start because learnRules
// failed. Whatever became of that, the command was certainly not applied.
func notStarted(err error) error {
	if refusalFor(err) == "" {
		return cluster.ErrUnavailable
	}
	return err
}

// confirmLogin settles, now that the rules are known, what rested on a guess.
func (c *conn) confirmLogin() {
	s := c.server
	if c.unvetted && s.unprotected() {
		s.counters.rejected++
		c.say(reply.Error(nil, errProtected))
		c.quit()
	}
	c.unvetted = false
	if c.unproven != nil {
		u := s.access.users[c.user.Name]
		switch {
		case u.Accepts(*c.unproven):
			c.login = login{user: u}
		case c.user.Name == acl.DefaultName:
			c.login = login{}
		default:
			c.say(reply.Error(nil, errWrongPass))
			c.evict()
		}
	}
	if u := s.access.users[acl.DefaultName]; c.user == nil && u.Open() {
		c.user = u
	}
}

// unprotected reports whether protected mode turns other hosts away.
func (s *Server) unprotected() bool {
	return s.settings.ProtectedMode && s.access.users[acl.DefaultName].NoPass()
}

// passesUnsure reports whether a command may run although the rules may be out
// of date. None of these reads or changes data. Those that build a transaction
// are judged again at EXEC, and the others let whoever is on the node's own host
// look after it while it is cut off.
func (c *conn) passesUnsure(spec *command.Spec, args [][]byte) bool {
	name, _, _ := strings.Cut(spec.Name, "|")
	queues := c.multi != nil && c.server.router.rows[spec.ID].traits&unqueued == 0 && !isExec(args)
	switch {
	case name == "quit" || name == "reset":
		return true
	case queues || name == "multi" || name == "discard" || name == "unwatch" || name == "select" || spec.Name == "client|reply":
	case !c.local || !isUpkeep(name, spec.Name):
		return false
	case altersNode(spec.Name) && c.server.store() == nil:
		return false // the rules on its disk, which it has yet to read, may differ from its files
	default:
		if user, password, given := credentials(name, args); given {
			u := c.server.guessUsers()[string(user)]
			return u.Accepts(acl.Hash(password)) && (len(args) > 2 || !u.NoPass())
		}
	}
	if c.user == nil && c.local {
		if u := c.server.guessUsers()[acl.DefaultName]; u.Open() {
			c.login = login{user: u, unproven: new(acl.Digest)}
		}
	}
	u := c.latestUser()
	if u == nil {
		return false
	}
	d, _ := c.server.check(u, spec, args)
	return d.Reason == 0 && c.allowed(spec, args)
}

// latestUser returns the connection's user by the last rules that the node has,
// committed or not, or nil if the login does not stand by those.
func (c *conn) latestUser() *acl.User {
	if c.user == nil {
		return nil
	}
	u := c.server.guessUsers()[c.user.Name]
	if c.unproven == nil && c.survivesAs(u) || c.unproven != nil && u.Accepts(*c.unproven) {
		return u
	}
	return nil
}

// survivesAs reports whether a login outlasts the change of its user to u.
func (l login) survivesAs(u *acl.User) bool { return u != nil && u.ID == l.user.ID }

func altersNode(fullName string) bool {
	return slices.Contains([]string{"shutdown", "copse|add", "copse|remove", "copse|failover"}, fullName)
}

func isUpkeep(name, fullName string) bool {
	return slices.Contains([]string{"auth", "hello", "ping", "echo", "time", "info", "role", "command", "copse", "sentinel", "shutdown",
		"slowlog", "latency", "monitor"}, name) ||
		slices.Contains([]string{"client|id", "client|info", "client|list", "client|getname", "client|setname", "client|setinfo",
			"script|kill", "function|kill"}, fullName)
}

// credentials finds those of an AUTH or a HELLO.
func credentials(name string, args [][]byte) (user, password []byte, given bool) {
	switch {
	case name == "auth" && len(args) == 2:
		return []byte(acl.DefaultName), args[1], true
	case name == "auth":
		return args[1], args[2], true
	}
	for i := 2; name == "hello" && i+2 < len(args); i += 2 {
		if command.Is(args[i], "auth") {
			return args[i+1], args[i+2], true
		}
	}
	return nil, nil, false
}

// guessUsers returns the users as they would be if this node's own log and files
// were all there is.
func (s *Server) guessUsers() acl.Users {
	a, table := &s.access, s.shared()
	if table.Version() < a.table.Version() {
		table = a.table
	}
	if a.guess == nil || a.guessOf != table {
		a.guessOf, a.guess = table, acl.Users{acl.DefaultName: acl.New(acl.DefaultName, 0, false)}
		if amended, err := kv.Amend(table, table.Version()+1, s.offerUsers(table)); err == nil {
			a.guess = acl.Load(amended, a.table, a.known())
		}
	}
	return a.guess
}

// loginUsers returns the users that a login is checked against.
func (c *conn) loginUsers() (users acl.Users, sure bool) {
	if c.cleared || c.vouched || c.executing {
		return c.server.access.users, true
	}
	return c.server.guessUsers(), false
}

// logIn leaves the connection as it was if the credentials are wrong.
func (c *conn) logIn(name, password []byte) bool {
	users, sure := c.loginUsers()
	u, digest := users[string(name)], acl.Hash(password)
	if !u.Accepts(digest) {
		c.noteDenial("auth", []byte("auth"), name)
		return false
	}
	c.login, c.unmet.login = login{user: u}, false
	if !sure {
		c.unproven = &digest
	}
	return true
}

// newLogin is that of a new connection: the default user's, if it needs no password.
func (s *Server) newLogin() login {
	if s.rulesCurrent() && s.access.users[acl.DefaultName].Open() {
		return login{user: s.access.users[acl.DefaultName]}
	}
	return login{}
}

// guest reports whether the client has yet to authenticate.
func (c *conn) guest() bool { return c.user == nil && !c.server.access.users[acl.DefaultName].Open() }

func (c *conn) userName() string {
	if c.user == nil {
		return acl.DefaultName
	}
	return c.user.Name
}
