package lua

import (
	"github.com/copsedb/copse/internal/lua/internal/syntax"
)

// A constructor stores its list items in batches of this many.
const itemBatch = 50

func intern[K comparable](g *generator, known map[K]int, key K, v Value) int {
	i, ok := known[key]
	if !ok {
		i = len(g.constants)
		known[key], g.constants = i, append(g.constants, v)
	}
	return ^i
}

func (g *generator) name(text string) int {
	return intern(g, g.others, origin{name: text}, String(text))
}

func (g *generator) boolean(b bool) int {
	return intern(g, g.others, origin{kind: Bool(b).String()}, Bool(b))
}

func unwrap(e *syntax.Expr) *syntax.Expr {
	for e.Kind == syntax.Paren {
		e = e.Left
	}
	return e
}

// presumedSource returns the part of e that Lua blames for its value. Lua
// traces the code as if every jump were taken, so it names c in "a and b or c".
func (g *generator) presumedSource(e *syntax.Expr) *syntax.Expr {
	for e = unwrap(e); e.Kind == syntax.And || e.Kind == syntax.Or; e = unwrap(e.Right) {
		if decisive := e.Kind == syntax.Or; g.presumedTruth(e.Left, decisive) == decisive {
			break
		}
	}
	return e
}

// presumedTruth returns the outcome of e on that trace, when a jump is taken if its truth is when.
func (g *generator) presumedTruth(e *syntax.Expr, when bool) bool {
	g.state.Work(1)
	switch e = unwrap(e); e.Kind {
	case syntax.True, syntax.Number, syntax.String:
		return true
	case syntax.Nil, syntax.False:
		return false
	case syntax.Not:
		return !g.presumedTruth(e.Left, !when)
	case syntax.And:
		return g.presumedTruth(e.Left, false) && g.presumedTruth(e.Right, when)
	case syntax.Or:
		return g.presumedTruth(e.Left, true) || g.presumedTruth(e.Right, when)
	}
	return when
}

// blame records where the operands of an instruction came from.
func (g *generator) blame(pc int, operands ...*syntax.Expr) {
	for n, e := range operands {
		var o origin
		switch e = g.presumedSource(e); e.Kind {
		case syntax.Local:
			o = origin{"local", e.Text}
		case syntax.Upvalue:
			o = origin{"upvalue", e.Text}
		case syntax.Global:
			o = origin{"global", e.Text}
		case syntax.Method:
			o = origin{"method", e.Right.Text}
		case syntax.Index:
			o = origin{"field", "?"}
			if key := unwrap(e.Right); key.Kind == syntax.String {
				o.name = CString(key.Text)
			}
		default:
			continue
		}
		g.origins[operandAt{pc, n}] = o
	}
}

// operand returns a constant or register that holds e. A variable is used in
// place, so that, as in Lua, it is read only when the operation runs.
func (g *generator) operand(e *syntax.Expr) int {
	switch e = unwrap(e); e.Kind {
	case syntax.Nil:
		return intern(g, g.others, origin{kind: "nil"}, Value{})
	case syntax.True, syntax.False:
		return g.boolean(e.Kind == syntax.True)
	case syntax.Number:
		return intern(g, g.numbers, e.Number, Number(e.Number))
	case syntax.String:
		return g.name(e.Text)
	case syntax.Local:
		return e.Slot
	}
	return g.push(e)
}

// operands evaluates both sides of e and leaves their registers free again.
func (g *generator) operands(e *syntax.Expr) (left, right int) {
	free := g.free
	if e.Left.Kind == syntax.Number && e.Kind >= syntax.Add && e.Kind <= syntax.Pow {
		right = g.operand(e.Right) // the order in which Lua numbers its constants
		left = g.operand(e.Left)
	} else {
		left, right = g.operand(e.Left), g.operand(e.Right)
	}
	g.free, g.line = free, e.Line
	return left, right
}

// push evaluates e into a new register.
func (g *generator) push(e *syntax.Expr) int {
	g.into(e, g.free)
	return g.reserve(1)
}

// all pushes every value of a list and returns their number, or All.
func (g *generator) all(list []*syntax.Expr) int {
	for i, e := range list {
		if i == len(list)-1 && e.Multiple() {
			g.multiple(e, All)
			return All
		}
		g.push(e)
	}
	return len(list)
}

// exactly pushes n values, padding or cutting the list.
func (g *generator) exactly(list []*syntax.Expr, n int) {
	end := g.free + n
	for i, e := range list {
		if i == len(list)-1 && e.Multiple() {
			wanted := max(end-g.free, 0)
			g.multiple(e, wanted)
			g.reserve(wanted)
		} else {
			g.push(e)
		}
	}
	if missing := end - g.free; missing > 0 {
		g.emit(opNil, g.reserve(missing), missing, 0)
	}
	g.free = end
}

// multiple evaluates a call or "..." into the free registers without reserving them.
func (g *generator) multiple(e *syntax.Expr, wanted int) {
	base, self := g.free, 0
	if e.Kind == syntax.Vararg {
		g.emit(opVararg, base, wanted, 0)
		return
	}
	if callee := e.Left; callee.Kind == syntax.Method {
		object, key := g.operands(callee)
		g.blame(g.emit(opMethod, g.reserve(2), object, key), callee.Left)
		self = 1
	} else {
		g.push(callee)
	}
	n := g.all(e.List)
	if n != All {
		n += self
	}
	g.free, g.line = base, e.Line
	g.blame(g.emit(opCall, base, n, wanted), e.Left)
}

func (g *generator) descend() {
	if g.depth++; g.depth > maxTreeDepth {
		panic(&syntax.Error{Line: g.line, Message: "chunk has too many syntax levels"})
	}
}

// into evaluates e into a variable or the first free register. A variable is
// written last, because e may read it.
func (g *generator) into(e *syntax.Expr, target int) {
	g.descend()
	free := g.free
	switch e = unwrap(e); e.Kind {
	case syntax.Nil, syntax.True, syntax.False, syntax.Number, syntax.String, syntax.Local:
		g.emit(opMove, target, g.operand(e), 0)
	case syntax.Upvalue:
		g.emit(opGetUpvalue, target, e.Slot, 0)
	case syntax.Global:
		g.line = e.Line
		g.emit(opGetGlobal, target, 0, g.name(e.Text))
	case syntax.Index:
		object, key := g.operands(e)
		g.blame(g.emit(opGet, target, object, key), e.Left)
	case syntax.Closure:
		g.children = append(g.children, generate(g.state, e.Function, g.source, g.depth))
		g.emit(opClosure, target, len(g.children)-1, 0)
	case syntax.Not, syntax.Negate, syntax.Length:
		operand := g.operand(e.Left)
		g.line = e.Line
		g.blame(g.emit(opNot+opcode(e.Kind-syntax.Not), target, operand, operand), e.Left)
	case syntax.Add, syntax.Sub, syntax.Mul, syntax.Div, syntax.Mod, syntax.Pow:
		left, right := g.operands(e)
		g.blame(g.emit(opAdd+opcode(e.Kind-syntax.Add), target, left, right), e.Left, e.Right)
	case syntax.Concat:
		g.concat(e, target)
	default:
		if g.compound(e); target != free {
			g.emit(opMove, target, free, 0)
		}
	}
	g.free = free
	g.depth--
}

// compound evaluates what takes several steps into the first free register.
func (g *generator) compound(e *syntax.Expr) {
	switch result := g.free; e.Kind {
	case syntax.Call, syntax.Vararg:
		g.multiple(e, 1)
	case syntax.Table:
		g.table(e)
	case syntax.And, syntax.Or:
		g.into(e.Left, result)
		done := g.branch(opTest, e.Kind == syntax.Or, result, 0)
		g.into(e.Right, result)
		g.land(done)
	default:
		holds := g.jumpIf(e, true, nil)
		g.emit(opMove, result, g.boolean(false), 0)
		done := g.emit(opJump, 0, 0, 0)
		g.land(holds...)
		g.emit(opMove, result, g.boolean(true), 0)
		g.land(done)
	}
}

func (g *generator) concat(e *syntax.Expr, target int) {
	var parts []*syntax.Expr
	rest := e
	for ; rest.Kind == syntax.Concat; rest = unwrap(rest.Right) {
		parts = append(parts, rest.Left)
	}
	parts = append(parts, rest)
	first := g.free
	for _, part := range parts {
		g.push(part)
	}
	g.line = e.Line
	g.blame(g.emit(opConcat, target, first, g.free-1), parts...)
}

// sizeHint rounds n up to four significant bits, as Lua's instruction format
// does. The size of a new table decides its borders and its order.
func sizeHint(n int) int {
	shift := 0
	for ; n >= 16; shift++ {
		n = (n + 1) / 2
	}
	return n << shift
}

func (g *generator) table(e *syntax.Expr) {
	t := g.reserve(1)
	create := g.emit(opTable, t, 0, 0)
	stored, pending, keys := 0, 0, 0
	flush := func(n int) {
		g.emit(opItems, t, n, stored)
		stored, pending, g.free = stored+pending, 0, t+1
	}
	for i, item := range e.List {
		switch {
		case item.Kind == syntax.Pair:
			key, value := g.operands(item)
			g.emit(opSet, t, key, value)
			keys++
		case i == len(e.List)-1 && item.Multiple():
			g.multiple(item, All)
			flush(All)
		default:
			g.push(item)
			if pending++; pending == itemBatch {
				flush(pending)
			}
		}
	}
	if pending > 0 {
		flush(pending)
	}
	g.code[create].b, g.code[create].c = int32(sizeHint(stored)), int32(sizeHint(keys))
}

func (g *generator) branch(op opcode, when bool, b, c int) int {
	pc := g.emit(op, 0, b, c)
	g.code[pc].when = when
	return pc
}

// jumpIf adds to jumps those that are taken when the truth of e is when.
func (g *generator) jumpIf(e *syntax.Expr, when bool, jumps []int) []int {
	g.descend()
	switch e = unwrap(e); e.Kind {
	case syntax.Not:
		jumps = g.jumpIf(e.Left, !when, jumps)
	case syntax.And, syntax.Or:
		if decisive := e.Kind == syntax.Or; decisive == when {
			jumps = g.jumpIf(e.Right, when, g.jumpIf(e.Left, when, jumps))
		} else {
			skip := g.jumpIf(e.Left, decisive, nil)
			jumps = g.jumpIf(e.Right, when, jumps)
			g.land(skip...)
		}
	case syntax.Eq, syntax.Ne:
		left, right := g.operands(e)
		jumps = append(jumps, g.branch(opEq, when == (e.Kind == syntax.Eq), left, right))
	case syntax.Lt, syntax.Le:
		left, right := g.operands(e)
		jumps = append(jumps, g.branch(opLt+opcode(e.Kind-syntax.Lt), when, left, right))
	case syntax.Gt, syntax.Ge:
		left, right := g.operands(e)
		jumps = append(jumps, g.branch(opLt+opcode(e.Kind-syntax.Gt), when, right, left))
	default:
		free := g.free
		jumps = append(jumps, g.branch(opTest, when, g.operand(e), 0))
		g.free = free
	}
	g.depth--
	return jumps
}
