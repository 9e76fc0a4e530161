package luaredis

import "strings"

// DeclaredFlags returns the flags in a script's shebang, if it has a valid one.
func DeclaredFlags(source string) (flags Flags, ok bool) {
	if !strings.HasPrefix(source, "#!") {
		return 0, false
	}
	flags, _, err := parseScriptShebang(source)
	return flags, err == nil
}
