package resp

import (
	"slices"

	"github.com/copsedb/copse/internal/command"
)

// renames is what rename-command has done to the names of commands.
type renames struct {
	names    *command.Table // those whose meaning has changed; nil if none has
	commands [][]byte       // what each now means, by ID; empty for nothing
}

func (r *router) knows(name string) bool { return r.table.Lookup([]byte(name)) != nil }

func (r *router) rename(meanings map[string]string) {
	var specs []command.Spec
	for name, meaning := range meanings {
		specs = append(specs, command.Spec{Name: name})
		r.renames.commands = append(r.renames.commands, []byte(meaning))
	}
	if len(specs) > 0 {
		r.renames.names = command.NewTable(specs)
	}
}

// resolve is Table.Resolve for a client's request. It returns the request with
// the commands' own names, which are the only ones that reach the log.
func (r *router) resolve(args [][]byte) (spec *command.Spec, actual [][]byte, problem string) {
	for at := 0; r.renames.names != nil && at < len(args); at += oncePrefix {
		if renamed := r.renames.names.Lookup(args[at]); renamed != nil {
			meaning := r.renames.commands[renamed.ID]
			if len(meaning) == 0 {
				_, problem = command.NewTable().Resolve(args[at:])
				return nil, args, problem
			}
			args = slices.Clone(args) // the request may be dispatched again
			args[at] = meaning
		}
		if !command.Is(args[at], "once") {
			break
		}
	}
	spec, problem = r.table.Resolve(args)
	return spec, args, problem
}
