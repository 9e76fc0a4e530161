package resp

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/copsedb/copse/internal/acl"
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/redisconf"
	"github.com/copsedb/copse/internal/reply"
	"github.com/copsedb/copse/resp/internal/settings"
)

func configRows() []row {
	const admin = anytime | command.NoScript | command.Admin
	return group("server", container("config", "2.0.0", "Reads and changes settings.",
		newRow("get", -3, configGet, admin, "2.0.0", "Gives the settings that match any pattern.").with(serial|submits),
		newRow("resetstat", 2, configResetStat, admin, "2.0.0", "Zeroes the counts of commands, errors and connections.").with(serial),
		newRow("rewrite", 2, configRewrite, admin|command.NoMulti, "2.8.0", "Writes the current settings to this node's file.").with(serial|submits),
		newRow("set", -4, configSet, admin, "2.0.0", "Changes settings: all of them, or none.").with(serial|submits),
	))
}

// withShared passes then the shared settings, read linearizably.
func (c *conn) withShared(then func(*kv.Settings)) {
	c.await(func(r result) {
		if shared, err := kv.DecodeSettings(r.reply); err == nil {
			then(shared)
		} else {
			c.deliver(r)
		}
	})
	c.stream.Read(kv.AppendGetSettings(nil))
}

func configGet(c *conn, dst []byte, args [][]byte) []byte {
	s := c.server
	matches := s.table.Match(args[2:])
	values := func(dst []byte, shared *kv.Settings) []byte {
		current := s.table.Overlay(&s.settings, shared)
		dst = reply.Map(dst, c.resp3, len(matches))
		for _, m := range matches {
			dst = appendBulks(dst, m.Shown, m.Get(&current))
		}
		return dst
	}
	// In EXEC, the transaction's own operation has just been answered.
	if c.executing || !slices.ContainsFunc(matches, func(m settings.Match) bool { return m.Class == settings.Shared }) {
		return values(dst, s.shared())
	}
	c.withShared(func(shared *kv.Settings) { c.answer(values(nil, shared)) })
	return dst
}

// setsOnlyShared spots the CONFIG SET that MULTI queues as an operation.
func (c *conn) setsOnlyShared(spec *command.Spec, args [][]byte) bool {
	if spec.Name != "config|set" {
		return false
	}
	for pair := range slices.Chunk(args[2:], 2) {
		if s := c.server.table.Find(string(pair[0])); s == nil || s.Class != settings.Shared {
			return false
		}
	}
	return true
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
	changed, _, err := s.prepareChange(pairs)
	if err != nil {
		return append(dst, outcomeReply(err)...)
	}
	local, shared := s.table.Split(&changed, pairs)
	if slices.ContainsFunc(local, func(pair [2]string) bool { return strings.EqualFold(pair[0], "requirepass") }) {
		shared = append(shared, kv.UserEdit(acl.DefaultName, passwordRules(changed.Text("requirepass"))))
	}
	switch {
	case len(shared) == 0:
		return append(dst, outcomeReply(s.change(local))...)
	case c.executing:
		return reply.Error(dst, "ERR inside a transaction, settings that all nodes share need a CONFIG SET of their own")
	case len(local) > 0:
		c.await(func(r result) {
			if r.err == nil && r.reply[0] == '+' {
				r.reply = outcomeReply(s.change(local))
			}
			c.deliver(r)
		})
	}
	op := kv.AppendSetSettings(dst, shared)
	c.write(op)
	return op[:0]
}

// prepareChange works out a CONFIG SET. Setting anything of TLS, even to the
// value that it has, reads the certificates again.
func (s *Server) prepareChange(pairs [][2]string) (changed settings.Values, certificates *settings.TLS, err error) {
	if changed, err = s.table.Change(&s.settings, pairs); err != nil {
		return changed, nil, err
	}
	for _, pair := range pairs {
		if name := strings.ToLower(pair[0]); strings.HasPrefix(name, "tls-") {
			if certificates, err = changed.LoadTLS(); err != nil {
				s.log.Warn("keeping the old TLS configuration", "err", err)
				err = settings.Failed(name, errors.New("Unable to update TLS configuration. Check server logs.")) //nolint:staticcheck // Redis's text
			}
			break
		}
	}
	return changed, certificates, err
}

// change sets settings that are not shared.
func (s *Server) change(pairs [][2]string) error {
	changed, certificates, err := s.prepareChange(pairs)
	if err != nil {
		return err
	}
	if certificates != nil {
		s.certificates.Store(certificates)
	}
	s.settings = changed
	s.setLogLevel()
	for _, pair := range pairs {
		s.logPinned(s.table.Find(pair[0]))
	}
	return nil
}

func configRewrite(c *conn, dst []byte, _ [][]byte) []byte {
	s := c.server
	if s.file == "" {
		return reply.Error(dst, "ERR The server is running without a config file")
	}
	c.withShared(func(shared *kv.Settings) {
		current := s.table.Overlay(&s.settings, shared)
		c.offLock(func(ctx context.Context) []byte {
			if err := s.rewrite(ctx, &current, acl.Load(shared, shared, nil)); err != nil {
				return reply.Error(nil, "ERR Rewriting config file: "+err.Error())
			}
			return reply.OK(nil)
		})
	})
	return dst
}

func (s *Server) rewrite(ctx context.Context, current *settings.Values, users acl.Users) error {
	s.rewriting.Lock()
	defer s.rewriting.Unlock()
	directives, err := redisconf.Read(s.file)
	if err != nil {
		return err
	}
	// The others are the command line's own, such as peers.
	directives = slices.DeleteFunc(directives, func(d redisconf.Directive) bool { return s.table.Find(d.Name) == nil })
	written, err := s.table.Load(directives, s.router.knows)
	if err != nil {
		return err
	}
	changes, records, err := s.userLines(directives, current, users)
	if err != nil {
		return err
	}
	changes = append(s.table.Differences(&written, current), changes...)
	if len(changes) == 0 {
		return nil
	}
	err = redisconf.Rewrite(s.file, changes, func(name string) string {
		if setting := s.table.Find(name); setting != nil {
			return setting.Name
		}
		return name
	})
	if err != nil {
		return err
	}
	// Without this, the next start would take the new lines for an operator's edit.
	_, err = s.node.Write(ctx, kv.AppendSetSettings(nil, append(records, s.table.Records(s.name, current)...)))
	return err
}

func configResetStat(c *conn, dst []byte, _ [][]byte) []byte {
	c.server.resetStats()
	return reply.OK(dst)
}
