package lua

import (
	"fmt"
	"slices"

	"github.com/copsedb/copse/internal/lua/internal/syntax"
)

const (
	maxRegisters = 250
	// Chains such as a+b+c nest without nesting the parser.
	maxTreeDepth = 20000
	// What a token costs in the tree and in the code made from it.
	tokenSize = 160
)

// Compile compiles source text into a function. The name is as for loadstring.
// A syntax error is returned, not raised.
func (s *State) Compile(source, name string) (fn Value, size int, err error) {
	defer func() {
		s.compiling = 0
		switch e := recover().(type) {
		case nil:
		case *syntax.Error:
			err = fmt.Errorf("%s:%d: %s", shortSource(name, 80), e.Line, e.Message)
		default:
			panic(e)
		}
	}()
	tree := syntax.Parse(source, s.depth, func(bytes int) {
		s.Charge(tokenSize + bytes)
		s.compiling += tokenSize + bytes
	})
	chunk := generate(s, tree, name, 0)
	return (&function{chunk: chunk}).value(), chunk.size(), nil
}

// generator writes the code of one function.
type generator struct {
	*chunk
	state   *State
	numbers map[float64]int
	others  map[origin]int
	free    int // the first register that holds neither a variable nor a pending value
	line    int
	depth   int
	blocks  []*syntax.Block
	loop    *loop
}

type loop struct {
	blocks int // how many blocks are open outside it
	breaks []int
}

func generate(s *State, f *syntax.Function, source string, depth int) *chunk {
	g := &generator{
		chunk: &chunk{
			source: source, params: f.Params, captures: f.Captures, origins: map[operandAt]origin{},
			vararg: f.Vararg, hasArg: f.HasArg, fillsArg: f.FillsArg,
		},
		state: s, depth: depth, line: f.Line, numbers: map[float64]int{}, others: map[origin]int{},
	}
	if g.reserve(f.Params); f.HasArg {
		g.reserve(1)
	}
	g.statements(f.Body)
	g.emit(opReturn, 0, 0, 0)
	return g.chunk
}

func (g *generator) emit(op opcode, a, b, c int) int {
	g.state.Work(16)
	g.code = append(g.code, instruction{op: op, a: int32(a), b: int32(b), c: int32(c)})
	g.lines = append(g.lines, int32(g.line))
	return len(g.code) - 1
}

// reserve takes n registers and returns the first.
func (g *generator) reserve(n int) int {
	if g.free += n; g.free >= maxRegisters {
		panic(&syntax.Error{Line: g.line, Message: "function or expression too complex"})
	}
	g.registers = max(g.registers, g.free+1) // a result may land in the first free one
	return g.free - n
}

func (g *generator) aim(target int, jumps ...int) {
	for _, pc := range jumps {
		g.code[pc].a = int32(target)
	}
}

// land makes jumps go to the next instruction.
func (g *generator) land(jumps ...int) { g.aim(len(g.code), jumps...) }

func (g *generator) statements(b *syntax.Block) {
	g.reserve(0)
	g.blocks = append(g.blocks, b)
	for _, s := range b.Stmts {
		g.statement(s)
	}
	g.blocks = g.blocks[:len(g.blocks)-1]
}

func (g *generator) block(b *syntax.Block) {
	g.statements(b)
	g.leave(b)
}

func (g *generator) leave(b *syntax.Block) {
	if g.free = b.Base; b.Captured {
		g.emit(opClose, b.Base, 0, 0)
	}
}

func (g *generator) statement(s *syntax.Stmt) {
	g.line = s.Line
	free := g.free
	switch s.Action {
	case syntax.Declare:
		g.exactly(s.Values, s.Count)
		return
	case syntax.Assign:
		g.assign(s)
	case syntax.Evaluate:
		g.multiple(s.Values[0], 0)
	case syntax.Do:
		g.block(s.Body)
	case syntax.If:
		g.conditional(s)
	case syntax.Return:
		g.returns(s.Values)
	case syntax.Break:
		inside := g.blocks[g.loop.blocks:]
		if slices.ContainsFunc(inside, func(b *syntax.Block) bool { return b.Captured }) {
			g.emit(opClose, inside[0].Base, 0, 0)
		}
		g.loop.breaks = append(g.loop.breaks, g.emit(opJump, 0, 0, 0))
	default:
		outer := g.loop
		g.loop = &loop{blocks: len(g.blocks)}
		g.repetition(s)
		g.land(g.loop.breaks...)
		g.loop = outer
	}
	g.free = free
}

func (g *generator) conditional(s *syntax.Stmt) {
	var done []int
	for i, arm := range s.Arms {
		var skip []int
		if i < len(s.Values) {
			skip = g.jumpIf(s.Values[i], false, nil)
		}
		if g.block(arm); i < len(s.Arms)-1 {
			done = append(done, g.emit(opJump, 0, 0, 0))
		}
		g.land(skip...)
	}
	g.land(done...)
}

func (g *generator) repetition(s *syntax.Stmt) {
	start := len(g.code)
	switch s.Action {
	case syntax.While:
		exits := g.jumpIf(s.Values[0], false, nil)
		g.block(s.Body)
		g.emit(opJump, start, 0, 0)
		g.land(exits...)
	case syntax.Repeat:
		g.statements(s.Body)
		exits := g.jumpIf(s.Values[0], true, nil)
		g.leave(s.Body)
		g.emit(opJump, start, 0, 0)
		g.land(exits...)
		g.leave(s.Body)
	case syntax.NumericFor:
		for _, e := range s.Values {
			g.push(e)
		}
		if len(s.Values) == 2 {
			g.push(&syntax.Expr{Kind: syntax.Number, Number: 1})
		}
		g.forBody(s, opForStart, opForStep)
	default:
		g.exactly(s.Values, 3)
		g.forBody(s, opJump, opIterate)
	}
}

func (g *generator) forBody(s *syntax.Stmt, enter, step opcode) {
	control := g.free - 3
	g.line = s.Line
	entry := g.emit(enter, 0, control, 0)
	g.reserve(s.Count)
	g.block(s.Body)
	g.land(entry)
	g.line = s.Line
	g.emit(step, entry+1, control, s.Count)
}

func (g *generator) returns(values []*syntax.Expr) {
	if len(values) == 1 && values[0].Kind == syntax.Local {
		g.emit(opReturn, values[0].Slot, 1, 0)
		return
	}
	first := g.free
	n := g.all(values)
	if len(values) == 1 && values[0].Kind == syntax.Call {
		g.code[len(g.code)-1].op = opTailCall
	}
	g.emit(opReturn, first, n, 0)
}

// assign evaluates the targets' tables and keys, then the values, and stores
// from right to left.
func (g *generator) assign(s *syntax.Stmt) {
	single := len(s.Targets) == 1 && len(s.Values) == 1
	if single && s.Targets[0].Kind == syntax.Local {
		g.into(s.Values[0], s.Targets[0].Slot)
		return
	}
	places := make([][2]int, len(s.Targets))
	for i, t := range s.Targets {
		switch t.Kind {
		case syntax.Index:
			places[i] = [2]int{g.operand(t.Left), g.operand(t.Right)}
		case syntax.Global:
			places[i][1] = g.name(t.Text)
		case syntax.Local:
			g.preserve(t.Slot, s.Targets[:i], places)
		}
	}
	first := g.free
	if single {
		first = g.operand(s.Values[0])
	} else {
		g.exactly(s.Values, len(s.Targets))
	}
	g.line = s.Line
	for i, t := range slices.Backward(s.Targets) {
		switch t.Kind {
		case syntax.Local:
			g.emit(opMove, t.Slot, first+i, 0)
		case syntax.Upvalue:
			g.emit(opSetUpvalue, t.Slot, 0, first+i)
		case syntax.Global:
			g.emit(opSetGlobal, 0, places[i][1], first+i)
		default:
			g.blame(g.emit(opSet, places[i][0], places[i][1], first+i), t.Left)
		}
	}
}

// preserve copies a variable that is about to be assigned for the earlier
// targets that use it, as in "t[i], i = 1, 2".
func (g *generator) preserve(register int, earlier []*syntax.Expr, places [][2]int) {
	saved := -1
	for i, t := range earlier {
		for j, operand := range places[i] {
			if t.Kind != syntax.Index || operand != register {
				continue
			}
			if saved < 0 {
				saved = g.reserve(1)
				g.emit(opMove, saved, register, 0)
			}
			places[i][j] = saved
		}
	}
}
