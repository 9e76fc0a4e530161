// Package luaredis runs Redis scripts and functions. It knows the redis table,
// the conversions between Lua and RESP, and Redis's error texts. Commands,
// permissions and the meaning of flags belong to a [Host].
package luaredis

import (
	"cmp"
	"errors"
	"time"

	"github.com/copsedb/copse/internal/lua"
)

// Host is the server, as one run of a script sees it. Its methods are called
// on the goroutine that called the engine, and may block. The arguments of a
// command are valid only until the method returns.
type Host interface {
	// Call runs a command and appends its one reply, in RESP3 or RESP2. A
	// refusal, such as an unknown command, is an error reply.
	Call(dst []byte, args [][]byte, resp3 bool) []byte
	// CheckACL says whether the command exists and the user may run it.
	CheckACL(args [][]byte) (known, allowed bool)
	// Log records a message of redis.log.
	Log(level LogLevel, message string)
	// Poll is called every few tens of microseconds. Its error ends the script.
	Poll() error
}

// LogLevel is the severity given to redis.log.
type LogLevel int

// The levels of redis.log.
const (
	LogDebug LogLevel = iota
	LogVerbose
	LogNotice
	LogWarning
)

// Error is a failure whose text is a complete error reply, code included.
type Error string

func (e Error) Error() string { return string(e) }

const (
	// ErrMemory ends a script that holds, or would reply with, more than Options.MaxMemory.
	ErrMemory Error = "ERR not enough memory: the script exceeded its memory limit"
	// ErrBusy refuses to compile or run code while other code is running.
	ErrBusy Error = "BUSY the scripting engine is running another script"
)

// LoadTimeout is how long Redis lets a library's top-level code run.
const LoadTimeout = 500 * time.Millisecond

// Options configure an engine. A zero field takes its default.
type Options struct {
	// MaxMemory bounds the live data of a script, and separately that of all
	// libraries together. The default is 256 MiB.
	MaxMemory int
	// CacheSize bounds the bytes of cached compiled scripts. The default is 32 MiB.
	CacheSize int
	// Version is redis.REDIS_VERSION. The default is 7.2.0.
	Version string
}

// Request is one run of a script or function.
type Request struct {
	Host       Host
	Keys, Args [][]byte // which must not change during the run
	RESP3      bool     // the protocol of the reply
}

// Engine compiles and runs scripts and functions, one at a time. It is not
// safe for concurrent use, but while a script waits in its Host, whatever
// neither compiles nor runs code may be called.
type Engine struct {
	options Options
	scripts scriptCache
	catalog
	// As in Redis, scripts and functions have separate universes. Each is made on first use.
	forScripts, forFunctions *sandbox
	busy                     bool
}

// New returns an engine with no scripts and no libraries.
func New(options Options) *Engine {
	options.MaxMemory = cmp.Or(options.MaxMemory, 256<<20)
	options.CacheSize = cmp.Or(options.CacheSize, 32<<20)
	options.Version = cmp.Or(options.Version, "7.2.0")
	e := &Engine{options: options}
	e.FlushScripts()
	e.FlushLibraries()
	return e
}

// within runs body in a sandbox on behalf of host, which may be nil if body
// runs no command.
func (e *Engine) within(box *sandbox, host Host, body func()) error {
	if e.busy {
		return ErrBusy
	}
	e.busy, box.host, box.resp3 = true, host, false
	defer func() {
		e.busy = false
		box.reset()
	}()
	err := box.Run(body)
	if errors.Is(err, lua.ErrMemory) {
		return ErrMemory
	}
	return err
}

// invoke calls the function that prepare pushes with its arguments, and
// appends the reply. Name identifies it in an error reply.
func (e *Engine) invoke(dst []byte, box *sandbox, name string, r Request, prepare func() (args int)) ([]byte, error) {
	w := replyWriter{box: box, out: dst, limit: len(dst) + e.options.MaxMemory, resp3: r.RESP3}
	err := e.within(box, r.Host, func() {
		if failure, ok := box.ProtectedCall(prepare(), 1, box.locate); ok {
			w.value(box.Arg(1), 0)
		} else {
			w.failure(failure, name)
		}
	})
	if err != nil {
		return dst, err
	}
	return w.out, nil
}
