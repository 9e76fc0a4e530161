package resp

import (
	"slices"
	"strings"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/reply"
)

func configRows() []row {
	const admin = anytime | command.NoScript | command.Admin
	return group("server", container("config", "2.0.0", "Reads and changes this node's settings.",
		newRow("get", -3, configGet, admin, "2.0.0", "Gives the settings that match any pattern.").with(serial),
		newRow("resetstat", 2, configResetStat, admin, "2.0.0", "Zeroes the counters under Stats in INFO.").with(serial),
		newRow("set", -4, configSet, admin, "2.0.0", "Changes settings: all of them, or none.").with(serial),
	))
}

func configGet(c *conn, dst []byte, args [][]byte) []byte {
	pairs := c.server.table.Match(&c.server.settings, args[2:])
	dst = reply.Map(dst, c.resp3, len(pairs))
	for _, pair := range pairs {
		dst = appendBulks(dst, pair[:]...)
	}
	return dst
}

func configSet(c *conn, dst []byte, args [][]byte) []byte {
	if len(args)%2 != 0 {
		return reply.Error(dst, command.ErrSyntax)
	}
	var pairs [][2]string
	for pair := range slices.Chunk(args[2:], 2) {
		pairs = append(pairs, [2]string{string(pair[0]), string(pair[1])})
	}
	s := c.server
	changed, err := s.table.Change(s.settings, pairs)
	if err != nil {
		return reply.Error(dst, "ERR "+err.Error())
	}
	s.settings = changed
	s.logPinned(pairs)
	return reply.OK(dst)
}

// logPinned says which of the accepted settings changed nothing.
func (s *Server) logPinned(pairs [][2]string) {
	for _, pair := range pairs {
		if setting := s.table.Find(pair[0]); setting.Pinned && !strings.EqualFold(pair[1], setting.Get(&s.settings)) {
			s.log.Warn("ignoring a setting: every write is logged and synced", "name", setting.Name, "value", pair[1])
		}
	}
}

func configResetStat(c *conn, dst []byte, _ [][]byte) []byte {
	c.server.counters, c.server.statsAtReset = counters{}, c.server.dataStats()
	return reply.OK(dst)
}
