package resp

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/reply"
)

// maxLabel bounds a client's name, and its library's name and version.
const maxLabel = 64 << 10

func clientRows() []row {
	const own, admin = anytime | command.NoScript, anytime | command.NoScript | command.Admin
	client := container("client", "2.4.0", "Inspects and manages the connections to this node.",
		newRow("caching", 3, clientCaching, own, "6.0.0", "Says whether to track the keys of the next command."),
		newRow("getname", 2, clientGetName, own, "2.6.9", "Gives the connection's name."),
		newRow("getredir", 2, clientGetRedir, own, "6.0.0", "Gives the connection that gets the invalidations."),
		newRow("id", 2, clientID, own, "5.0.0", "Gives the connection's number."),
		newRow("info", 2, clientInfo, own, "6.2.0", "Describes the connection.").with(serial),
		newRow("kill", -3, clientKill, admin, "2.4.0", "Closes connections by ID, ADDR, LADDR, USER, TYPE or MAXAGE.").with(serial),
		newRow("list", -2, clientList, admin, "2.4.0", "Describes all connections, or some by ID or TYPE.").with(serial),
		newRow("no-evict", 3, clientNoEvict, admin, "7.0.0", "Sets the flag e. No connection is evicted, with or without it."),
		newRow("no-touch", 3, clientNoTouch, own, "7.2.0", "Keeps the connection's commands from counting as uses of keys."),
		newRow("pause", -3, clientPause, admin, "3.0.0", "Holds back the commands, or the writes, of this node's clients.").with(serial),
		newRow("reply", 3, clientReply, own|command.NoMulti, "3.2.0", "Turns replies ON or OFF, or can SKIP the next.").with(unrefused),
		newRow("setinfo", 4, clientSetInfo, own, "7.2.0", "Records the client's LIB-NAME or LIB-VER."),
		newRow("setname", 3, clientSetName, own, "2.6.9", "Names the connection."),
		newRow("tracking", -3, clientTracking, own, "6.0.0", "Turns the invalidation of cached keys on or off.").with(serial),
		newRow("trackinginfo", 2, clientTrackingInfo, own, "6.2.0", "Describes the connection's tracking."),
		newRow("unblock", -3, clientUnblock, admin, "5.0.0", "Ends another connection's wait.").with(serial),
		newRow("unpause", 2, clientUnpause, admin, "6.2.0", "Ends a pause.").with(serial),
	)
	for i, sub := range client.subs {
		client.subs[i] = sub.in(command.CatConnection)
	}
	return group("connection", client)
}

func clientID(c *conn, dst []byte, _ [][]byte) []byte { return reply.Int(dst, c.id) }

func clientGetName(c *conn, dst []byte, _ [][]byte) []byte {
	if c.name == "" {
		return reply.Null(dst, c.resp3)
	}
	return reply.BulkString(dst, c.name)
}

func clientSetName(c *conn, dst []byte, args [][]byte) []byte {
	return setLabel(dst, &c.name, "Client names", args[2])
}

func clientSetInfo(c *conn, dst []byte, args [][]byte) []byte {
	switch {
	case command.Is(args[2], "lib-name"):
		return setLabel(dst, &c.libName, string(args[2]), args[3])
	case command.Is(args[2], "lib-ver"):
		return setLabel(dst, &c.libVersion, string(args[2]), args[3])
	}
	return reply.Error(dst, fmt.Sprintf("ERR Unrecognized option '%s'", args[2]))
}

// replyMode is what CLIENT REPLY has asked for.
type replyMode uint8

const (
	repliesOn replyMode = iota
	repliesOff
	replySkipped // for the next command alone
)

func clientReply(c *conn, dst []byte, args [][]byte) []byte {
	switch {
	case command.Is(args[2], "on"):
		c.replies = repliesOn
	case command.Is(args[2], "off"):
		c.replies = repliesOff
	case !command.Is(args[2], "skip"):
		return reply.Error(dst, command.ErrSyntax)
	case c.replies == repliesOn:
		c.replies = replySkipped
	}
	c.ledger.current().muted = c.replies != repliesOn
	return reply.OK(dst)
}

func clientNoEvict(c *conn, dst []byte, args [][]byte) []byte {
	return setSwitch(dst, &c.noEvict, args[2])
}

func clientNoTouch(c *conn, dst []byte, args [][]byte) []byte {
	return setSwitch(dst, &c.noTouch, args[2])
}

func setSwitch(dst []byte, flag *bool, value []byte) []byte {
	if !command.Is(value, "on") && !command.Is(value, "off") {
		return reply.Error(dst, command.ErrSyntax)
	}
	*flag = command.Is(value, "on")
	return reply.OK(dst)
}

func setLabel(dst []byte, label *string, what string, value []byte) []byte {
	if problem := checkLabel(what, value); problem != "" {
		return reply.Error(dst, problem)
	}
	*label = string(value)
	return reply.OK(dst)
}

// checkLabel refuses what would break the lines of CLIENT LIST.
func checkLabel(what string, value []byte) (problem string) {
	switch {
	case len(value) > maxLabel:
		return fmt.Sprintf("ERR %s cannot be longer than %d bytes.", what, maxLabel)
	case slices.ContainsFunc(value, func(b byte) bool { return b < '!' || b > '~' }):
		return "ERR " + what + " cannot contain spaces, newlines or special characters."
	}
	return ""
}

func clientInfo(c *conn, dst []byte, _ [][]byte) []byte {
	return reply.Verbatim(dst, c.resp3, "txt", c.appendDescription(nil))
}

func clientList(c *conn, dst []byte, args [][]byte) []byte {
	var listed []*conn
	switch {
	case len(args) == 2:
		listed = c.server.clients(nil)
	case len(args) == 4 && command.Is(args[2], "type"):
		filter, problem := typeFilter(args[3])
		if problem != "" {
			return reply.Error(dst, problem)
		}
		listed = c.server.clients([]clientFilter{filter})
	case len(args) > 3 && command.Is(args[2], "id"):
		for _, arg := range args[3:] {
			id, ok := command.ParseInt(arg)
			if !ok {
				return reply.Error(dst, "ERR Invalid client ID")
			}
			if other := c.server.conns[id]; other != nil && !slices.Contains(listed, other) {
				listed = append(listed, other)
			}
		}
	default:
		return reply.Error(dst, command.ErrSyntax)
	}
	var text []byte
	for _, other := range listed {
		text = other.appendDescription(text)
	}
	return reply.Verbatim(dst, c.resp3, "txt", text)
}

func clientKill(c *conn, dst []byte, args [][]byte) []byte {
	if len(args) == 3 { // the old form: one address
		if c.kill(func(other *conn) bool { return other.addr == string(args[2]) }) == 0 {
			return reply.Error(dst, "ERR No such client")
		}
		return reply.OK(dst)
	}
	var filters []clientFilter
	skipMe := true
	for pair := range slices.Chunk(args[2:], 2) {
		if len(pair) < 2 {
			return reply.Error(dst, command.ErrSyntax)
		}
		if command.Is(pair[0], "skipme") && (command.Is(pair[1], "yes") || command.Is(pair[1], "no")) {
			skipMe = command.Is(pair[1], "yes")
			continue
		}
		filter, problem := c.server.killFilter(pair[0], pair[1])
		if problem != "" {
			return reply.Error(dst, problem)
		}
		filters = append(filters, filter)
	}
	filters = append(filters, func(other *conn) bool { return other != c || !skipMe })
	return reply.Int(dst, int64(c.kill(filters...)))
}

// kill closes the connections that pass every filter; c gets its reply first.
func (c *conn) kill(filters ...clientFilter) int {
	victims := c.server.clients(filters)
	for _, victim := range victims {
		if victim == c {
			c.quit()
		} else {
			victim.close()
		}
	}
	return len(victims)
}

type clientFilter func(*conn) bool

func (s *Server) killFilter(name, value []byte) (filter clientFilter, problem string) {
	switch {
	case command.Is(name, "id"):
		id, ok := command.ParseInt(value)
		if !ok || id <= 0 {
			return nil, "ERR client-id should be greater than 0"
		}
		return func(c *conn) bool { return c.id == id }, ""
	case command.Is(name, "addr"):
		return func(c *conn) bool { return c.addr == string(value) }, ""
	case command.Is(name, "laddr"):
		return func(c *conn) bool { return c.laddr == string(value) }, ""
	case command.Is(name, "maxage"):
		seconds, ok := command.ParseInt(value)
		if !ok {
			return nil, "ERR maxage is not an integer or out of range"
		}
		if seconds <= 0 {
			return nil, "ERR maxage should be greater than 0"
		}
		return func(c *conn) bool { return int64((s.now()-c.created)/time.Second) >= seconds }, ""
	case command.Is(name, "type"):
		return typeFilter(value)
	case command.Is(name, "user"):
		if s.access.users[string(value)] == nil {
			return nil, fmt.Sprintf("ERR No such user '%s'", value)
		}
		return func(c *conn) bool { return c.userName() == string(value) }, ""
	}
	return nil, command.ErrSyntax
}

func typeFilter(name []byte) (filter clientFilter, problem string) {
	kind := strings.ToLower(string(name))
	if !slices.Contains([]string{"normal", "pubsub", "master", "replica", "slave"}, kind) {
		return nil, fmt.Sprintf("ERR Unknown client type '%s'", name)
	}
	return func(c *conn) bool { return kind == "normal" && !c.subscribed() || kind == "pubsub" && c.subscribed() }, ""
}

// clients returns the connections that pass every filter, oldest first.
func (s *Server) clients(filters []clientFilter) []*conn {
	all := slices.SortedFunc(maps.Values(s.conns), func(a, b *conn) int { return cmp.Compare(a.id, b.id) })
	return slices.DeleteFunc(all, func(c *conn) bool {
		return c.lingering || slices.ContainsFunc(filters, func(passes clientFilter) bool { return !passes(c) })
	})
}

// flags are those of CLIENT LIST, in Redis's order.
func (c *conn) flags() string {
	t := c.tracking
	var letters []byte
	for i, set := range []bool{
		c.monitoring, c.subscribed(), c.multi != nil, c.isBlocked(), t != nil, t != nil && t.broken, t != nil && t.broadcast,
		c.inputEnded, c.source() != c.addr, c.noEvict, c.noTouch,
	} {
		if set {
			letters = append(letters, "OPxbtRBcUeT"[i])
		}
	}
	return cmp.Or(string(letters), "N")
}

// appendDescription appends a line of CLIENT LIST. Client libraries index its
// fields by name, so it has all of Redis's that have a meaning here.
func (c *conn) appendDescription(dst []byte) []byte {
	flags, events, last := c.flags(), "r", "NULL"
	queued, queuedBytes := -1, 0
	if c.multi != nil {
		queued, queuedBytes = c.multi.length, c.multi.bytes
	}
	if c.paused {
		events = ""
	}
	unsent := c.io.Pending()
	if unsent > 0 {
		events += "w"
	}
	if c.lastCommand != nil {
		last = c.lastCommand.Name
	}
	now := c.server.now()
	dst = fmt.Appendf(dst, "id=%d addr=%s laddr=%s fd=%d name=%s age=%d idle=%d flags=%s db=%d ",
		c.id, c.addr, c.laddr, c.io.FD(), c.name, (now-c.created)/time.Second, (now-c.active)/time.Second, flags, c.db)
	names := &c.subscriptions.names
	dst = fmt.Appendf(dst, "sub=%d psub=%d ssub=%d ", len(names[kv.Channel]), len(names[kv.Pattern]), len(names[kv.ShardChannel]))
	dst = fmt.Appendf(dst, "multi=%d qbuf=%d qbuf-free=%d argv-mem=%d multi-mem=%d ",
		queued, c.in.Buffered(), c.in.Cap()-c.in.Buffered(), c.in.Size()-c.in.Buffered(), queuedBytes)
	dst = fmt.Appendf(dst, "rbs=%d rbp=%d ", unsent, max(unsent, c.outputPeak.recent()))
	dst = fmt.Appendf(dst, "obl=%d oll=0 omem=%d tot-mem=%d events=%s ", unsent, unsent, c.in.Cap()+unsent, events)
	return fmt.Appendf(dst, "cmd=%s user=%s redir=%d resp=%d lib-name=%s lib-ver=%s\n",
		last, c.userName(), c.redirection(), c.protocol(), c.libName, c.libVersion)
}
