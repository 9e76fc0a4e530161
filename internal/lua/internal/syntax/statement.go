package syntax

func (p *parser) atBlockEnd() bool {
	switch p.current.kind {
	case "else", "elseif", "end", "until", endToken:
		return true
	}
	return false
}

func (p *parser) statements() {
	p.descend()
	for last := false; !last && !p.atBlockEnd(); p.accept(";") {
		s := p.statement()
		p.block.Stmts = append(p.block.Stmts, s)
		last = s.Action == Return || s.Action == Break
	}
	p.nesting--
}

func (p *parser) loopBody(names ...string) *Block {
	p.loops++
	b := p.scoped(func() {
		p.declare(names...)
		p.statements()
	})
	p.loops--
	return b
}

func (p *parser) statement() *Stmt {
	line := p.line
	s := &Stmt{Line: line}
	switch {
	case p.accept("if"):
		p.conditional(s)
	case p.accept("while"):
		s.Action, s.Values = While, []*Expr{p.expression()}
		p.expect("do")
		s.Body = p.loopBody()
		p.closing("end", "while", line)
	case p.accept("do"):
		s.Action, s.Body = Do, p.scoped(p.statements)
		p.closing("end", "do", line)
	case p.accept("for"):
		s.Action, s.Body = Do, p.scoped(p.forLoop)
		p.closing("end", "for", line)
	case p.accept("repeat"):
		p.loops++
		s.Action, s.Body = Repeat, p.scoped(func() {
			p.statements()
			p.closing("until", "repeat", line)
			s.Values = []*Expr{p.expression()}
		})
		p.loops--
	case p.accept("function"):
		p.functionStatement(s)
	case p.accept("local"):
		p.local(s)
	case p.accept("return"):
		if s.Action = Return; !p.atBlockEnd() && p.current.kind != ";" {
			s.Values = p.expressions()
		}
	case p.accept("break"):
		if s.Action = Break; p.loops == 0 {
			p.reject("no loop to break")
		}
	default:
		p.callOrAssignment(s)
	}
	return s
}

func (p *parser) conditional(s *Stmt) {
	s.Action = If
	for more := true; more; more = p.accept("elseif") {
		s.Values = append(s.Values, p.expression())
		p.expect("then")
		s.Arms = append(s.Arms, p.scoped(p.statements))
	}
	if p.accept("else") {
		s.Arms = append(s.Arms, p.scoped(p.statements))
	}
	p.closing("end", "if", s.Line)
}

// forLoop parses a loop into a block of its own, which holds three hidden
// control variables.
func (p *parser) forLoop() {
	s := &Stmt{}
	names := []string{"", "", "", p.name()}
	switch p.current.kind {
	case "=":
		p.next()
		s.Action, s.Values = NumericFor, []*Expr{p.expression()}
		p.expect(",")
		s.Values = append(s.Values, p.expression())
		if p.accept(",") {
			s.Values = append(s.Values, p.expression())
		}
		s.Line = p.line
	case ",", "in":
		for p.accept(",") {
			names = p.plan(names, p.name())
		}
		p.expect("in")
		s.Action, s.Line = GenericFor, p.line
		s.Values = p.expressions()
	default:
		p.reject("'=' or 'in' expected")
	}
	p.declare(names[:3]...)
	p.expect("do")
	s.Count, s.Body = len(names)-3, p.loopBody(names[3:]...)
	p.block.Stmts = append(p.block.Stmts, s)
}

func (p *parser) functionStatement(s *Stmt) {
	target, method := p.reference(p.name()), false
	for !method && (p.current.kind == "." || p.current.kind == ":") {
		method = p.current.kind == ":"
		target = p.field(Index, target)
	}
	s.Action, s.Targets, s.Values = Assign, []*Expr{target}, []*Expr{p.functionBody(method, s.Line)}
}

func (p *parser) local(s *Stmt) {
	s.Action, s.Count = Declare, 1
	if p.accept("function") {
		p.declare(p.name())
		s.Values = []*Expr{p.functionBody(false, p.line)}
		return
	}
	var names []string
	for more := true; more; more = p.accept(",") {
		names = p.plan(names, p.name())
	}
	if p.accept("=") {
		s.Values = p.expressions()
	}
	s.Count = len(names)
	p.declare(names...)
}

func (p *parser) callOrAssignment(s *Stmt) {
	e := p.suffixed()
	if e.Kind == Call {
		s.Action, s.Values = Evaluate, []*Expr{e}
		return
	}
	for {
		if e.Kind < Local || e.Kind > Index {
			p.reject("syntax error")
		}
		if s.Targets = append(s.Targets, e); !p.accept(",") {
			break
		}
		e = p.suffixed()
		p.limit(p.scope, len(s.Targets), maxNesting-p.nesting, "variables in assignment")
	}
	p.expect("=")
	s.Action, s.Values = Assign, p.expressions()
	s.Line = p.lastLine
}
