package acl

import (
	"slices"
	"strings"

	"github.com/copsedb/copse/internal/command"
)

// Selector is a set of permissions. One selector must allow all of a request.
type Selector struct {
	allCommands bool
	commands    []commandRule // exceptions, of which the last that matches decides
	keys        []keyPattern
	allChannels bool
	channels    []string
}

// commandRule is about a category, or else a name: "get", "config|get", or a
// command and its first argument, "select|0".
type commandRule struct {
	allow    bool
	category command.Categories
	name     string
}

type permission uint8

const (
	mayRead permission = 1 << iota
	mayWrite
)

type keyPattern struct {
	may     permission
	pattern string
}

func (s *Selector) clone() Selector {
	return Selector{s.allCommands, slices.Clone(s.commands), slices.Clone(s.keys), s.allChannels, slices.Clone(s.channels)}
}

func (s *Selector) allKeys() bool {
	return len(s.keys) == 1 && s.keys[0] == keyPattern{mayRead | mayWrite, "*"}
}

func (s *Selector) unrestricted() bool {
	return s.allCommands && s.allKeys() && s.allChannels &&
		!slices.ContainsFunc(s.commands, func(r commandRule) bool { return !r.allow })
}

func (s *Selector) apply(rule string) error {
	switch word := lower(rule); {
	case word == "allkeys" || word == "~*":
		s.keys = []keyPattern{{mayRead | mayWrite, "*"}}
	case word == "resetkeys":
		s.keys = nil
	case word == "allchannels" || word == "&*" || word == "resetchannels":
		s.allChannels, s.channels = word != "resetchannels", nil
	case word == "allcommands" || word == "+@all":
		s.allCommands, s.commands = true, nil
	case word == "nocommands" || word == "-@all":
		s.allCommands, s.commands = false, nil
	case rule[0] == '~' || rule[0] == '%':
		return s.addKeys(rule)
	case rule[0] == '&' && s.allChannels:
		return errAfterAllChannels
	case rule[0] == '&':
		if !slices.Contains(s.channels, rule[1:]) {
			s.channels = append(s.channels, rule[1:])
		}
	case rule[0] == '+' || rule[0] == '-':
		return s.addCommands(word)
	default:
		return errSyntax
	}
	return nil
}

func (s *Selector) addKeys(rule string) error {
	if s.allKeys() {
		return errAfterAllKeys
	}
	prefix, pattern, found := strings.Cut(rule, "~")
	may := mayRead | mayWrite
	if prefix != "" {
		may = 0
		for _, letter := range lower(prefix[1:]) {
			i := strings.IndexRune("rw", letter)
			if i < 0 {
				return errSyntax
			}
			may |= mayRead << i
		}
	}
	if !found || may == 0 {
		return errSyntax
	}
	i := slices.IndexFunc(s.keys, func(k keyPattern) bool { return k.pattern == pattern })
	if i < 0 {
		i, s.keys = len(s.keys), append(s.keys, keyPattern{0, pattern})
	}
	if s.keys[i].may |= may; s.keys[i] == (keyPattern{mayRead | mayWrite, "*"}) {
		s.keys = s.keys[i : i+1]
	}
	return nil
}

func (s *Selector) addCommands(word string) error {
	rule := commandRule{allow: word[0] == '+', name: word[1:]}
	if name, isCategory := strings.CutPrefix(rule.name, "@"); isCategory {
		var known bool
		if rule.category, known = command.ParseCategory([]byte(name)); !known {
			return errUnknown
		}
	}
	// Dropping the rules that this one overrides keeps the list from growing for ever.
	s.commands = append(slices.DeleteFunc(s.commands, func(old commandRule) bool {
		return old.name == rule.name || isUnder(old.name, rule.name)
	}), rule)
	return nil
}

// isUnder reports whether name is parent, a bar, and more.
func isUnder(name, parent string) bool {
	return len(name) > len(parent) && name[len(parent)] == '|' && name[:len(parent)] == parent
}

// Commands describes the command rules, in the order in which they apply.
func (s *Selector) Commands() string {
	sign := map[bool]string{true: "+", false: "-"}
	words := []string{sign[s.allCommands] + "@all"}
	for _, rule := range s.commands {
		words = append(words, sign[rule.allow]+rule.name)
	}
	return strings.Join(words, " ")
}

// Keys describes the key patterns.
func (s *Selector) Keys() string {
	var words []string
	for _, k := range s.keys {
		words = append(words, [...]string{mayRead: "%R~", mayWrite: "%W~", mayRead | mayWrite: "~"}[k.may]+k.pattern)
	}
	return strings.Join(words, " ")
}

// Channels describes the channel patterns.
func (s *Selector) Channels() string {
	switch {
	case s.allChannels:
		return "&*"
	case len(s.channels) == 0:
		return ""
	}
	return "&" + strings.Join(s.channels, " &")
}

// String describes the selector in rules that do not depend on acl-pubsub-default.
func (s *Selector) String() string {
	words := []string{s.Keys(), "resetchannels", s.Channels(), s.Commands()}
	if s.allChannels {
		words[1] = ""
	}
	return strings.Join(slices.DeleteFunc(words, func(word string) bool { return word == "" }), " ")
}
