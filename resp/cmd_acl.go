package resp

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"time"

	"github.com/copsedb/copse/cluster"
	"github.com/copsedb/copse/internal/acl"
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/redisconf"
	"github.com/copsedb/copse/internal/reply"
)

const errNoACLFile = "ERR This Redis instance is not configured to use an ACL file. You may want to specify users via the " +
	"ACL SETUSER command and then issue a CONFIG REWRITE (assuming you have a Redis configuration file set) in order to " +
	"store users in the Redis configuration."

func aclRows() []row {
	const anyone, admin, since = anytime | command.NoScript, anytime | command.NoScript | command.Admin, "6.0.0"
	return group("server", container("acl", since, "Manages the users, who are the same on every node.",
		newRow("cat", -2, aclCat, anyone, since, "Lists the categories, or the commands in one."),
		newRow("deluser", -3, aclDelUser, admin, since, "Removes users and closes their connections.").with(submits|wrappable),
		newRow("dryrun", -4, aclDryRun, admin, "7.0.0", "Says whether a user could run a command."),
		newRow("genpass", -2, aclGenPass, anyone, since, "Makes a random password of 256 bits, or of so many."),
		newRow("getuser", 3, aclGetUser, admin, since, "Describes a user."),
		newRow("list", 2, aclList, admin, since, "Gives each user as a line of rules."),
		newRow("load", 2, aclLoad, admin|command.NoMulti, since, "Replaces the users by those in this node's ACL file.").with(serial),
		newRow("log", -2, aclLog, admin, since, "Lists what this node has denied, or with RESET forgets it.").with(serial),
		newRow("save", 2, aclSave, admin|command.NoMulti, since, "Writes the users to this node's ACL file.").with(serial),
		newRow("setuser", -3, aclSetUser, admin, since, "Applies rules to a user, who is made if need be.").with(submits|wrappable),
		newRow("users", 2, aclUsers, admin, since, "Lists the users' names."),
		newRow("whoami", 2, aclWhoAmI, anyone, since, "Names the connection's user."),
	))
}

func aclUsage(dst []byte, args [][]byte) []byte {
	return reply.Error(dst, fmt.Sprintf("ERR unknown subcommand or wrong number of arguments for '%s'. Try ACL HELP.", args[1]))
}

func aclWhoAmI(c *conn, dst []byte, _ [][]byte) []byte { return reply.BulkString(dst, c.userName()) }

func aclUsers(c *conn, dst []byte, _ [][]byte) []byte {
	names := c.server.access.users.Names()
	return appendBulks(reply.Array(dst, len(names)), names...)
}

func aclList(c *conn, dst []byte, _ [][]byte) []byte {
	users := c.server.access.users
	dst = reply.Array(dst, len(users))
	for _, name := range users.Names() {
		dst = reply.BulkString(dst, users[name].String())
	}
	return dst
}

func aclGetUser(c *conn, dst []byte, args [][]byte) []byte {
	u := c.server.access.users[string(args[2])]
	if u == nil {
		return reply.Null(dst, c.resp3)
	}
	describe := func(dst []byte, s *acl.Selector) []byte {
		return appendBulks(dst, "commands", s.Commands(), "keys", s.Keys(), "channels", s.Channels())
	}
	flags, passwords, selectors := u.Flags(), u.Passwords(), u.Selectors()
	dst = appendBulks(reply.Set(appendBulks(reply.Map(dst, c.resp3, 6), "flags"), c.resp3, len(flags)), flags...)
	dst = appendBulks(reply.Array(appendBulks(dst, "passwords"), len(passwords)), passwords...)
	dst = reply.Array(appendBulks(describe(dst, &selectors[0]), "selectors"), len(selectors)-1)
	for _, s := range selectors[1:] {
		dst = describe(reply.Map(dst, c.resp3, 3), &s)
	}
	return dst
}

func aclSetUser(c *conn, dst []byte, args [][]byte) []byte {
	var words []string
	for _, arg := range args[3:] {
		words = append(words, string(arg))
	}
	name := string(args[2])
	if err := acl.CheckName(name); err != nil {
		return append(dst, outcomeReply(err)...)
	}
	rules, err := acl.Screen(c.server.router.table, words)
	if err != nil {
		return append(dst, outcomeReply(err)...)
	}
	return c.writeUsers(kv.AppendSetSettings(dst, [][2]string{kv.UserEdit(name, rules)}))
}

func aclDelUser(c *conn, dst []byte, args [][]byte) []byte {
	for _, name := range args[2:] {
		if string(name) == acl.DefaultName {
			return reply.Error(dst, "ERR The 'default' user cannot be removed")
		}
	}
	return c.writeUsers(kv.AppendDeleteUsers(dst, args[2:]))
}

// writeUsers holds later commands back, as a write that feeds a waiter does, so
// that they are judged by the new rules.
func (c *conn) writeUsers(op []byte) []byte {
	if c.multi != nil {
		c.multi.feeds = true
	} else {
		c.feeding = true
	}
	c.write(op)
	return op[:0]
}

func aclCat(c *conn, dst []byte, args [][]byte) []byte {
	names := (^command.Categories(0)).Names()
	switch {
	case len(args) > 3:
		return aclUsage(dst, args)
	case len(args) == 3:
		category, known := command.ParseCategory(args[2])
		if !known {
			return reply.Error(dst, fmt.Sprintf("ERR Unknown category '%.128s'", args[2]))
		}
		names = nil
		for _, spec := range c.server.router.table.Rows() {
			if spec.Categories&category != 0 {
				names = append(names, spec.Name)
			}
		}
	}
	return appendBulks(reply.Array(dst, len(names)), names...)
}

func aclGenPass(_ *conn, dst []byte, args [][]byte) []byte {
	bits, ok := int64(256), true
	if len(args) == 3 {
		bits, ok = command.ParseInt(args[2])
	}
	switch {
	case len(args) > 3:
		return aclUsage(dst, args)
	case !ok:
		return reply.Error(dst, command.ErrNotInteger)
	case bits <= 0 || bits > 4096:
		return reply.Error(dst, "ERR ACL GENPASS argument must be the number of bits for the output password, a positive number up to 4096")
	}
	random := make([]byte, (bits+7)/8)
	_, _ = rand.Read(random) // never fails
	return reply.BulkString(dst, hex.EncodeToString(random)[:(bits+3)/4])
}

func aclDryRun(c *conn, dst []byte, args [][]byte) []byte {
	s := c.server
	u := s.access.users[string(args[2])]
	spec, request, problem := s.router.resolve(args[3:])
	switch {
	case u == nil:
		return reply.Error(dst, fmt.Sprintf("ERR User '%.256s' not found", args[2]))
	case spec == nil:
		return reply.Error(dst, fmt.Sprintf("ERR Command '%.128s' not found", args[3]))
	case problem != "":
		return reply.Error(dst, problem)
	}
	d, denied := s.check(u, spec, request)
	if d.Reason == 0 {
		return reply.OK(dst)
	}
	verb := "access"
	if d.Reason == acl.Command {
		verb = "run"
	}
	return reply.BulkString(dst, fmt.Sprintf("This user has no permissions to %s the '%s' %s", verb, d.Object(denied.spec, denied.args), d.Kind()))
}

func aclLog(c *conn, dst []byte, args [][]byte) []byte {
	s := c.server
	count := int64(10)
	switch {
	case len(args) > 3:
		return aclUsage(dst, args)
	case len(args) == 3 && command.Is(args[2], "reset"):
		s.access.log = nil
		return reply.OK(dst)
	case len(args) == 3:
		var ok bool
		if count, ok = command.ParseInt(args[2]); !ok {
			return reply.Error(dst, command.ErrNotInteger)
		}
	}
	entries := s.access.log[:min(max(count, 0), int64(len(s.access.log)))]
	dst = reply.Array(dst, len(entries))
	for _, e := range entries {
		dst = reply.Int(appendBulks(reply.Map(dst, c.resp3, 7), "count"), e.count)
		dst = appendBulks(dst, "reason", e.reason, "context", e.context, "object", e.object, "username", e.user, "age-seconds")
		dst = reply.Double(dst, c.resp3, float64((s.now()-e.at)/time.Millisecond)/1000)
		dst = appendBulks(dst, "client-info", e.client)
	}
	return dst
}

func aclLoad(c *conn, dst []byte, _ [][]byte) []byte {
	s := c.server
	v := s.table.Overlay(&s.settings, s.access.table)
	if v.Text("aclfile") == "" {
		return reply.Error(dst, errNoACLFile)
	}
	c.offLock(func(ctx context.Context) []byte {
		switch answer, err := s.loadUsers(ctx, &v); {
		case errors.Is(err, cluster.ErrUncertain):
			return reply.Error(nil, errUncertain)
		case err != nil:
			return outcomeReply(err)
		default:
			return answer
		}
	})
	return dst
}

func aclSave(c *conn, dst []byte, _ [][]byte) []byte {
	s := c.server
	v, users := s.settings, s.access.users
	if v.Text("aclfile") == "" {
		return reply.Error(dst, errNoACLFile)
	}
	c.offLock(func(ctx context.Context) []byte {
		s.rewriting.Lock()
		defer s.rewriting.Unlock()
		if err := redisconf.Replace(v.Path("aclfile"), string(users.File())); err != nil {
			return outcomeReply(fmt.Errorf("saving the ACL file: %w", err))
		}
		// Without this, the next start would take the new lines for an operator's edit.
		_, err := s.node.Write(ctx, kv.AppendSetSettings(nil, [][2]string{s.give(users, &v).record(s.name)}))
		return outcomeReply(err)
	})
	return dst
}
