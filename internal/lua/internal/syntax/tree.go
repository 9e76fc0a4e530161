// Package syntax parses Lua 5.1 into a tree whose variables are resolved.
package syntax

// Kind says what an expression is.
type Kind uint8

// The kinds of expression, with the fields that they use.
const (
	Nil Kind = iota
	True
	False
	Number  // Number
	String  // Text
	Vararg  //
	Local   // Text, Slot is the register
	Upvalue // Text, Slot is the index in Function.Captures
	Global  // Text
	Index   // Left[Right]
	Method  // Left:Right, only as the Left of a Call
	Call    // Left(List)
	Closure // Function
	Table   // List, in which a keyed field is a Pair
	Pair    // [Left]=Right
	Paren   // (Left)
	Not     // the unary operators use Left
	Negate
	Length
	Add // the binary operators use Left and Right
	Sub
	Mul
	Div
	Mod
	Pow
	Concat
	Eq
	Ne
	Lt
	Le
	Gt
	Ge
	And
	Or
)

// Expr is an expression. Line is where Lua reports an error in evaluating it.
type Expr struct {
	Kind        Kind
	Line, Slot  int
	Number      float64
	Text        string
	Left, Right *Expr
	List        []*Expr
	Function    *Function
}

// Multiple reports whether e yields any number of values.
func (e *Expr) Multiple() bool { return e.Kind == Call || e.Kind == Vararg }

// Action says what a statement does.
type Action uint8

// The kinds of statement, with the fields that they use.
const (
	Declare    Action = iota // local Count names = Values
	Assign                   // Targets = Values
	Evaluate                 // Values[0]
	Do                       // Body
	If                       // Values are the conditions; Arms may have one more, the else
	While                    // Values[0], Body
	Repeat                   // Body, Values[0]
	NumericFor               // Values, Body
	GenericFor               // Count names in Values, Body
	Return                   // Values
	Break
)

// Stmt is a statement.
type Stmt struct {
	Action          Action
	Line, Count     int
	Targets, Values []*Expr
	Body            *Block
	Arms            []*Block
}

// Block is a scope.
type Block struct {
	Stmts    []*Stmt
	Base     int  // the register of its first variable
	Captured bool // a closure refers to one of its variables
}

// Capture says where a new closure finds one of its upvalues.
type Capture struct {
	Register bool // in a register of its maker, not among the maker's upvalues
	Slot     int
}

// Function is a function body or a whole chunk.
type Function struct {
	Line, Params int
	Vararg       bool
	HasArg       bool // the implicit variable "arg" follows the parameters
	FillsArg     bool // and must hold the extra arguments
	Captures     []Capture
	Body         *Block
}

// Error is a syntax error. Parse panics with it.
type Error struct {
	Line    int
	Message string
}
