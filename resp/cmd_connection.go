package resp

import (
	"fmt"
	"math"

	"github.com/copsedb/copse/internal/acl"
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/reply"
)

const errWrongPass = "WRONGPASS invalid username-password pair or user is disabled."

func connectionRows() []row {
	const handshake = anytime | command.NoScript | command.Fast | command.NoAuth | command.AllowBusy
	rows := group("connection",
		newRow("auth", -2, auth, handshake, "1.0.0", "Logs the connection in."),
		newRow("echo", 2, echo, anytime|command.Fast, "1.0.0", "Sends its argument back."),
		newRow("hello", -1, hello, handshake, "6.0.0", "Picks the protocol version and describes the server."),
		newRow("ping", -1, ping, command.Fast, "1.0.0", "Shows that the connection works.").with(subscriber),
		newRow("quit", -1, quit, handshake, "1.0.0", "Ends the connection after its replies.").with(unrefused|unqueued|subscriber),
		newRow("reset", 1, reset, handshake, "6.2.0", "Makes the connection like a new one.").with(unrefused|unqueued|subscriber),
		newRow("select", 2, selectDB, anytime|command.Fast, "1.0.0", "Chooses the database for later commands."),
	)
	for i := range rows {
		rows[i] = rows[i].in(command.CatConnection)
	}
	return rows
}

func ping(c *conn, dst []byte, args [][]byte) []byte {
	var text []byte
	if len(args) == 2 {
		text = args[1]
	}
	switch {
	case len(args) > 2:
		return reply.Error(dst, command.WrongArity("ping"))
	case c.onlyListens():
		return reply.Bulk(appendBulks(reply.Array(dst, 2), "pong"), text)
	case len(args) == 1:
		return reply.Simple(dst, "PONG")
	}
	return reply.Bulk(dst, text)
}

func echo(_ *conn, dst []byte, args [][]byte) []byte { return reply.Bulk(dst, args[1]) }

func quit(c *conn, dst []byte, _ [][]byte) []byte {
	c.quit()
	return reply.OK(dst)
}

func reset(c *conn, dst []byte, _ [][]byte) []byte {
	c.unsubscribeAll()
	c.stopTracking()
	c.stopMonitoring()
	if c.replies == repliesOff {
		c.ledger.current().muted = false
	}
	c.session, c.cleared = c.server.newSession(), false
	return reply.Simple(dst, "RESET")
}

func selectDB(c *conn, dst []byte, args [][]byte) []byte {
	db, ok := command.ParseInt(args[1])
	switch {
	case !ok:
		return reply.Error(dst, command.ErrNotInteger)
	case db < math.MinInt32 || db > math.MaxInt32:
		return reply.Error(dst, "ERR value is out of range, value must between -2147483648 and 2147483647")
	case db < 0 || db >= kv.Databases:
		return reply.Error(dst, command.ErrDBRange)
	}
	c.db, c.unmet.selected = int(db), false
	return reply.OK(dst)
}

func auth(c *conn, dst []byte, args [][]byte) []byte {
	user := []byte(acl.DefaultName)
	users, _ := c.loginUsers()
	switch {
	case len(args) > 3:
		return reply.Error(dst, command.ErrSyntax)
	case len(args) == 3:
		user = args[1]
	case users[acl.DefaultName].NoPass():
		return reply.Error(dst, "ERR AUTH <password> called without any password configured for the default user. "+
			"Are you sure your configuration is correct?")
	}
	if !c.logIn(user, args[len(args)-1]) {
		return reply.Error(dst, errWrongPass)
	}
	return reply.OK(dst)
}

func hello(c *conn, dst []byte, args [][]byte) []byte {
	version := c.protocol()
	if len(args) > 1 {
		var ok bool
		if version, ok = command.ParseInt(args[1]); !ok {
			return reply.Error(dst, "ERR Protocol version is not an integer or out of range")
		}
		if version != 2 && version != 3 {
			return reply.Error(dst, "NOPROTO unsupported protocol version")
		}
	}
	var credentials [][]byte
	name := c.name
	for rest := args[min(2, len(args)):]; len(rest) > 0; {
		switch {
		case command.Is(rest[0], "auth") && len(rest) >= 3:
			credentials, rest = rest[1:3], rest[3:]
		case command.Is(rest[0], "setname") && len(rest) >= 2:
			if problem := checkLabel("Client names", rest[1]); problem != "" {
				return reply.Error(dst, problem)
			}
			name, rest = string(rest[1]), rest[2:]
		default:
			return reply.Error(dst, fmt.Sprintf("ERR Syntax error in HELLO option '%s'", rest[0]))
		}
	}
	if credentials != nil && !c.logIn(credentials[0], credentials[1]) {
		return reply.Error(dst, errWrongPass)
	}
	if c.user == nil {
		return reply.Error(dst, "NOAUTH HELLO must be called with the client already authenticated, otherwise the "+
			"HELLO AUTH <user> <pass> option can be used to authenticate the client and "+
			"select the RESP protocol version at the same time")
	}
	c.name, c.resp3 = name, version == 3

	dst = appendBulks(reply.Map(dst, c.resp3, 7), "server", "redis", "version", redisVersion)
	dst = reply.Int(appendBulks(dst, "proto"), version)
	dst = reply.Int(appendBulks(dst, "id"), c.id)
	return reply.Array(appendBulks(dst, "mode", "standalone", "role", "master", "modules"), 0)
}

func (c *conn) protocol() int64 {
	if c.resp3 {
		return 3
	}
	return 2
}

func appendBulks(dst []byte, words ...string) []byte {
	for _, word := range words {
		dst = reply.BulkString(dst, word)
	}
	return dst
}
