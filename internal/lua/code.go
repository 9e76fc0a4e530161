package lua

import (
	"unsafe"

	"github.com/copsedb/copse/internal/lua/internal/syntax"
)

type opcode uint8

// R is a register. X is a register or, when negative, the constant ^X. A count
// of All extends to the top of the stack. Jumps go to a.
const (
	opMove       opcode = iota // R[a] = X[b]
	opNil                      // b registers from R[a] = nil
	opGetUpvalue               // R[a] = upvalue b
	opSetUpvalue               // upvalue a = X[c]
	opGetGlobal                // R[a] = globals[X[c]]
	opSetGlobal                // globals[X[b]] = X[c]
	opGet                      // R[a] = X[b][X[c]]
	opSet                      // X[a][X[b]] = X[c]
	opMethod                   // R[a], R[a+1] = X[b][X[c]], X[b]
	opTable                    // R[a] = a table sized for b items and c keys
	opItems                    // R[a][c+1...] = the b registers after R[a]
	opAdd                      // R[a] = X[b] + X[c], and so on in the order of package syntax
	opSub
	opMul
	opDiv
	opMod
	opPow
	opNot // R[a] = not X[b]
	opNegate
	opLength
	opConcat   // R[a] = R[b] .. ... .. R[c]
	opJump     //
	opTest     // jump if the truth of X[b] is when
	opEq       // jump if (X[b] == X[c]) is when
	opLt       //
	opLe       //
	opCall     // c results from R[a] = R[a](b arguments)
	opTailCall // the same, in place of the caller
	opReturn   // b registers from R[a]
	opForStart // check the loop at R[b] and jump
	opForStep  // advance the loop at R[b] and jump unless it is over
	opIterate  // fetch c variables for the loop at R[b] and jump unless it is over
	opClose    // detach the upvalues from R[a] up
	opClosure  // R[a] = a closure of child b
	opVararg   // b registers from R[a] = ...
)

type instruction struct {
	op      opcode
	when    bool
	a, b, c int32
}

// origin says which variable an operand came from, for error messages.
type origin struct{ kind, name string }

// operandAt names the nth operand of an instruction.
type operandAt struct{ pc, n int }

// chunk is a compiled function. It belongs to the state that compiled it.
type chunk struct {
	code      []instruction
	constants []Value
	children  []*chunk
	captures  []syntax.Capture
	lines     []int32
	origins   map[operandAt]origin
	source    string
	params    int
	registers int
	mark      uint32

	vararg, hasArg, fillsArg bool
}

// size estimates the bytes that c and the functions inside it hold.
func (c *chunk) size() int {
	n := c.ownSize()
	for _, k := range c.constants {
		if k.is(KindString) {
			n += k.size()
		}
	}
	for _, child := range c.children {
		n += child.size()
	}
	return n
}

func (c *chunk) ownSize() int {
	return 256 + 20*cap(c.code) + valueSize*cap(c.constants) + 80*len(c.origins)
}

// Native is a function written in Go. It finds its arguments with
// [State.Arg], pushes its results and returns how many there are.
type Native func(s *State) int

type function struct {
	chunk    *chunk
	upvalues []*upvalue
	native   Native
	holds    Value
	mark     uint32
}

// upvalue is a variable shared by closures. While its block runs, it is a
// register of the owner's stack.
type upvalue struct {
	at     *Value
	closed Value
	index  int
	owner  *Coroutine
}

const (
	functionSize = int(unsafe.Sizeof(function{}))
	upvalueSize  = int(unsafe.Sizeof(upvalue{})) + 8
)

func (f *function) value() Value { return object(KindFunction, unsafe.Pointer(f)) }

// NewNative returns f as a value. Holds is what f keeps alive, if anything.
func (s *State) NewNative(f Native, holds Value) Value {
	s.Charge(functionSize)
	return (&function{native: f, holds: holds}).value()
}

// Export is a named function of a library.
type Export struct {
	Name string
	Func Native
}

// Register adds functions to t. Their order decides the order of its keys.
func (t *Table) Register(exports []Export) *Table {
	for _, e := range exports {
		t.SetField(e.Name, t.state.NewNative(e.Func, Value{}))
	}
	return t
}

// NewLibrary returns a table of functions.
func (s *State) NewLibrary(exports []Export) *Table {
	return s.NewTable(0, len(exports)).Register(exports)
}
