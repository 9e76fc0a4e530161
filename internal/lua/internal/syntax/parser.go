package syntax

import (
	"fmt"
	"slices"
)

// Lua's limits.
const (
	maxNesting  = 200
	maxLocals   = 200
	maxUpvalues = 60
)

type variable struct {
	name  string
	block *Block
	used  bool
}

// scope is the state of one function that is being parsed.
type scope struct {
	*Function
	outer      *scope
	block      *Block
	variables  []variable // by register
	loops      int
	usesVararg bool
}

type parser struct {
	lexer
	*scope
	current, ahead token
	lastLine       int // where the token before the current one ended
	nesting        int
}

// Parse parses a chunk. Nesting is how many levels the caller already uses.
// Progress is told the size of each token and may panic to stop the parse.
func Parse(source string, nesting int, progress func(bytes int)) *Function {
	p := &parser{lexer: lexer{source: source, line: 1, progress: progress}, nesting: nesting}
	f := p.open(0)
	f.Vararg = true
	p.next()
	p.statements()
	p.require(endToken)
	return f
}

func (p *parser) open(line int) *Function {
	f := &Function{Line: line, Body: &Block{}}
	p.scope = &scope{Function: f, outer: p.scope, block: f.Body}
	return f
}

func (p *parser) next() {
	p.lastLine = p.line
	if p.ahead.kind != "" {
		p.current, p.ahead = p.ahead, token{}
		return
	}
	p.current = p.scan()
}

func (p *parser) reject(message string) {
	if p.current.kind == "\x00" {
		panic(&Error{p.line, message})
	}
	p.fail(message, p.current.spelling())
}

func (p *parser) accept(kind string) bool {
	if p.current.kind != kind {
		return false
	}
	p.next()
	return true
}

func (p *parser) require(kind string) {
	if p.current.kind != kind {
		p.reject("'" + kind + "' expected")
	}
}

func (p *parser) expect(kind string) {
	p.require(kind)
	p.next()
}

func (p *parser) closing(kind, opener string, line int) {
	if p.current.kind != kind && line != p.line {
		p.reject(fmt.Sprintf("'%s' expected (to close '%s' at line %d)", kind, opener, line))
	}
	p.expect(kind)
}

func (p *parser) name() string {
	text := p.current.text
	p.expect(nameToken)
	return text
}

func (p *parser) descend() {
	if p.nesting++; p.nesting > maxNesting {
		panic(&Error{p.line, "chunk has too many syntax levels"})
	}
}

func (p *parser) limit(s *scope, n, limit int, what string) {
	if n <= limit {
		return
	}
	who := "main function"
	if s.Line != 0 {
		who = fmt.Sprintf("function at line %d", s.Line)
	}
	panic(&Error{p.line, fmt.Sprintf("%s has more than %d %s", who, limit, what)})
}

// plan adds a name to a list of variables that are about to be declared.
func (p *parser) plan(names []string, name string) []string {
	p.limit(p.scope, len(p.variables)+len(names)+1, maxLocals, "local variables")
	return append(names, name)
}

func (p *parser) declare(names ...string) {
	for _, name := range names {
		p.plan(nil, name)
		p.variables = append(p.variables, variable{name: name, block: p.block})
	}
}

// resolve finds a name as seen from s, and threads it through the functions in between.
func (p *parser) resolve(s *scope, name string) (Kind, int) {
	if s == nil {
		return Global, 0
	}
	for i := len(s.variables) - 1; i >= 0; i-- {
		if v := &s.variables[i]; v.name == name {
			v.used = true
			v.block.Captured = v.block.Captured || s != p.scope
			return Local, i
		}
	}
	kind, slot := p.resolve(s.outer, name)
	if kind == Global {
		return Global, 0
	}
	c := Capture{Register: kind == Local, Slot: slot}
	if i := slices.Index(s.Captures, c); i >= 0 {
		return Upvalue, i
	}
	s.Captures = append(s.Captures, c)
	p.limit(s, len(s.Captures), maxUpvalues, "upvalues")
	return Upvalue, len(s.Captures) - 1
}

func (p *parser) reference(name string) *Expr {
	kind, slot := p.resolve(p.scope, name)
	return &Expr{Kind: kind, Slot: slot, Text: name, Line: p.lastLine}
}

// scoped runs parse inside a new block.
func (p *parser) scoped(parse func()) *Block {
	outer, b := p.block, &Block{Base: len(p.variables)}
	p.block = b
	parse()
	p.block, p.variables = outer, p.variables[:b.Base]
	return b
}

func (p *parser) functionBody(method bool, line int) *Expr {
	f := p.open(line)
	p.expect("(")
	if method {
		p.declare("self")
	}
	for more := p.current.kind != ")"; more; more = !f.Vararg && p.accept(",") {
		switch {
		case p.current.kind == nameToken:
			p.declare(p.name())
		case p.accept("..."):
			f.Vararg, f.HasArg = true, true
		default:
			p.reject("<name> or '...' expected")
		}
	}
	if f.Params = len(p.variables); f.HasArg {
		p.declare("arg")
	}
	p.expect(")")
	p.statements()
	p.closing("end", "function", line)
	f.FillsArg = f.HasArg && !p.usesVararg && p.variables[f.Params].used
	p.scope = p.outer
	return &Expr{Kind: Closure, Function: f, Line: p.lastLine}
}
