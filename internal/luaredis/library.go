package luaredis

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/copsedb/copse/internal/lua"
)

// Library is a loaded library of functions.
type Library struct {
	Name      string
	Source    string
	Functions []*Function // in the order of their registration

	callbacks *lua.Table // by lower-case name
}

// Function is a function of a library.
type Function struct {
	Name           string
	Description    string
	HasDescription bool
	Flags          Flags
	Library        *Library

	callback lua.Value
}

// catalog holds the installed libraries.
type catalog struct {
	libraries map[string]*Library
	functions map[string]*Function // by lower-case name
}

// LoadLibrary runs the top-level code of a library without installing it. A
// zero timeout is none, for code that has already been accepted elsewhere. The
// host runs no command and may be nil. An error is an [Error] or Poll's.
func (e *Engine) LoadLibrary(host Host, source []byte, timeout time.Duration) (*Library, error) {
	lib := &Library{Source: string(source)}
	name, code, err := parseLibraryShebang(lib.Source)
	if err != nil {
		return nil, err
	}
	lib.Name = name
	if e.forFunctions == nil {
		e.forFunctions = newSandbox(e.options, true)
	}
	box := e.forFunctions
	err = e.within(box, host, func() {
		lib.callbacks = box.NewTable(0, 0)
		box.Push(lib.callbacks.Value())
		main, _ := box.compile(code, "@user_function", "ERR Error compiling function: ")
		if box.loading, box.Globals = lib, box.loaderGlobals; timeout > 0 {
			box.deadline = time.Now().Add(timeout)
		}
		box.Push(main)
		if failure, ok := box.ProtectedCall(0, 0, box.locate); !ok {
			box.Abort(Error("ERR Error registering functions: " + errorText(failure)))
		}
	})
	if err != nil {
		return nil, err
	}
	if len(lib.Functions) == 0 {
		return nil, Error("ERR No functions registered")
	}
	return lib, nil
}

// CheckInstall returns the [Error] that Install would, and changes nothing.
func (e *Engine) CheckInstall(lib *Library, replace bool) error {
	if e.libraries[lib.Name] != nil && !replace {
		return Error("ERR Library '" + lib.Name + "' already exists")
	}
	for _, f := range lib.Functions {
		if other := e.functions[strings.ToLower(f.Name)]; other != nil && other.Library.Name != lib.Name {
			return Error("ERR Function " + f.Name + " already exists")
		}
	}
	return nil
}

// Install makes the functions of a library that this engine loaded known.
func (e *Engine) Install(lib *Library, replace bool) error {
	if err := e.CheckInstall(lib, replace); err != nil {
		return err
	}
	e.DeleteLibrary(lib.Name)
	e.libraries[lib.Name] = lib
	for _, f := range lib.Functions {
		e.functions[strings.ToLower(f.Name)] = f
	}
	e.forFunctions.Roots = append(e.forFunctions.Roots, lib.callbacks.Value())
	return nil
}

// DeleteLibrary removes a library and reports whether it was installed.
func (e *Engine) DeleteLibrary(name string) bool {
	lib := e.libraries[name]
	if lib == nil {
		return false
	}
	delete(e.libraries, name)
	for _, f := range lib.Functions {
		delete(e.functions, strings.ToLower(f.Name))
	}
	e.forFunctions.Roots = slices.DeleteFunc(e.forFunctions.Roots,
		func(v lua.Value) bool { return v.Table() == lib.callbacks })
	return true
}

// FlushLibraries removes every library.
func (e *Engine) FlushLibraries() {
	e.catalog = catalog{map[string]*Library{}, map[string]*Function{}}
	if e.forFunctions != nil {
		e.forFunctions.Roots = nil
	}
}

// Libraries returns the installed libraries, by name.
func (e *Engine) Libraries() []*Library {
	return slices.SortedFunc(maps.Values(e.libraries), func(a, b *Library) int { return strings.Compare(a.Name, b.Name) })
}

// Function returns the installed function with a name in any case, or nil.
func (e *Engine) Function(name []byte) *Function {
	if f := e.functions[string(name)]; f != nil {
		return f
	}
	return e.functions[strings.ToLower(string(name))]
}

// Call is Run for a function of this engine.
func (e *Engine) Call(dst []byte, f *Function, r Request) ([]byte, error) {
	box := e.forFunctions
	return e.invoke(dst, box, f.Name, r, func() int {
		box.Push(f.callback)
		box.pushList(r.Keys)
		box.pushList(r.Args)
		return 2
	})
}

func (box *sandbox) loaderEnvironment(version string) *lua.Table {
	redis := box.NewLibrary([]lua.Export{{Name: "register_function", Func: box.register}})
	box.seal(box.addLogAndVersion(redis, version))
	globals := box.wrap("redis", redis.Value()).Table()
	box.seal(globals)
	return globals
}

func (box *sandbox) register(s *lua.State) int {
	lib := box.loading
	box.require(lib != nil, "redis.register_function can only be called on FUNCTION LOAD command")
	box.require(s.Top() == 1 || s.Top() == 2, "wrong number of arguments to redis.register_function")
	f := &Function{Library: lib}
	if s.Top() == 1 {
		box.describe(f, s.Arg(1).Table())
	} else {
		f.Name = box.text(s.Arg(1), "first argument to redis.register_function must be a string")
		f.callback = s.Arg(2)
		box.require(f.callback.Kind() == lua.KindFunction, "second argument to redis.register_function must be a function")
	}
	box.require(validName(f.Name), invalidName)
	key := s.NewString(strings.ToLower(f.Name))
	box.require(lib.callbacks.Get(key).IsNil(), "Function already exists in the library")
	// The entry holds all that f does, so that the memory budget sees it.
	entry := box.wrap("callback", f.callback)
	entry.Table().SetField("description", lua.String(f.Description))
	lib.callbacks.Set(key, entry)
	lib.Functions = append(lib.Functions, f)
	return 0
}

func (box *sandbox) text(v lua.Value, complaint string) string {
	text, ok := v.Text()
	box.require(ok, complaint)
	return text
}

// describe reads the named arguments of redis.register_function.
func (box *sandbox) describe(f *Function, t *lua.Table) {
	const given = " given to redis.register_function"
	box.require(t != nil, "calling redis.register_function with a single argument is only applicable to Lua table (representing named arguments).")
	named := false
	for key, v := t.Next(lua.Value{}); !key.IsNil(); key, v = t.Next(key) {
		switch strings.ToLower(box.text(key, "named argument key"+given+" is not a string")) {
		case "function_name":
			f.Name, named = box.text(v, "function_name argument"+given+" must be a string"), true
		case "description":
			f.Description, f.HasDescription = box.text(v, "description argument"+given+" must be a string"), true
		case "callback":
			box.require(v.Kind() == lua.KindFunction, "callback argument"+given+" must be a function")
			f.callback = v
		case "flags":
			box.require(v.Table() != nil, "flags argument to redis.register_function must be a table representing function flags")
			for i := 1; !v.Table().At(i).IsNil(); i++ {
				box.Work(16)
				box.require(f.Flags.add(strings.ToLower(v.Table().At(i).String())), "unknown flag given")
			}
		default:
			box.require(false, "unknown argument"+given)
		}
	}
	box.require(named, "redis.register_function must get a function name argument")
	box.require(!f.callback.IsNil(), "redis.register_function must get a callback argument")
}
