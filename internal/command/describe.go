package command

import (
	"strings"

	"github.com/copsedb/copse/internal/glob"
	"github.com/copsedb/copse/internal/reply"
)

// CommandSpec returns the row of COMMAND itself, which AppendCommandReply answers.
func CommandSpec() Spec {
	row := func(name string, arity int, since, summary string) Spec {
		return Spec{Name: name, Arity: arity, Flags: Loading | Stale, Categories: CatConnection,
			Group: "server", Since: since, Summary: summary}
	}
	s := row("command", -1, "2.8.13", "Describes every command.")
	s.Subcommands = []Spec{
		row("count", 2, "2.8.13", "Counts the commands."),
		row("docs", -2, "7.0.0", "Summarises what commands are for."),
		row("getkeys", -3, "2.8.13", "Picks out the keys of a request."),
		row("getkeysandflags", -3, "7.0.0", "Picks out the keys of a request, with what it does to each."),
		row("help", 2, "5.0.0", "Lists the subcommands."),
		row("info", -2, "2.8.13", "Gives the arity, flags and key positions of commands."),
		row("list", -2, "7.0.0", "Names the commands, or those that pass a filter."),
	}
	return s
}

// AppendCommandReply appends the reply to args, which is COMMAND or one of its
// subcommands. The table must hold CommandSpec.
func (t *Table) AppendCommandReply(dst []byte, resp3 bool, args [][]byte) []byte {
	s, problem := t.Resolve(args)
	if problem != "" {
		return reply.Error(dst, problem)
	}
	rest := args[min(2, len(args)):]
	switch s.Name {
	case "command|count":
		return reply.Int(dst, int64(len(t.commands)))
	case "command|list":
		return t.appendList(dst, rest)
	case "command|getkeys", "command|getkeysandflags":
		return t.appendKeys(dst, resp3, rest, s.Name != "command|getkeys")
	case "command|help":
		return t.Lookup(args[0]).AppendHelp(dst)
	case "command|docs":
		start, n := len(dst), 0
		for _, s := range t.named(rest) {
			if s != nil {
				dst = appendDocs(dst, resp3, s)
				n++
			}
		}
		return reply.Insert(dst, start, reply.Map(nil, resp3, n))
	}
	rows := t.named(rest)
	dst = reply.Array(dst, len(rows))
	for _, s := range rows {
		dst = appendInfo(dst, resp3, s)
	}
	return dst
}

// AppendHelp appends the reply to the HELP of a Table's row with subcommands.
func (s *Spec) AppendHelp(dst []byte) []byte {
	dst = reply.Array(dst, 1+2*len(s.Subcommands))
	dst = reply.Simple(dst, strings.ToUpper(s.Name)+" takes one of these subcommands:")
	for _, sub := range s.Subcommands {
		dst = reply.Simple(dst, strings.ToUpper(sub.Name[len(s.Name)+1:]))
		dst = reply.Simple(dst, "    "+sub.Summary)
	}
	return dst
}

// named returns the row or nil for each name, and all commands for no names.
func (t *Table) named(names [][]byte) []*Spec {
	var rows []*Spec
	for _, name := range names {
		rows = append(rows, t.LookupFull(name))
	}
	if len(names) == 0 {
		for i := range t.commands {
			rows = append(rows, &t.commands[i])
		}
	}
	return rows
}

func (t *Table) appendList(dst []byte, filter [][]byte) []byte {
	var keep func(*Spec) bool
	switch {
	case len(filter) == 0:
		keep = func(*Spec) bool { return true }
	case len(filter) != 3 || !Is(filter[0], "filterby"):
		return reply.Error(dst, ErrSyntax)
	case Is(filter[1], "module"):
		keep = func(*Spec) bool { return false }
	case Is(filter[1], "aclcat"):
		category, _ := ParseCategory(filter[2])
		keep = func(s *Spec) bool { return s.Categories&category != 0 }
	case Is(filter[1], "pattern"):
		keep = func(s *Spec) bool { return glob.MatchFold(filter[2], s.Name) }
	default:
		return reply.Error(dst, ErrSyntax)
	}
	start, n := len(dst), 0
	for _, s := range t.rows {
		if keep(s) {
			dst = reply.BulkString(dst, s.Name)
			n++
		}
	}
	return reply.InsertArray(dst, start, n)
}

func (t *Table) appendKeys(dst []byte, resp3 bool, args [][]byte, withAccess bool) []byte {
	s, problem := t.Resolve(args)
	switch {
	case s == nil:
		return reply.Error(dst, "ERR Invalid command specified")
	case s.FindKeys == nil && (s.Keys.First == 0 || s.access(0)&NotKey != 0):
		return reply.Error(dst, "ERR The command has no key arguments")
	case problem != "":
		return reply.Error(dst, "ERR Invalid number of arguments specified for command")
	}
	keys := s.AppendKeys(nil, args)
	if len(keys) == 0 && !s.Flags.Has(NoMandatoryKeys) {
		return reply.Error(dst, "ERR Invalid arguments specified for command")
	}
	dst = reply.Array(dst, len(keys))
	for _, key := range keys {
		if !withAccess {
			dst = reply.Bulk(dst, args[key.Index])
			continue
		}
		dst = reply.Bulk(reply.Array(dst, 2), args[key.Index])
		dst = appendNames(dst, resp3, "", bitNames(uint32(key.Access), accessNames))
	}
	return dst
}

func appendInfo(dst []byte, resp3 bool, s *Spec) []byte {
	if s == nil {
		return reply.Null(dst, resp3)
	}
	dst = reply.BulkString(reply.Array(dst, 10), s.Name)
	dst = reply.Int(dst, int64(s.Arity))
	dst = appendNames(dst, resp3, "", bitNames(uint32(s.Flags), flagNames))
	for _, n := range []int{s.Keys.First, s.Keys.Last, s.Keys.Step} {
		dst = reply.Int(dst, int64(n))
	}
	dst = appendNames(dst, resp3, "@", s.Categories.Names())
	dst = reply.Set(dst, resp3, 0) // tips, which only steer Redis Cluster clients
	dst = appendKeySpecs(dst, resp3, s)
	if len(s.Subcommands) == 0 {
		return reply.Set(dst, resp3, 0)
	}
	dst = reply.Array(dst, len(s.Subcommands))
	for i := range s.Subcommands {
		dst = appendInfo(dst, resp3, &s.Subcommands[i])
	}
	return dst
}

// appendKeySpecs describes one run of keys for each element of Access. What
// FindKeys adds is "unknown", which sends clients to COMMAND GETKEYS.
func appendKeySpecs(dst []byte, resp3 bool, s *Spec) []byte {
	step := func(name, kind string, fields int) {
		dst = reply.Map(reply.BulkString(dst, name), resp3, 2)
		dst = reply.BulkString(reply.BulkString(dst, "type"), kind)
		dst = reply.Map(reply.BulkString(dst, "spec"), resp3, fields)
	}
	field := func(name string, n int) { dst = reply.Int(reply.BulkString(dst, name), int64(n)) }
	begin := func(n int) {
		dst = reply.BulkString(reply.Map(dst, resp3, 3), "flags")
		dst = appendNames(dst, resp3, "", bitNames(uint32(s.access(n)), accessNames))
	}
	runs := 0
	if s.Keys.First > 0 {
		runs = max(1, len(s.Access))
	}
	if s.FindKeys != nil {
		if runs > 1 {
			runs--
		}
		dst = reply.Set(dst, resp3, runs+1)
	} else {
		dst = reply.Set(dst, resp3, runs)
	}
	for n := range runs {
		first, last := s.Keys.First+n*s.Keys.Step, 0
		if n == runs-1 {
			if last = s.Keys.Last; last > 0 {
				last -= first
			}
		}
		begin(n)
		step("begin_search", "index", 1)
		field("index", first)
		step("find_keys", "range", 3)
		field("lastkey", last)
		field("keystep", s.Keys.Step)
		field("limit", 0)
	}
	if s.FindKeys != nil {
		begin(runs)
		step("begin_search", "unknown", 0)
		step("find_keys", "unknown", 0)
	}
	return dst
}

func appendDocs(dst []byte, resp3 bool, s *Spec) []byte {
	dst = reply.Map(reply.BulkString(dst, s.Name), resp3, 3+min(1, len(s.Subcommands)))
	for _, text := range []string{"summary", s.Summary, "since", s.Since, "group", s.Group} {
		dst = reply.BulkString(dst, text)
	}
	if len(s.Subcommands) > 0 {
		dst = reply.Map(reply.BulkString(dst, "subcommands"), resp3, len(s.Subcommands))
		for i := range s.Subcommands {
			dst = appendDocs(dst, resp3, &s.Subcommands[i])
		}
	}
	return dst
}

func appendNames(dst []byte, resp3 bool, prefix string, names []string) []byte {
	dst = reply.Set(dst, resp3, len(names))
	for _, name := range names {
		dst = reply.Simple(dst, prefix+name)
	}
	return dst
}

// bitNames picks from a list of words those whose bit is set.
func bitNames(bits uint32, words string) []string {
	var names []string
	for word := range strings.FieldsSeq(words) {
		if bits&1 != 0 {
			names = append(names, word)
		}
		bits >>= 1
	}
	return names
}
