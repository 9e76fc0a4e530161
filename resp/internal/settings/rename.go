package settings

import (
	"errors"
	"maps"
	"slices"
	"strings"
)

// renameCommand's value lists "name=command" for each name whose meaning has
// changed. The command is empty if the name means nothing any more.
const renameCommand = "rename-command"

func parseRenames(value string) map[string]string {
	renames := map[string]string{}
	for _, entry := range strings.Fields(value) {
		i := strings.LastIndexByte(entry, '=')
		renames[entry[:i]] = entry[i+1:]
	}
	return renames
}

// Renames maps a name, in lower case, to the command that it now stands for,
// or to "" for none.
func (v *Values) Renames() map[string]string { return parseRenames(v.Text(renameCommand)) }

//nolint:staticcheck // the errors are Redis's texts
func rename(value string, args []string, isCommand func(string) bool) (string, error) {
	if len(args) != 2 {
		return "", errors.New("wrong number of arguments")
	}
	renames := parseRenames(value)
	meaning := func(name string) string {
		if command, renamed := renames[name]; renamed || !isCommand(name) {
			return command
		}
		return name
	}
	from, to := strings.ToLower(args[0]), strings.ToLower(args[1])
	command := meaning(from)
	if command == "" {
		return "", errors.New("No such command in rename-command")
	}
	renames[from] = ""
	switch {
	case to == "":
	case strings.ContainsFunc(args[1], func(r rune) bool { return r <= ' ' || r > '~' }):
		return "", errors.New("the new name must be one word of ASCII")
	case meaning(to) != "":
		return "", errors.New("Target command name already exists")
	default:
		renames[to] = command
	}
	var entries []string
	for _, name := range slices.Sorted(maps.Keys(renames)) {
		entries = append(entries, name+"="+renames[name])
	}
	return strings.Join(entries, " "), nil
}
