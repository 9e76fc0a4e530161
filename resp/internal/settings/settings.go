// Package settings is the table of redis.conf names that the server knows. It
// serves start-up, CONFIG GET, CONFIG SET and CONFIG REWRITE alike.
package settings

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/copsedb/copse/internal/glob"
	"github.com/copsedb/copse/internal/redisconf"
)

// Class says what comes of giving a setting a value.
type Class uint8

const (
	// Local settings take effect on the node that is given them.
	Local Class = iota
	// Shared settings live in the replicated state, and hold on every node.
	Shared
	// Pinned settings take any valid value and keep their own.
	Pinned
	// Remembered settings are shown by CONFIG GET and do nothing.
	Remembered
)

type traits uint8

const (
	startOnly  traits = 1 << iota // CONFIG SET refuses it
	protected                     // likewise, in other words
	fileOnly                      // CONFIG does not know it
	hidden                        // no pattern matches it
	words                         // a line may have several arguments
	cumulative                    // a value amends the one before
)

// Setting is one row of the table.
type Setting struct {
	Name, Alias string
	Class       Class
	Initial     string
	Reason      string // why it is pinned

	kind   kind
	traits traits
}

// Get returns the setting's value.
func (s *Setting) Get(v *Values) string {
	if s.Class == Pinned {
		return s.Initial
	}
	return v.Text(s.Name)
}

func (s *Setting) set(text map[string]string, value string) (err error) {
	if s.traits&cumulative != 0 {
		value = text[s.Name] + " " + value
	}
	text[s.Name], err = s.kind(value)
	return err
}

// Table lists the settings.
type Table []Setting

// Find returns the setting of that name or alias, in any case, or nil.
func (t Table) Find(name string) *Setting {
	name = strings.ToLower(name)
	i := slices.IndexFunc(t, func(s Setting) bool { return s.Name == name || s.Alias == name && name != "" })
	if i < 0 {
		return nil
	}
	return &t[i]
}

// Names lists all names and aliases.
func (t Table) Names() (names []string) {
	for _, s := range t {
		if names = append(names, s.Name); s.Alias != "" {
			names = append(names, s.Alias)
		}
	}
	return names
}

// Load applies directives, in order, to the defaults.
func (t Table) Load(directives []redisconf.Directive, isCommand func(name string) bool) (Values, error) {
	text := make(map[string]string, len(t))
	for _, s := range t {
		text[s.Name] = s.Initial
	}
	for _, d := range directives {
		var err error
		switch s := t.Find(d.Name); {
		case s == nil:
			err = redisconf.Unknown(d.Name, t.Names())
		case s.Name == renameCommand:
			text[s.Name], err = rename(text[s.Name], d.Args, isCommand)
		case s.Name == "user": // a word that starts with # is a password's digest
		case len(d.Args) > 1 && slices.ContainsFunc(d.Args[1:], func(arg string) bool { return strings.HasPrefix(arg, "#") }):
			err = errors.New("a comment needs a line of its own")
		case len(d.Args) == 0 && s.Name != "save", len(d.Args) > 1 && s.traits&words == 0:
			err = errors.New("wrong number of arguments; a value with spaces needs quotes")
		default:
			err = s.set(text, strings.Join(d.Args, " "))
		}
		if err != nil {
			return Values{}, d.Blame(err)
		}
	}
	return newValues(text), nil
}

// Failed is CONFIG SET's error about one of its arguments.
func Failed(name string, err error) error {
	return fmt.Errorf("CONFIG SET failed (possibly related to argument '%s') - %w", name, err)
}

// Change returns v with all the pairs applied, or CONFIG SET's error.
func (t Table) Change(v *Values, pairs [][2]string) (Values, error) {
	var rows []*Setting
	for _, pair := range pairs {
		s := t.Find(pair[0])
		switch {
		case s == nil || s.traits&fileOnly != 0:
			return Values{}, fmt.Errorf("Unknown option or number of arguments for CONFIG SET - '%s'", pair[0]) //nolint:staticcheck // Redis's text
		case s.traits&startOnly != 0:
			return Values{}, Failed(pair[0], errors.New("can't set immutable config"))
		case s.traits&protected != 0:
			return Values{}, Failed(pair[0], errors.New("can't set protected config"))
		case slices.Contains(rows, s):
			return Values{}, Failed(pair[0], errors.New("duplicate parameter"))
		}
		rows = append(rows, s)
	}
	text := maps.Clone(v.text)
	for i, s := range rows {
		if err := s.set(text, pairs[i][1]); err != nil {
			return Values{}, Failed(strings.ToLower(pairs[i][0]), err)
		}
	}
	return newValues(text), nil
}

// Match is a setting under the name by which CONFIG GET gives it.
type Match struct {
	*Setting
	Shown string
}

// Match finds the settings that match any pattern. As in Redis, a name that is
// given in full comes back spelt as it was given.
func (t Table) Match(patterns [][]byte) (matches []Match) {
	for i := range t {
		s := &t[i]
		for _, name := range []string{s.Name, s.Alias} {
			if name == "" || s.traits&fileOnly != 0 {
				continue
			}
			for _, p := range patterns {
				if len(p) == len(name) && strings.EqualFold(string(p), name) {
					matches = append(matches, Match{s, string(p)})
					break
				}
				if s.traits&hidden == 0 && glob.MatchFold(p, name) {
					matches = append(matches, Match{s, name})
					break
				}
			}
		}
	}
	return matches
}

// Differences returns the lines that turn a file's values into the current ones.
func (t Table) Differences(file, current *Values) (changes []redisconf.Directive) {
	for _, s := range t {
		value := s.Get(current)
		if value == s.Get(file) || s.traits&fileOnly != 0 {
			continue
		}
		args := []string{value}
		if s.traits&words != 0 && value != "" {
			args = strings.Fields(value)
		}
		changes = append(changes, redisconf.Directive{Name: s.Name, Args: args})
	}
	return changes
}
