package resp

import (
	"slices"

	"github.com/copsedb/copse/internal/command"
)

const redacted = "(redacted)"

// isSecret reports whether args[i] is one that SLOWLOG and MONITOR must not show.
// It goes by the words alone, so that a request with a syntax error is covered.
func isSecret(args [][]byte, i int) bool {
	is := func(at int, word string) bool { return at >= 0 && at < i && command.Is(args[at], word) }
	switch {
	case is(0, "once"):
		return i > oncePrefix && isSecret(args[oncePrefix:], i-oncePrefix)
	case is(0, "auth"), is(0, "acl") && is(1, "setuser"):
		return true
	case is(0, "hello"):
		return is(i-1, "auth") || is(i-2, "auth")
	case is(0, "config") && is(1, "set"):
		return slices.ContainsFunc([]string{"requirepass", "masterauth", "masteruser", "cluster-secret",
			"tls-key-file-pass", "tls-client-key-file-pass"}, func(name string) bool { return is(i-1, name) })
	}
	return false
}
