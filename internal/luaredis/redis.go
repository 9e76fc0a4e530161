package luaredis

import (
	"crypto/sha1"
	"encoding/hex"
	"strconv"
	"strings"

	"github.com/copsedb/copse/internal/lua"
	"github.com/copsedb/copse/internal/reply"
)

const (
	// What a command counts for towards the next poll, which it brings within eight commands.
	commandWork = 512
	// Scratch space above these sizes is not kept.
	idleReply = 64 << 10
	idleArgs  = 1024
)

func (box *sandbox) redisTable(version string) *lua.Table {
	t := box.NewTable(0, 0).Register([]lua.Export{
		{Name: "call", Func: func(*lua.State) int { return box.command(true) }},
		{Name: "pcall", Func: func(*lua.State) int { return box.command(false) }},
		{Name: "setresp", Func: box.setresp},
		{Name: "sha1hex", Func: box.sha1hex},
		{Name: "error_reply", Func: box.errorReply},
		{Name: "status_reply", Func: box.statusReply},
		{Name: "set_repl", Func: box.setRepl},
		{Name: "acl_check_cmd", Func: box.aclCheck},
	})
	for n, name := range []string{"REPL_NONE", "REPL_AOF", "REPL_REPLICA", "REPL_ALL"} {
		t.SetField(name, lua.Int(n))
	}
	t.SetField("REPL_SLAVE", t.Field("REPL_REPLICA"))
	return box.addLogAndVersion(t, version)
}

func (box *sandbox) addLogAndVersion(t *lua.Table, version string) *lua.Table {
	for n, name := range []string{"LOG_DEBUG", "LOG_VERBOSE", "LOG_NOTICE", "LOG_WARNING"} {
		t.SetField(name, lua.Int(n))
	}
	t.SetField("REDIS_VERSION", lua.String(version))
	t.SetField("REDIS_VERSION_NUM", lua.Int(versionNumber(version)))
	return t.Register([]lua.Export{{Name: "log", Func: box.log}})
}

// scriptOnlyFunctions answer as Redis's do outside a debugging session.
func scriptOnlyFunctions() []lua.Export {
	return []lua.Export{
		{Name: "breakpoint", Func: func(s *lua.State) int { return s.Return(lua.Bool(false)) }},
		{Name: "debug", Func: func(*lua.State) int { return 0 }},
		{Name: "replicate_commands", Func: func(s *lua.State) int { return s.Return(lua.Bool(true)) }},
	}
}

// errorTable gives a message the code ERR if it is a single word.
func (box *sandbox) errorTable(message string) lua.Value {
	code, rest, ok := strings.Cut(lua.CString(message), " ")
	if !ok {
		code, rest = "ERR", code
	}
	return box.wrap("err", box.NewString(code+" "+strings.Trim(rest, "\r\n")))
}

// require raises an error of the redis table unless ok.
func (box *sandbox) require(ok bool, message string) {
	if !ok {
		box.Raise(box.errorTable("ERR " + message))
	}
}

// appendArgument writes a number in full, where tostring would round it or
// use an exponent.
func appendArgument(dst []byte, f float64) []byte {
	if n := lua.Truncate(f); float64(n) == f && n >= -1<<62 && n <= 1<<62 {
		return strconv.AppendInt(dst, n, 10)
	}
	return reply.AppendFloat(dst, f)
}

// arguments copies the native function's arguments to b and slices it into box.args.
func (box *sandbox) arguments(b lua.Buffer) (problem string) {
	if box.Top() == 0 {
		return "Please specify at least one argument for this redis lib call"
	}
	box.ends = box.ends[:0]
	for i := range box.Top() {
		if v := box.Arg(i + 1); v.Kind() == lua.KindNumber {
			box.reply = appendArgument(box.reply[:0], v.Float())
			b.AddBytes(box.reply)
		} else if !b.AddValue(v) {
			return "Lua redis lib command arguments must be strings or integers"
		}
		box.ends = append(box.ends, b.Len())
	}
	b.Grow(1) // so that even an empty argument is not nil
	all, start := b.Bytes(), 0
	for _, end := range box.ends {
		box.args, start = append(box.args, all[start:end:end]), end
	}
	return ""
}

// withArguments lends the native function's arguments to use.
func (box *sandbox) withArguments(use func(args [][]byte)) (problem string) {
	box.Work(commandWork)
	b := box.NewBuffer()
	if problem = box.arguments(b); problem == "" {
		use(box.args)
	}
	b.Discard()
	clear(box.args)
	if box.args = box.args[:0]; cap(box.args) > idleArgs {
		box.args, box.ends = nil, nil
	}
	return problem
}

func (box *sandbox) command(raise bool) int {
	box.require(box.loading == nil, "redis.call/pcall can only be called inside a script invocation")
	var answer []byte
	problem := box.withArguments(func(args [][]byte) {
		if answer = box.host.Call(box.reply[:0], args, box.resp3); cap(answer) <= idleReply {
			box.reply = answer
		}
	})
	if problem != "" {
		box.Push(box.errorTable("ERR " + problem))
	} else {
		r := replyReader{box, answer}
		r.push()
	}
	if raise && (problem != "" || answer[0] == '-') {
		box.Raise(box.Pop())
	}
	return 1
}

func (box *sandbox) aclCheck(s *lua.State) int {
	var known, allowed bool
	problem := box.withArguments(func(args [][]byte) { known, allowed = box.host.CheckACL(args) })
	box.require(problem == "", problem)
	box.require(known, "Invalid command passed to redis.acl_check_cmd()")
	return s.Return(lua.Bool(allowed))
}

// integerArg reads what is not a number as zero.
func integerArg(s *lua.State, i int) int64 {
	if f, ok := s.ToNumber(s.Arg(i)); ok {
		return lua.Truncate(f)
	}
	return 0
}

func (box *sandbox) setresp(s *lua.State) int {
	box.require(s.Top() == 1, "redis.setresp() requires one argument.")
	version := integerArg(s, 1)
	box.require(version == 2 || version == 3, "RESP version must be 2 or 3.")
	box.resp3 = version == 3
	return 0
}

// setRepl only checks its argument: every write is replicated.
func (box *sandbox) setRepl(s *lua.State) int {
	box.require(s.Top() == 1, "redis.set_repl() requires one argument.")
	box.require(integerArg(s, 1)&^3 == 0,
		"Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.")
	return 0
}

func (box *sandbox) sha1hex(s *lua.State) int {
	box.require(s.Top() == 1, "wrong number of arguments")
	text, _ := s.Arg(1).Text()
	digest := sha1.New()
	for text != "" {
		n := min(len(text), 16<<10)
		digest.Write([]byte(text[:n]))
		text = text[n:]
		s.Work(32 + n/4)
	}
	return s.Return(s.NewString(hex.EncodeToString(digest.Sum(nil))))
}

const badReplyArguments = "ERR wrong number or type of arguments"

func (box *sandbox) errorReply(s *lua.State) int {
	if s.Top() != 1 || s.Arg(1).Kind() != lua.KindString {
		return s.Return(box.errorTable(badReplyArguments))
	}
	return s.Return(box.errorTable(strings.TrimPrefix(s.StringArg(1), "-")))
}

func (box *sandbox) statusReply(s *lua.State) int {
	if s.Top() != 1 || s.Arg(1).Kind() != lua.KindString {
		return s.Return(box.errorTable(badReplyArguments))
	}
	return s.Return(box.wrap("ok", s.Arg(1)))
}

func (box *sandbox) log(s *lua.State) int {
	box.require(s.Top() >= 2, "redis.log() requires two arguments or more.")
	_, ok := s.ToNumber(s.Arg(1))
	box.require(ok, "First argument must be a number (log level).")
	level := LogLevel(integerArg(s, 1))
	box.require(level >= LogDebug && level <= LogWarning, "Invalid debug level.")
	b := s.NewBuffer()
	for i := 2; i <= s.Top(); i++ {
		if text, ok := s.Arg(i).Text(); ok {
			if i > 2 {
				b.AddByte(' ')
			}
			b.Add(text)
		}
	}
	if s.Work(commandWork); box.host != nil {
		box.host.Log(level, string(b.Bytes()))
	}
	b.Discard()
	return 0
}
