package syntax

import (
	"math"

	"github.com/copsedb/copse/internal/lua/internal/exact"
)

const unaryPrecedence = 7

// binaryOperator returns a precedence of zero for any other token.
func binaryOperator(token string) (kind Kind, precedence int) {
	switch token {
	case "or":
		return Or, 1
	case "and":
		return And, 2
	case "==":
		return Eq, 3
	case "~=":
		return Ne, 3
	case "<":
		return Lt, 3
	case "<=":
		return Le, 3
	case ">":
		return Gt, 3
	case ">=":
		return Ge, 3
	case "..":
		return Concat, 4
	case "+":
		return Add, 5
	case "-":
		return Sub, 5
	case "*":
		return Mul, 6
	case "/":
		return Div, 6
	case "%":
		return Mod, 6
	case "^":
		return Pow, 8
	}
	return Nil, 0
}

// Arithmetic applies an operator from Add to Pow, or Negate, to numbers.
func Arithmetic(op Kind, a, b float64) float64 {
	switch op {
	case Add:
		return a + b
	case Sub:
		return a - b
	case Mul:
		return a * b
	case Div:
		return a / b
	case Mod:
		return a - float64(math.Floor(a/b)*b) // the conversion forbids a fused multiply
	case Pow:
		return exact.Pow(a, b)
	}
	return -a
}

// settle dates a pending lookup. Lua blames a failed one on the last token
// that it had read when it needed the value, which may be a later line.
func (p *parser) settle(e *Expr) *Expr {
	if e.Kind == Global || e.Kind == Index {
		e.Line = p.lastLine
	}
	return e
}

func (p *parser) expression() *Expr { return p.above(0) }

func (p *parser) expressions() []*Expr {
	list := []*Expr{p.expression()}
	for p.accept(",") {
		p.settle(list[len(list)-1])
		list = append(list, p.expression())
	}
	return list
}

// above parses an expression whose operators bind tighter than floor.
func (p *parser) above(floor int) *Expr {
	p.descend()
	var e *Expr
	switch {
	case p.accept("not"):
		e = p.operation(Not, p.above(unaryPrecedence), nil)
	case p.accept("-"):
		e = p.operation(Negate, p.above(unaryPrecedence), nil)
	case p.accept("#"):
		e = p.operation(Length, p.above(unaryPrecedence), nil)
	default:
		e = p.operand()
	}
	for {
		op, precedence := binaryOperator(p.current.kind)
		if precedence <= floor {
			p.nesting--
			return e
		}
		if op == Concat || op == Pow {
			precedence-- // they group to the right
		}
		p.next()
		e = p.operation(op, p.settle(e), p.above(precedence))
	}
}

// operation folds constants where Lua does. Scripts can tell, because 0 and
// -0 share one constant in a function.
func (p *parser) operation(op Kind, left, right *Expr) *Expr {
	switch {
	case left.Kind != Number:
	case op == Negate:
		return &Expr{Kind: Number, Number: -left.Number}
	case op >= Add && op <= Pow && right.Kind == Number && (op != Div || right.Number != 0):
		if f := Arithmetic(op, left.Number, right.Number); !math.IsNaN(f) {
			return &Expr{Kind: Number, Number: f}
		}
	}
	return &Expr{Kind: op, Left: left, Right: right, Line: p.lastLine}
}

func (p *parser) operand() *Expr {
	var e Expr
	switch t := p.current; t.kind {
	case numberToken:
		e = Expr{Kind: Number, Number: t.number}
	case stringToken:
		e = Expr{Kind: String, Text: t.text[t.quote : len(t.text)-t.quote]}
	case "nil":
	case "true":
		e.Kind = True
	case "false":
		e.Kind = False
	case "...":
		if !p.Vararg {
			p.reject("cannot use '...' outside a vararg function")
		}
		e.Kind, p.usesVararg = Vararg, true
	case "{":
		return p.table()
	case "function":
		p.next()
		return p.functionBody(false, p.line)
	default:
		return p.suffixed()
	}
	p.next()
	e.Line = p.lastLine
	return new(e)
}

func (p *parser) primary() *Expr {
	if p.current.kind == nameToken {
		return p.reference(p.name())
	}
	line := p.line
	if !p.accept("(") {
		p.reject("unexpected symbol")
	}
	e := p.expression()
	p.closing(")", "(", line)
	if e.Kind == Number {
		return e // still a constant to fold
	}
	return &Expr{Kind: Paren, Left: p.settle(e), Line: p.lastLine}
}

func (p *parser) field(kind Kind, object *Expr) *Expr {
	p.next()
	key := &Expr{Kind: String, Text: p.name()}
	return &Expr{Kind: kind, Left: object, Right: key, Line: p.lastLine}
}

func (p *parser) suffixed() *Expr {
	for e := p.primary(); ; {
		switch p.current.kind {
		case ".":
			e = p.field(Index, e)
		case "[":
			p.next()
			e = &Expr{Kind: Index, Left: e, Right: p.expression()}
			p.expect("]")
			p.settle(e)
		case ":":
			e = p.field(Method, e)
			p.settle(e.Left)
			e = p.call(e)
		case "(", "{", stringToken:
			e = p.call(e)
		default:
			return e
		}
	}
}

func (p *parser) call(callee *Expr) *Expr {
	e := &Expr{Kind: Call, Left: callee, Line: p.line}
	switch p.current.kind {
	case "{", stringToken:
		e.List = []*Expr{p.operand()}
	case "(":
		if p.line != p.lastLine {
			p.reject("ambiguous syntax (function call x new statement)")
		}
		if p.next(); p.current.kind != ")" {
			e.List = p.expressions()
		}
		if p.closing(")", "(", e.Line); e.List != nil {
			p.settle(e.List[len(e.List)-1])
		}
	default:
		p.reject("function arguments expected")
	}
	return e
}

func (p *parser) table() *Expr {
	e := &Expr{Kind: Table, Line: p.line}
	p.next()
	for more := true; more && p.current.kind != "}"; {
		item := p.tableItem()
		more = p.accept(",") || p.accept(";")
		e.List = append(e.List, p.settle(item))
	}
	if p.closing("}", "{", e.Line); e.List != nil {
		p.settle(e.List[len(e.List)-1])
	}
	return e
}

func (p *parser) tableItem() *Expr {
	var key *Expr
	if p.current.kind == nameToken {
		p.ahead = p.scan()
	}
	switch {
	case p.ahead.kind == "=":
		key = &Expr{Kind: String, Text: p.name()}
	case p.accept("["):
		key = p.expression()
		p.expect("]")
	default:
		return p.expression()
	}
	p.expect("=")
	e := &Expr{Kind: Pair, Left: key, Right: p.expression()}
	e.Line = p.lastLine
	return e
}
