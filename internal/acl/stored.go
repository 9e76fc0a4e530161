package acl

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"strconv"
	"strings"
)

// Users are kept in a table of strings that all nodes share, under Prefix and
// their name. A value is the user's ID and its description. The default user
// has DefaultRules for as long as it has no value.
const (
	Prefix = "user "

	// PubSubDefault is the name, in the same table, of the setting for new users.
	PubSubDefault = "acl-pubsub-default"
)

// Stored is that table.
type Stored interface {
	Get(name string) string
	Names() []string
}

// Find returns the user of that name, or nil. One whose value cannot be read
// may do nothing.
func Find(table Stored, name string) *User {
	value := table.Get(Prefix + name)
	if name == DefaultName {
		value = cmp.Or(value, "0 "+DefaultRules)
	}
	if value == "" {
		return nil
	}
	number, rules, _ := strings.Cut(value, " ")
	id, idErr := strconv.ParseUint(number, 10, 64)
	u, err := New(name, id, false).With(rules, false)
	if idErr != nil || err != nil {
		return New(name, id, false)
	}
	return u
}

// Load returns all the users of a table. Those whose values are the same as in
// an earlier table, which had the users known, are reused.
func Load(table, earlier Stored, known Users) Users {
	users := Users{}
	for _, key := range append(table.Names(), Prefix+DefaultName) {
		if name, isUser := strings.CutPrefix(key, Prefix); isUser && users[name] == nil {
			if users[name] = known[name]; users[name] == nil || table.Get(key) != earlier.Get(key) {
				users[name] = Find(table, name)
			}
		}
	}
	return users
}

// Edit returns a user's value after screened rules. A user who does not exist
// is made, with an ID that follows from its name and the time of birth, which
// must never come again.
func Edit(table Stored, name, rules string, birth uint64) (string, error) {
	if err := CheckName(name); err != nil {
		return "", err
	}
	allChannels := table.Get(PubSubDefault) == "allchannels"
	u := Find(table, name)
	if u == nil {
		sum := sha256.Sum256(binary.BigEndian.AppendUint64([]byte(name), birth))
		u = New(name, binary.BigEndian.Uint64(sum[:])|1, allChannels)
	}
	if whole, replaces := strings.CutPrefix(rules, replace); replaces {
		u, rules, allChannels = New(name, u.ID, false), whole, false
	}
	u, err := u.With(rules, allChannels)
	if err != nil {
		return "", err
	}
	return strconv.FormatUint(u.ID, 10) + " " + u.Rules(), nil
}

// replace starts the rules that take the place of all a user has. No screened
// rule starts so.
const replace = "= "

// Replacement returns the rules for Edit that turn any user into this one.
func (u *User) Replacement() string { return replace + u.Rules() }
