package luaredis

import (
	"fmt"
	"time"

	"github.com/copsedb/copse/internal/lua"
	"github.com/copsedb/copse/internal/lua/bit"
	"github.com/copsedb/copse/internal/lua/cjson"
	"github.com/copsedb/copse/internal/lua/cmsgpack"
	"github.com/copsedb/copse/internal/lua/cstruct"
	"github.com/copsedb/copse/internal/lua/stdlib"
)

const errLoadTimeout Error = "ERR Error registering functions: ERR FUNCTION LOAD timeout"

// sandbox is a Lua state with Redis's read-only globals.
type sandbox struct {
	*lua.State
	globals             *lua.Table
	loaderGlobals       *lua.Table // what the top-level code of a library sees
	resetStd, resetJSON func()
	// KEYS and ARGV serve every run, since a script can keep nothing. A function can.
	keys, argv *lua.Table

	// The present run.
	host     Host
	resp3    bool // set by redis.setresp
	loading  *Library
	deadline time.Time
	failedAt lua.Position

	// Scratch space for commands.
	args  [][]byte
	ends  []int
	reply []byte
}

func newSandbox(options Options, forFunctions bool) *sandbox {
	box := &sandbox{State: lua.NewState(options.MaxMemory)}
	box.globals, box.Poll = box.Globals, box.poll
	box.Setup(func() {
		g := box.globals
		box.resetStd = stdlib.Open(box.State)
		var json *lua.Table
		json, box.resetJSON = cjson.New(box.State)
		g.SetField("cjson", json.Value())
		g.SetField("struct", cstruct.New(box.State).Value())
		g.SetField("cmsgpack", cmsgpack.New(box.State).Value())
		g.SetField("bit", bit.New(box.State).Value())
		redis := box.redisTable(options.Version)
		g.SetField("redis", redis.Value())
		if forFunctions {
			box.loaderGlobals = box.loaderEnvironment(options.Version)
		} else {
			redis.Register(scriptOnlyFunctions())
		}
		box.seal(g)
		box.StringMeta.Freeze()
		if !forFunctions {
			box.keys, box.argv = box.NewTable(0, 0), box.NewTable(0, 0)
			g.Override(lua.String("KEYS"), box.keys.Value())
			g.Override(lua.String("ARGV"), box.argv.Value())
		}
	})
	return box
}

// seal makes t read-only, and reading what it lacks an error.
func (box *sandbox) seal(t *lua.Table) {
	t.SetMetatable(box.NewLibrary([]lua.Export{{Name: "__index", Func: missingGlobal}}))
	t.Freeze()
}

func missingGlobal(s *lua.State) int {
	if s.Top() != 2 {
		s.Errorf("Wrong number of arguments to luaProtectedTableError")
	}
	name, ok := s.Arg(2).Text()
	if !ok {
		s.Errorf("Second argument to luaProtectedTableError must be a string or number")
	}
	s.Errorf("Script attempted to access nonexistent global variable '%s'", lua.CString(name))
	return 0
}

func (box *sandbox) poll() error {
	if !box.deadline.IsZero() && time.Now().After(box.deadline) {
		return errLoadTimeout
	}
	if box.host == nil {
		return nil
	}
	return box.host.Poll()
}

// reset forgets a run.
func (box *sandbox) reset() {
	box.resetStd()
	box.resetJSON()
	box.Globals, box.host, box.loading, box.deadline = box.globals, nil, nil, time.Time{}
	if box.keys != nil {
		box.keys.Lend(nil)
		box.argv.Lend(nil)
	}
}

// pushList pushes a table of strings.
func (box *sandbox) pushList(items [][]byte) {
	t := box.NewTable(len(items), 0)
	box.Push(t.Value())
	for i, item := range items {
		t.SetAt(i+1, box.NewBytes(item))
	}
}

// locate is the error handler of every run. It notes where the error arose,
// and turns it into a table with the message in its err field.
func (box *sandbox) locate(v lua.Value) lua.Value {
	at, _ := box.Position(0)
	if at.Native {
		at, _ = box.Position(1)
	}
	if box.failedAt = at; v.Table() != nil {
		return v
	}
	return box.wrap("err", box.NewString("ERR "+v.String()))
}

// wrap returns a table with one field.
func (box *sandbox) wrap(name string, v lua.Value) lua.Value {
	t := box.NewTable(0, 1)
	t.SetField(name, v)
	return t.Value()
}

func errorText(failure lua.Value) string {
	if text, ok := failure.Table().Field("err").Text(); ok {
		return lua.CString(text)
	}
	return "ERR unknown error"
}

func versionNumber(version string) int {
	var major, minor, patch int
	_, _ = fmt.Sscanf(version, "%d.%d.%d", &major, &minor, &patch) // missing parts are zero
	return major<<16 | minor<<8 | patch
}
