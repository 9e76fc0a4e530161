package acl

import (
	"bytes"
	"slices"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/glob"
)

// Reason says what a user lacks. Of several selectors' reasons, the highest is told.
type Reason uint8

// The zero Reason means that the request is allowed.
const (
	Command Reason = iota + 1
	Key
	Channel
	// SortBy and SortGet are patterns, which can name any key and so need all.
	SortBy
	SortGet
)

// Denial is the outcome of a check.
type Denial struct {
	Reason Reason
	Index  int // of the key, channel or pattern among the arguments
}

const keptKeys = 4096

// Checker checks requests without allocating. It is not safe for concurrent use.
type Checker struct{ keys []command.Key }

// Check says why a user may not run a request, whose arity is right.
func (c *Checker) Check(u *User, spec *command.Spec, args [][]byte) Denial {
	if u.unrestricted || spec.Flags.Has(command.NoAuth) {
		return Denial{}
	}
	if c.keys = c.keys[:0]; spec.Name != "once" { // its keys go with the command that it wraps
		c.keys = spec.AppendKeys(c.keys, args)
	}
	if cap(c.keys) > keptKeys {
		defer func() { c.keys = nil }()
	}
	denial := u.root.check(spec, args, c.keys)
	for i := 0; i < len(u.selectors) && denial.Reason != 0; i++ {
		d := u.selectors[i].check(spec, args, c.keys)
		if d.Reason == 0 || d.Reason > denial.Reason || d.Reason == denial.Reason && d.Index > denial.Index {
			denial = d
		}
	}
	return denial
}

// MayHear reports whether the user may stay subscribed to a channel or a pattern.
func (u *User) MayHear(name string, isPattern bool) bool {
	return slices.ContainsFunc(u.Selectors(), func(s Selector) bool { return s.allowsChannel([]byte(name), isPattern) })
}

func (s *Selector) check(spec *command.Spec, args [][]byte, keys []command.Key) Denial {
	if !s.allowsCommand(spec, args) {
		return Denial{Reason: Command}
	}
	for _, key := range keys {
		if key.Access&command.NotKey == 0 && !s.allowsKey(args[key.Index], needs(key.Access)) {
			return Denial{Key, key.Index}
		}
	}
	last := 0
	switch spec.Name {
	case "publish", "spublish":
		last = 1
	case "subscribe", "ssubscribe", "psubscribe":
		last = len(args) - 1
	case "sort", "sort_ro":
		return s.checkSort(args)
	}
	for i := 1; i <= last; i++ {
		if !s.allowsChannel(args[i], spec.Name == "psubscribe") {
			return Denial{Channel, i}
		}
	}
	return Denial{}
}

func (s *Selector) allowsCommand(spec *command.Spec, args [][]byte) bool {
	for i := len(s.commands) - 1; i >= 0; i-- {
		switch r := &s.commands[i]; {
		case r.category&spec.Categories != 0, r.name == spec.Name, isUnder(spec.Name, r.name),
			len(args) > 1 && isUnder(r.name, spec.Name) && command.Is(args[1], r.name[len(spec.Name)+1:]):
			return r.allow
		}
	}
	return s.allCommands
}

// needs is zero for a command that only learns of a key's existence, type or
// size. Either permission allows that.
func needs(access command.Access) (p permission) {
	if access&command.Returns != 0 {
		p = mayRead
	}
	if access&(command.Updates|command.Inserts|command.Deletes) != 0 {
		p |= mayWrite
	}
	return p
}

func (s *Selector) allowsKey(key []byte, needed permission) bool {
	for _, k := range s.keys {
		if k.may&needed == needed && (k.pattern == "*" || glob.Match(k.pattern, key)) {
			return true
		}
	}
	return false
}

// allowsChannel takes a pattern only if it is one of the selector's, letter for letter.
func (s *Selector) allowsChannel(name []byte, isPattern bool) bool {
	for _, pattern := range s.channels {
		if isPattern && pattern == string(name) || !isPattern && glob.Match(pattern, name) {
			return true
		}
	}
	return s.allChannels
}

func (s *Selector) checkSort(args [][]byte) Denial {
	if slices.ContainsFunc(s.keys, func(k keyPattern) bool { return k.pattern == "*" && k.may&mayRead != 0 }) {
		return Denial{}
	}
	for i := 2; i+1 < len(args); i++ {
		switch word := args[i]; {
		case command.Is(word, "get"):
			return Denial{SortGet, i + 1}
		case command.Is(word, "by") && bytes.IndexByte(args[i+1], '*') >= 0:
			return Denial{SortBy, i + 1}
		case command.Is(word, "by"), command.Is(word, "store"):
			i++
		}
	}
	return Denial{}
}

// Reply is the error for a client's own request.
func (d Denial) Reply(spec *command.Spec) string {
	switch d.Reason {
	case Command:
		return "NOPERM this user has no permissions to run the '" + spec.Name + "' command"
	case Key, Channel:
		return "NOPERM this user has no permissions to access one of the " + d.Kind() + "s used as arguments"
	case SortBy:
		return "ERR BY option of SORT denied due to insufficient ACL permissions."
	}
	return "ERR GET option of SORT denied due to insufficient ACL permissions."
}

// ScriptReply is the error for a script's command.
func (d Denial) ScriptReply(spec *command.Spec) string {
	const who = "ERR The user executing the script can't "
	switch d.Reason {
	case Command:
		return who + "run this command or subcommand"
	case Key:
		return who + "access at least one of the keys mentioned in the command arguments"
	case Channel:
		return who + "publish to the channel mentioned in the command"
	}
	return d.Reply(spec)
}

// Kind is "command", "key" or "channel".
func (d Denial) Kind() string {
	switch d.Reason {
	case Command:
		return "command"
	case Channel:
		return "channel"
	}
	return "key"
}

// Object names the command, key or channel.
func (d Denial) Object(spec *command.Spec, args [][]byte) []byte {
	if d.Reason == Command {
		return []byte(spec.Name)
	}
	return args[d.Index]
}
