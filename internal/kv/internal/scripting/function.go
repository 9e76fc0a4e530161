package scripting

import (
	"bytes"
	"errors"
	"slices"
	"strings"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/glob"
	"github.com/copsedb/copse/internal/kv/internal/catalog"
	"github.com/copsedb/copse/internal/luaredis"
	"github.com/copsedb/copse/internal/rdb"
)

const errNoFunction = "ERR Function not found"

func (r *Runner) fcall(args [][]byte, readOnly bool) {
	described, lib := r.catalog.Function(args[1])
	if described == nil {
		r.c.Error(errNoFunction)
		return
	}
	request, ok := r.request(args, "ERR Bad number of keys provided")
	if !ok || !r.enter(args, true, luaredis.Flags(described.Flags), readOnly) {
		return
	}
	f, err := r.compiled(lib, args[1])
	if err != nil {
		r.leave(r.c.Call.Reply, err)
		return
	}
	db, start := r.c.DB, len(r.c.Call.Reply)
	r.leave(r.engine.Call(r.c.Call.Reply, f, request))
	r.c.Call.Reply = disclaim(r.c.Call.Reply, start)
	r.c.DB = db
}

// compiled returns a function of a library, whose top-level code each replica
// runs when it first needs to.
func (r *Runner) compiled(lib *catalog.Library, name []byte) (*luaredis.Function, error) {
	if f := r.engine.Function(name); f != nil {
		return f, nil
	}
	loaded, err := r.engine.LoadLibrary(r.host(), []byte(lib.Source), 0)
	if err == nil {
		err = r.engine.Install(loaded, true)
	}
	f := r.engine.Function(name)
	if err == nil && f == nil {
		err = luaredis.Error(errNoFunction)
	}
	return f, err
}

// inspect runs a library's top-level code to learn what it registers.
func (r *Runner) inspect(source []byte) (*catalog.Library, error) {
	loaded, err := r.engine.LoadLibrary(r.host(), source, luaredis.LoadTimeout)
	if err != nil {
		return nil, err
	}
	lib := &catalog.Library{Name: loaded.Name, Source: loaded.Source}
	for _, f := range loaded.Functions {
		lib.Functions = append(lib.Functions,
			catalog.Function{Name: f.Name, Description: f.Description, HasDescription: f.HasDescription, Flags: uint8(f.Flags)})
	}
	return lib, nil
}

// obstacle returns the error, if any, in having the added libraries in place
// of those of the same names among the present ones.
func obstacle(present, added []*catalog.Library) string {
	replaced := map[string]bool{}
	for _, lib := range added {
		if replaced[lib.Name] {
			return "ERR Library '" + lib.Name + "' already exists"
		}
		replaced[lib.Name] = true
	}
	kept := slices.DeleteFunc(present, func(lib *catalog.Library) bool { return replaced[lib.Name] })
	names, size := map[string]bool{}, 0
	for _, lib := range slices.Concat(kept, added) {
		size += lib.Size()
		for _, f := range lib.Functions {
			name := strings.ToLower(f.Name)
			if names[name] {
				return "ERR Function " + f.Name + " already exists"
			}
			names[name] = true
		}
	}
	if len(names) > catalog.MaxFunctions || size > catalog.MaxBytes {
		return "ERR too many functions are loaded: FUNCTION DELETE makes room"
	}
	return ""
}

func (r *Runner) functionLoad(args [][]byte) {
	last := len(args) - 1
	for _, option := range args[2:last] {
		if !command.Is(option, "replace") {
			r.c.Error("ERR Unknown option given: " + string(option))
			return
		}
	}
	lib, err := r.inspect(args[last])
	if err != nil {
		r.c.Error(err.Error())
	} else if last == 2 && r.catalog.Library(lib.Name) != nil {
		r.c.Error("ERR Library '" + lib.Name + "' already exists")
	} else if problem := obstacle(r.catalog.Libraries(), []*catalog.Library{lib}); problem != "" {
		r.c.Error(problem)
	} else {
		r.op.Change(catalog.Change{Kind: catalog.AddLibrary, Library: *lib})
		r.c.BulkString(lib.Name)
	}
}

func (r *Runner) functionDelete(args [][]byte) {
	name := string(args[2])
	if r.catalog.Library(name) == nil {
		r.c.Error("ERR Library not found")
		return
	}
	r.op.Change(catalog.Change{Kind: catalog.DeleteLibrary, Text: name})
	r.c.OK()
}

func tooManyArguments(args [][]byte) string {
	return "ERR unknown subcommand or wrong number of arguments for '" + string(args[1]) + "'. Try FUNCTION HELP."
}

func (r *Runner) functionFlush(args [][]byte) {
	switch {
	case len(args) > 3:
		r.c.Error(tooManyArguments(args))
	case !validFlush(args):
		r.c.Error("ERR FUNCTION FLUSH only supports SYNC|ASYNC option")
	default:
		r.op.Change(catalog.Change{Kind: catalog.FlushLibraries})
		r.c.OK()
	}
}

func (r *Runner) functionDump([][]byte) {
	var sources [][]byte
	for _, lib := range r.catalog.Libraries() {
		sources = append(sources, []byte(lib.Source))
	}
	r.c.Bulk(rdb.AppendLibraries(nil, sources))
}

func (r *Runner) functionRestore(args [][]byte) {
	if len(args) > 4 {
		r.c.Error(tooManyArguments(args))
		return
	}
	var flush, replace bool
	if len(args) == 4 {
		flush, replace = command.Is(args[3], "flush"), command.Is(args[3], "replace")
		if !flush && !replace && !command.Is(args[3], "append") {
			r.c.Error("ERR Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.")
			return
		}
	}
	if problem := r.restore(args[2], flush, replace); problem != "" {
		r.c.Error(problem)
	} else {
		r.c.OK()
	}
}

// restore adds all the libraries of a payload, or none.
func (r *Runner) restore(payload []byte, flush, replace bool) (problem string) {
	sources, err := rdb.ReadLibraries(payload)
	if errors.Is(err, rdb.ErrFooter) {
		return "ERR DUMP payload version or checksum are wrong"
	} else if err != nil {
		return "ERR given type is not a function"
	}
	var present, added []*catalog.Library
	if !flush {
		present = r.catalog.Libraries()
	}
	for _, source := range sources {
		lib, err := r.inspect(source)
		if err != nil {
			return err.Error()
		}
		if !flush && !replace && r.catalog.Library(lib.Name) != nil {
			return "ERR Library " + lib.Name + " already exists"
		}
		added = append(added, lib)
	}
	if problem := obstacle(present, added); problem != "" {
		return problem
	}
	if flush {
		r.op.Change(catalog.Change{Kind: catalog.FlushLibraries})
	}
	for _, lib := range added {
		r.op.Change(catalog.Change{Kind: catalog.AddLibrary, Library: *lib})
	}
	return ""
}

func (r *Runner) functionList(args [][]byte) {
	var withCode, filtered bool
	libraries := r.catalog.Libraries()
	for rest := args[2:]; len(rest) > 0; rest = rest[1:] {
		switch {
		case !withCode && command.Is(rest[0], "withcode"):
			withCode = true
		case filtered || !command.Is(rest[0], "libraryname"):
			r.c.Error("ERR Unknown argument " + string(rest[0]))
			return
		case len(rest) == 1:
			r.c.Error("ERR library name argument was not given")
			return
		default:
			filtered, rest = true, rest[1:]
			pattern := bytes.ToLower(rest[0])
			libraries = slices.DeleteFunc(libraries, func(lib *catalog.Library) bool {
				return !glob.Match(pattern, bytes.ToLower([]byte(lib.Name)))
			})
		}
	}
	r.c.Array(len(libraries))
	for _, lib := range libraries {
		r.describeLibrary(lib, withCode)
	}
}

func (r *Runner) describeLibrary(lib *catalog.Library, withCode bool) {
	c := r.c
	if withCode {
		c.Map(4)
	} else {
		c.Map(3)
	}
	r.bulks("library_name", lib.Name, "engine", "LUA", "functions")
	c.Array(len(lib.Functions))
	for _, f := range lib.Functions {
		c.Map(3)
		if r.bulks("name", f.Name, "description"); f.HasDescription {
			c.BulkString(f.Description)
		} else {
			c.Null()
		}
		c.BulkString("flags")
		flags := luaredis.Flags(f.Flags).Names()
		c.SetOf(len(flags))
		for _, flag := range flags {
			c.Simple(flag)
		}
	}
	if withCode {
		r.bulks("library_code", lib.Source)
	}
}

func (r *Runner) bulks(texts ...string) {
	for _, text := range texts {
		r.c.BulkString(text)
	}
}
