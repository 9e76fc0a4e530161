package acl

import (
	"errors"
	"fmt"
	"strings"

	"github.com/copsedb/copse/internal/command"
)

// problem is an error whose text clients may know.
type problem string

func (p problem) Error() string { return string(p) }

const (
	errSyntax       problem = "Syntax error"
	errUnknown      problem = "Unknown command or category name in ACL"
	errNestedArg    problem = "Allowing first-arg of a subcommand is not supported"
	errNoPassword   problem = "The password you are trying to remove from the user does not exist"
	errBadDigest    problem = "The password hash must be exactly 64 characters and contain only lowercase hexadecimal characters"
	errAfterAllKeys problem = "Adding a pattern after the * pattern (or the 'allkeys' flag) is not valid and does not " +
		"have any effect. Try 'resetkeys' to start with an empty list of patterns"
	errAfterAllChannels problem = "Adding a pattern after the * pattern (or the 'allchannels' flag) is not valid and does not " +
		"have any effect. Try 'resetchannels' to start with an empty list of channels"
	errBadName  problem = "Usernames can't contain spaces or null characters"
	errNameSize problem = "Usernames must have 1 to 256 bytes"
	errTooLong  problem = "The rules of one user may take at most 32 KiB"
	errUnclosed problem = "Unmatched parenthesis in acl selector"

	// ErrTooMany is the error for more than MaxUsers.
	ErrTooMany problem = "There may be at most 1024 users"
)

// blanks separate rules, and so no name or pattern holds one.
const blanks = " \t\n\v\f\r\x00"

// RuleError says which rule is wrong. Its text is for the client that sent the
// rule, never for a log: a mistyped rule may be a password.
type RuleError struct {
	Rule   string
	Number int // from 1; a selector counts as one
	Err    error
}

func (e *RuleError) Error() string {
	if errors.Is(e.Err, errUnclosed) {
		return fmt.Sprintf("%v starting at '%.256s'.", e.Err, e.Rule)
	}
	return fmt.Sprintf("Error in ACL SETUSER modifier '%.256s': %v", e.Rule, e.Err)
}

// CheckName refuses a name that a description could not hold.
func CheckName(name string) error {
	switch {
	case strings.ContainsAny(name, blanks):
		return errBadName
	case name == "" || len(name) > MaxName:
		return errNameSize
	}
	return nil
}

// Screen turns rules as a person gives them into text for With. It replaces
// each password by its digest, checks names against the table, and refuses
// whatever is wrong for any user, so that no mistyped password is passed on.
func Screen(table *command.Table, words []string) (string, error) {
	size := 0
	for _, word := range words {
		if size += len(word) + 1; size > 2*MaxRules {
			return "", errTooLong
		}
	}
	rules, err := joinSelectors(words)
	if err != nil {
		return "", err
	}
	for i, rule := range rules {
		if rules[i], err = screen(table, rule); err != nil {
			return "", &RuleError{Rule: rule, Number: i + 1, Err: err}
		}
	}
	return strings.Join(rules, " "), nil
}

func screen(table *command.Table, rule string) (string, error) {
	parts := []string{rule}
	switch {
	case rule == "":
		return "", nil
	case rule[0] == '>':
		return "#" + Hash([]byte(rule[1:])).String(), nil
	case rule[0] == '<':
		return "!" + Hash([]byte(rule[1:])).String(), nil
	case rule[0] == '#' || rule[0] == '!':
		_, err := parseDigest(rule[1:])
		return rule, err
	case isSelector(rule):
		parts = fields(rule[1 : len(rule)-1])
	case strings.ContainsAny(rule, blanks):
		return "", errSyntax
	}
	if err := new(User).apply(rule, false); err != nil {
		return "", err
	}
	for _, part := range parts {
		if err := checkCommand(table, part); err != nil {
			return "", err
		}
	}
	return rule, nil
}

// checkCommand refuses a rule about a command that the table does not have.
func checkCommand(table *command.Table, rule string) error {
	allow, name := rule[0] == '+', rule[1:]
	if !allow && rule[0] != '-' || strings.HasPrefix(name, "@") || table.LookupFull([]byte(name)) != nil {
		return nil
	}
	bar := strings.LastIndexByte(name, '|')
	if !allow || bar < 0 {
		return errUnknown
	}
	switch parent := table.LookupFull([]byte(name[:bar])); {
	case parent == nil:
		return errUnknown
	case strings.Contains(parent.Name, "|"):
		return errNestedArg
	case bar == len(name)-1:
		return errSyntax
	case len(parent.Subcommands) > 0:
		return errUnknown
	}
	return nil
}

func isSelector(rule string) bool { return rule[0] == '(' && rule[len(rule)-1] == ')' }

// joinSelectors makes one rule of the words from an opening to a closing parenthesis.
func joinSelectors(words []string) (rules []string, err error) {
	for len(words) > 0 {
		n := 1
		for strings.HasPrefix(words[0], "(") && !strings.HasSuffix(words[n-1], ")") {
			if n++; n > len(words) {
				return nil, &RuleError{Rule: words[0], Number: len(rules) + 1, Err: errUnclosed}
			}
		}
		rules, words = append(rules, strings.Join(words[:n], " ")), words[n:]
	}
	return rules, nil
}

func fields(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune(blanks, r) })
}

// lower folds ASCII alone, and keeps bytes that are not UTF-8.
func lower(text string) string {
	b := []byte(text)
	for i, c := range b {
		if 'A' <= c && c <= 'Z' {
			b[i] += 'a' - 'A'
		}
	}
	return string(b)
}
