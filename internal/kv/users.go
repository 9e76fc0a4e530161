package kv

import (
	"slices"
	"strings"

	"github.com/copsedb/copse/internal/acl"
	"github.com/copsedb/copse/internal/kv/internal/handler"
)

const usersDelete = "copse.users.delete"

// UserEdit is the pair, for AppendSetSettings, that applies rules to a user and
// makes it if need be. They come from package acl, and so hold no password.
func UserEdit(name, rules string) [2]string { return [2]string{acl.Prefix + name, rules + " "} }

// UserRemoval is the pair that removes a user, or resets the default one.
func UserRemoval(name string) [2]string { return [2]string{acl.Prefix + name, ""} }

// AppendDeleteUsers appends the write that removes users and counts them.
func AppendDeleteUsers(dst []byte, names [][]byte) []byte {
	return AppendOp(dst, 0, false, slices.Concat([][]byte{[]byte(usersDelete)}, names))
}

// Amend returns a table as the entry at index would leave it, given these pairs.
func Amend(table *Settings, index uint64, pairs [][2]string) (*Settings, error) {
	var plain, edits [][2]string
	for _, pair := range pairs {
		if strings.HasPrefix(pair[0], acl.Prefix) && pair[1] != "" {
			edits = append(edits, pair)
		} else {
			plain = append(plain, pair)
		}
	}
	table, err := table.With(index, plain)
	if err != nil || len(edits) == 0 {
		return table, err
	}
	for i, edit := range edits {
		if edits[i][1], err = acl.Edit(table, edit[0][len(acl.Prefix):], edit[1], index); err != nil {
			return nil, err
		}
	}
	if table, err = table.With(index, edits); err != nil {
		return nil, err
	}
	others := slices.DeleteFunc(table.Names(), func(name string) bool {
		return !strings.HasPrefix(name, acl.Prefix) || name == acl.Prefix+acl.DefaultName
	})
	if len(others) >= acl.MaxUsers {
		return nil, acl.ErrTooMany
	}
	return table, nil
}

func deleteUsers(c *handler.Context, args [][]byte) {
	var pairs [][2]string
	for _, name := range args[1:] {
		if pair := UserRemoval(string(name)); c.Settings.Get(pair[0]) != "" && !slices.Contains(pairs, pair) {
			pairs = append(pairs, pair)
		}
	}
	if len(pairs) == 0 || changeSettings(c, pairs) {
		c.Int(int64(len(pairs)))
	}
}
