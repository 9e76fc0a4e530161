package acl

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/copsedb/copse/internal/command"
)

// MaxFile bounds an ACL file.
const MaxFile = 4 << 20

// Users finds users by name.
type Users map[string]*User

// Names lists the users' names in order.
func (us Users) Names() []string { return slices.Sorted(maps.Keys(us)) }

// Declare adds the user that a line describes, given the words after "user".
// Its errors quote nothing but the name, and so may be logged.
func (us Users) Declare(table *command.Table, words []string, allChannels bool) error {
	if len(words) == 0 {
		return errors.New("a user needs a name")
	}
	name := words[0]
	if err := CheckName(name); err != nil {
		return err
	}
	switch {
	case strings.ContainsAny(name, "\u00a0\ufeff\u200b"):
		return errors.New("the name holds an invisible character, such as a no-break space")
	case us[name] != nil:
		return fmt.Errorf("user %q is declared twice", name)
	case len(us) >= MaxUsers:
		return ErrTooMany
	}
	rules, err := Screen(table, words[1:])
	var u *User
	if err == nil {
		u, err = New(name, 0, allChannels).With(rules, allChannels)
	}
	if bad := new(RuleError); errors.As(err, &bad) {
		return fmt.Errorf("rule %d of user %q: %w", bad.Number, name, bad.Err)
	}
	if err == nil {
		us[name] = u
	}
	return err
}

// ParseFile reads an ACL file: a line "user NAME RULE..." for each user, with no
// quoting. Blank lines, and those that start with #, are skipped.
func ParseFile(table *command.Table, data []byte, allChannels bool) (Users, error) {
	text := strings.TrimPrefix(string(data), "\ufeff")
	switch {
	case len(data) > MaxFile:
		return nil, fmt.Errorf("the file is larger than %d MiB", MaxFile>>20)
	case strings.Contains(text, "\x00"):
		return nil, errors.New("the file holds zero bytes: if it is UTF-16, save it as UTF-8")
	}
	users := Users{}
	for i, line := range strings.Split(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text), "\n") {
		var err error
		switch words := fields(line); {
		case len(words) == 0 || words[0][0] == '#':
		case lower(words[0]) != "user":
			err = errors.New("a line must start with the word user")
		case slices.ContainsFunc(words[min(2, len(words)):], func(word string) bool { return word[0] == '>' && !utf8.ValidString(word) }):
			err = errors.New("a password is not UTF-8: save the file as UTF-8, or give the password's digest")
		default:
			err = users.Declare(table, words[1:], allChannels)
		}
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
	}
	return users, nil
}

// File is the text of an ACL file that holds the users.
func (us Users) File() (text []byte) {
	for _, name := range us.Names() {
		text = append(append(text, us[name].String()...), '\n')
	}
	return text
}
