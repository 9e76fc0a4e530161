package luaredis

import (
	"slices"
	"strconv"
	"strings"
)

// Flags are what a script or function declares about itself. The engine only
// reports them; the Host enforces them.
type Flags uint8

// The flags, in the order in which Redis lists them.
const (
	NoWrites Flags = 1 << iota
	AllowOOM
	AllowStale
	NoCluster
	AllowCrossSlotKeys
)

func flagNames() []string {
	return []string{"no-writes", "allow-oom", "allow-stale", "no-cluster", "allow-cross-slot-keys"}
}

// Names returns the names of the flags that are set.
func (f Flags) Names() []string {
	var names []string
	for i, name := range flagNames() {
		if f&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	return names
}

func (f *Flags) add(name string) bool {
	i := slices.Index(flagNames(), name)
	if i >= 0 {
		*f |= 1 << i
	}
	return i >= 0
}

// cutShebang splits off the first line. The code keeps the line break, so
// that its line numbers stay right.
func cutShebang(source string) (line, code string, ok bool) {
	i := strings.IndexAny(source, "\n\x00")
	if i < 0 || source[i] == 0 {
		return "", "", false
	}
	return source[:i], source[i:], true
}

func parseScriptShebang(source string) (flags Flags, code string, err error) {
	line, code, ok := cutShebang(source)
	if !ok {
		return 0, "", Error("ERR Invalid script shebang")
	}
	words, ok := splitWords(line)
	if !ok {
		return 0, "", Error("ERR Invalid engine in script shebang")
	}
	if words[0] != "#!lua" {
		return 0, "", Error("ERR Unexpected engine in script shebang: " + words[0])
	}
	for _, word := range words[1:] {
		list, ok := strings.CutPrefix(word, "flags=")
		if !ok {
			return 0, "", Error("ERR Unknown lua shebang option: " + word)
		}
		for name := range strings.SplitSeq(list, ",") {
			if list != "" && !flags.add(name) {
				return 0, "", Error("ERR Unexpected flag in script shebang: " + name)
			}
		}
	}
	return flags, code, nil
}

func parseLibraryShebang(source string) (name, code string, err error) {
	if !strings.HasPrefix(source, "#!") {
		return "", "", Error("ERR Missing library metadata")
	}
	line, code, complete := cutShebang(source)
	words, ok := splitWords(line)
	if !complete || !ok {
		return "", "", Error("ERR Invalid library metadata")
	}
	for i, word := range words[1:] {
		key, value, ok := strings.Cut(word, "=")
		if !ok || !strings.EqualFold(key, "name") {
			return "", "", Error("ERR Invalid metadata value given: " + word)
		}
		if name = value; i > 0 {
			return "", "", Error("ERR Invalid metadata value, name argument was given multiple times")
		}
	}
	switch engine := words[0][2:]; {
	case len(words) == 1:
		return "", "", Error("ERR Library name was not given")
	case !validName(name):
		return "", "", Error("ERR " + invalidName)
	case !strings.EqualFold(engine, "lua"):
		return "", "", Error("ERR Engine '" + engine + "' not found")
	}
	return name, code, nil
}

const invalidName = "Library names can only contain letters, numbers, or underscores(_) and must be at least one character long"

func validName(name string) bool {
	return name != "" && !strings.ContainsFunc(name, func(r rune) bool {
		return r > 'z' || r != '_' && byte(r)-'0' > 9 && byte(r|0x20)-'a' >= 26
	})
}

// splitWords splits a line as Redis does its configuration: a quote may open
// anywhere in a word, and closing it must end the word.
func splitWords(line string) (words []string, ok bool) {
	const space = " \t\r\v\f"
	for {
		if line = strings.TrimLeft(line, space); line == "" {
			return words, true
		}
		end := strings.IndexAny(line+" ", " \t\r\"'")
		word := line[:end]
		if line = line[end:]; line != "" && (line[0] == '"' || line[0] == '\'') {
			var quoted string
			if quoted, line, ok = unquote(line); !ok || line != "" && strings.IndexByte(space, line[0]) < 0 {
				return nil, false
			}
			word += quoted
		}
		words = append(words, word)
	}
}

func unquote(text string) (value, rest string, ok bool) {
	var out []byte
	for i, quote := 1, text[0]; i < len(text); i++ {
		c := text[i]
		if c == quote {
			return string(out), text[i+1:], true
		}
		if c == '\\' && i+1 < len(text) && (quote == '"' || text[i+1] == '\'') {
			i++
			c = text[i]
			if j := strings.IndexByte("nrtba", c); j >= 0 {
				c = "\n\r\t\b\a"[j]
			} else if c == 'x' && i+2 < len(text) {
				if n, err := strconv.ParseUint(text[i+1:i+3], 16, 8); err == nil {
					c, i = byte(n), i+2
				}
			}
		}
		out = append(out, c)
	}
	return "", "", false
}
