package command

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
)

// Table finds rows by name. It never changes, so goroutines may share it.
type Table struct {
	rows     []*Spec // by ID
	commands []Spec
	slots    []*Spec // open addressing, at most a quarter full
	longest  int
}

// NewTable builds a table from copies of the rows. It panics if two have the
// same name, which is a mistake in the program.
func NewTable(groups ...[]Spec) *Table {
	t := &Table{commands: slices.Concat(groups...)}
	size := 4
	for size < 4*len(t.commands) {
		size *= 2
	}
	t.slots = make([]*Spec, size)
	for i := range t.commands {
		s := &t.commands[i]
		t.add(s)
		slot := t.slot([]byte(s.Name))
		if *slot != nil {
			panic("command: two rows are named " + s.Name)
		}
		*slot = s
		t.longest = max(t.longest, len(s.Name))
	}
	return t
}

func (t *Table) add(s *Spec) {
	s.ID = len(t.rows)
	t.rows = append(t.rows, s)
	s.Categories = impliedCategories(s)
	if s.FindKeys != nil {
		s.Flags |= MovableKeys
	}
	s.Subcommands = slices.Clone(s.Subcommands)
	for i := range s.Subcommands {
		sub := &s.Subcommands[i]
		sub.Name = s.Name + "|" + strings.TrimPrefix(sub.Name, s.Name+"|")
		if sub.Group == "" {
			sub.Group = s.Group
		}
		t.add(sub)
	}
}

// slot returns where name is, or else where it belongs.
func (t *Table) slot(name []byte) **Spec {
	var h uint32
	for _, b := range name {
		h = (h ^ uint32(b|0x20)) * 16777619
	}
	for h ^= h >> 15; ; h++ {
		slot := &t.slots[h&uint32(len(t.slots)-1)]
		if *slot == nil || Is(name, (*slot).Name) {
			return slot
		}
	}
}

// Rows returns every row by ID: in the order given, each command followed by
// its subcommands. The caller must not change them.
func (t *Table) Rows() []*Spec { return t.rows }

// Lookup returns the command of that name, in any case, or nil.
func (t *Table) Lookup(name []byte) *Spec {
	if len(name) > t.longest {
		return nil
	}
	return *t.slot(name)
}

// LookupFull is Lookup that also knows names such as "config|get".
func (t *Table) LookupFull(name []byte) *Spec {
	parent, sub, found := bytes.Cut(name, []byte("|"))
	s := t.Lookup(parent)
	if s == nil || !found {
		return s
	}
	return s.subcommand(sub)
}

func (s *Spec) subcommand(name []byte) *Spec {
	for i := range s.Subcommands {
		if sub := &s.Subcommands[i]; Is(name, sub.Name[len(s.Name)+1:]) {
			return sub
		}
	}
	return nil
}

// Resolve finds the row for a request, which must not be empty, down to its
// subcommand, and checks the arity. Unless problem is empty, it is the error
// to reply with; the row is then nil if the name is unknown.
func (t *Table) Resolve(args [][]byte) (s *Spec, problem string) {
	if s = t.Lookup(args[0]); s == nil {
		return nil, unknownCommand(args)
	}
	if len(s.Subcommands) > 0 && len(args) > 1 {
		sub := s.subcommand(args[1])
		if sub == nil {
			return nil, fmt.Sprintf("ERR unknown subcommand '%s'. Try %s HELP.",
				clip(args[1], quoteLimit), strings.ToUpper(s.Name))
		}
		s = sub
	}
	if !s.Accepts(len(args)) {
		return s, WrongArity(s.Name)
	}
	return s, ""
}

// WrongArity is the error for a command given the wrong number of arguments.
func WrongArity(name string) string {
	return "ERR wrong number of arguments for '" + name + "' command"
}

// quoteLimit bounds how much of a request an error repeats.
const quoteLimit = 128

func unknownCommand(args [][]byte) string {
	var quoted []byte
	for _, arg := range args[1:] {
		if len(quoted) >= quoteLimit {
			break
		}
		quoted = fmt.Appendf(quoted, "'%s' ", clip(arg, quoteLimit-len(quoted)))
	}
	return fmt.Sprintf("ERR unknown command '%s', with args beginning with: %s", clip(args[0], quoteLimit), quoted)
}

// clip cuts b as C's "%.*s" does: at n bytes, or at a zero byte.
func clip(b []byte, n int) []byte {
	b, _, _ = bytes.Cut(b[:min(len(b), n)], []byte{0})
	return b
}
