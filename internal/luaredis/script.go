package luaredis

import (
	"crypto/sha1"
	"encoding/hex"
	"strings"

	"github.com/copsedb/copse/internal/lua"
)

// Script is a compiled script. It stays usable after it leaves the cache.
type Script struct {
	SHA        string // in lower-case hexadecimal
	Source     string
	HasShebang bool // without one, Redis's rules from before flags apply
	Flags      Flags

	main lua.Value
	size int
}

// scriptCache saves compiling. It may forget any script, so it is not the
// record of what SCRIPT LOAD has loaded.
type scriptCache struct {
	bySHA, bySource map[string]*Script
	size            int
}

// add evicts at random, which no cyclic workload defeats.
func (c *scriptCache) add(s *Script, limit int) {
	if s.size > limit {
		return
	}
	for _, old := range c.bySHA {
		if c.size+s.size <= limit {
			break
		}
		delete(c.bySHA, old.SHA)
		delete(c.bySource, old.Source)
		c.size -= old.size
	}
	c.bySHA[s.SHA], c.bySource[s.Source] = s, s
	c.size += s.size
}

// Cached returns the script with a lower-case SHA-1, or nil if it is not in the cache.
func (e *Engine) Cached(sha []byte) *Script { return e.scripts.bySHA[string(sha)] }

// FlushScripts empties the cache.
func (e *Engine) FlushScripts() {
	e.scripts = scriptCache{bySHA: map[string]*Script{}, bySource: map[string]*Script{}}
}

// Compile returns the compiled form of source, from the cache if it is there.
// The host is only polled, and may be nil. An error is an [Error] or Poll's.
func (e *Engine) Compile(host Host, source []byte) (*Script, error) {
	if s := e.scripts.bySource[string(source)]; s != nil {
		return s, nil
	}
	digest := sha1.Sum(source)
	s := &Script{SHA: hex.EncodeToString(digest[:]), Source: string(source)}
	code := s.Source
	var err error
	if s.HasShebang = strings.HasPrefix(code, "#!"); s.HasShebang {
		if s.Flags, code, err = parseScriptShebang(code); err != nil {
			return nil, err
		}
	}
	if e.forScripts == nil {
		e.forScripts = newSandbox(e.options, false)
	}
	box := e.forScripts
	err = e.within(box, host, func() {
		s.main, s.size = box.compile(code, "@user_script", "ERR Error compiling script (new function): ")
	})
	if err != nil {
		return nil, err
	}
	s.size += len(source)
	e.scripts.add(s, e.options.CacheSize)
	return s, nil
}

func (box *sandbox) compile(code, name, complaint string) (main lua.Value, size int) {
	main, size, err := box.Compile(code, name)
	if err != nil {
		box.Abort(Error(complaint + err.Error()))
	}
	return main, size
}

// Run runs a script of this engine and appends its reply, which is an error
// reply if the script fails. If the script is stopped instead, Run appends
// nothing and returns Poll's error or an [Error] such as [ErrMemory].
func (e *Engine) Run(dst []byte, s *Script, r Request) ([]byte, error) {
	box := e.forScripts
	return e.invoke(dst, box, s.SHA, r, func() int {
		box.Push(s.main)
		box.keys.Lend(r.Keys)
		box.argv.Lend(r.Args)
		return 0
	})
}
