// Package acl is Redis's access control: users, the rules that change them, the
// check of a request, and the ACL file.
//
// Text from a client or a file goes through Screen, which replaces passwords by
// their digests. Nothing else in the package sees a password but Hash.
package acl

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"slices"
	"strings"
)

const (
	// DefaultName is the user of a connection that has not logged in. It always exists.
	DefaultName = "default"
	// DefaultRules are that user's until it is changed.
	DefaultRules = "on nopass ~* &* +@all"

	// MaxUsers bounds the users, MaxName a name, and MaxRules a user's description.
	MaxUsers = 1024
	MaxName  = 256
	MaxRules = 32 << 10
)

// Digest is the SHA-256 of a password.
type Digest [sha256.Size]byte

// Hash returns a password's digest.
func Hash(password []byte) Digest { return sha256.Sum256(password) }

func (d Digest) String() string { return hex.EncodeToString(d[:]) }

// User never changes: With makes a new one. The zero value may do nothing.
type User struct {
	Name string
	// ID tells a user from an earlier one of the same name. The default user's is 0.
	ID uint64

	on, noPass   bool
	sanitize     string // Redis's flag about RESTORE, which here always checks its payload
	passwords    []Digest
	root         Selector
	selectors    []Selector
	unrestricted bool
}

// Unrestricted reports whether Check can refuse nothing.
func (u *User) Unrestricted() bool { return u.unrestricted }

// NoPass reports whether any password will do.
func (u *User) NoPass() bool { return u.noPass }

// Open reports whether one can be this user without a password.
func (u *User) Open() bool { return u.on && u.noPass }

// Accepts reports whether a password logs in as the user, who may be nil. The
// time taken does not depend on how much of a digest matches, or which does.
func (u *User) Accepts(password Digest) bool {
	if u == nil {
		return false
	}
	matches := 0
	for _, known := range u.passwords {
		matches |= subtle.ConstantTimeCompare(known[:], password[:])
	}
	return u.on && (u.noPass || matches == 1)
}

// Flags lists the rules that are neither passwords nor permissions.
func (u *User) Flags() []string {
	flags := []string{"off"}
	if u.on {
		flags[0] = "on"
	}
	if u.noPass {
		flags = append(flags, "nopass")
	}
	if u.sanitize != "" {
		flags = append(flags, u.sanitize)
	}
	return flags
}

// Passwords lists the digests, in hexadecimal.
func (u *User) Passwords() (digests []string) {
	for _, d := range u.passwords {
		digests = append(digests, d.String())
	}
	return digests
}

// Selectors lists the user's own permissions, and then those in parentheses.
func (u *User) Selectors() []Selector { return append([]Selector{u.root}, u.selectors...) }

// Rules is the canonical description: With makes an equal user of it.
func (u *User) Rules() string {
	words := u.Flags()
	for _, digest := range u.Passwords() {
		words = append(words, "#"+digest)
	}
	words = append(words, u.root.String())
	for _, s := range u.selectors {
		words = append(words, "("+s.String()+")")
	}
	return strings.Join(words, " ")
}

// String is the user's line in ACL LIST and in an ACL file.
func (u *User) String() string { return "user " + u.Name + " " + u.Rules() }

// New returns a user who is off and may run nothing. With allChannels, which is
// acl-pubsub-default, its channels start unrestricted.
func New(name string, id uint64, allChannels bool) *User {
	return &User{Name: name, ID: id, root: Selector{allChannels: allChannels}}
}

// With returns the user after rules that Screen or Rules has made. An error in
// one of them is a *RuleError.
func (u *User) With(rules string, allChannels bool) (*User, error) {
	list, err := joinSelectors(fields(rules))
	if err != nil {
		return nil, err
	}
	next := *u
	next.passwords, next.root, next.selectors = slices.Clone(u.passwords), u.root.clone(), slices.Clone(u.selectors)
	for i, rule := range list {
		if err := next.apply(rule, allChannels); err != nil {
			return nil, &RuleError{Rule: rule, Number: i + 1, Err: err}
		}
	}
	if len(next.Rules()) > MaxRules {
		return nil, errTooLong
	}
	next.unrestricted = slices.ContainsFunc(next.Selectors(), func(s Selector) bool { return s.unrestricted() })
	return &next, nil
}

func (u *User) apply(rule string, allChannels bool) error {
	switch word := lower(rule); {
	case word == "on" || word == "off":
		u.on = word == "on"
	case word == "nopass" || word == "resetpass":
		u.noPass, u.passwords = word == "nopass", nil
	case word == "sanitize-payload" || word == "skip-sanitize-payload":
		u.sanitize = word
	case word == "clearselectors":
		u.selectors = nil
	case word == "reset":
		*u = *New(u.Name, u.ID, allChannels)
		u.sanitize = "sanitize-payload"
	case rule[0] == '#' || rule[0] == '!':
		return u.applyDigest(rule[0] == '#', rule[1:])
	case isSelector(rule):
		s := Selector{allChannels: allChannels}
		for _, inner := range fields(rule[1 : len(rule)-1]) {
			if strings.HasSuffix(inner, ")") { // it would end the selector in a description
				return errSyntax
			}
			if err := s.apply(inner); err != nil {
				return err
			}
		}
		u.selectors = append(u.selectors, s)
	default:
		return u.root.apply(rule)
	}
	return nil
}

func (u *User) applyDigest(add bool, text string) error {
	digest, err := parseDigest(text)
	if err != nil {
		return err
	}
	switch i := slices.Index(u.passwords, digest); {
	case add && i < 0:
		u.noPass, u.passwords = false, append(u.passwords, digest)
	case !add && i < 0:
		return errNoPassword
	case !add:
		u.passwords = slices.Delete(u.passwords, i, i+1)
	}
	return nil
}

func parseDigest(text string) (Digest, error) {
	raw, err := hex.DecodeString(text)
	if err != nil || len(raw) != sha256.Size || text != lower(text) {
		return Digest{}, errBadDigest
	}
	return Digest(raw), nil
}
