package lua

import (
	"errors"
	"math"
)

// All stands for every result of a call.
const All = -1

// Lua's limits.
const (
	maxFrames = 20000
	maxDepth  = 200
	// MaxValues bounds the arguments and results of a native function.
	MaxValues = 8000
)

const (
	// A unit of work is about one instruction, or 5 to 10 ns.
	pollInterval = 4096
	bytesPerUnit = 32

	initialStack = 64
	// What an idle state keeps for the next run.
	idleStack  = 512
	idleBuffer = 64 << 10
)

// ErrMemory ends a script whose live data exceeds the budget.
var ErrMemory = errors.New("not enough memory")

// State is a Lua universe. It is not safe for concurrent use.
type State struct {
	// Poll is called every few tens of microseconds of work, on the goroutine
	// that called Run, and may block. Its error ends the run; a script cannot
	// catch it.
	Poll func() error
	// Globals holds the global variables of all functions.
	Globals *Table
	// Roots are values that outlive a run and count against the memory budget.
	Roots []Value
	// StringMeta is the metatable of all strings.
	StringMeta *Table

	thread  // the running one, moved here from its coroutine
	running *Coroutine
	main    Coroutine
	depth   int // of nested calls from Go, which use the Go stack
	fuel    int // work left until the next poll
	handing int // frames lent to the error handlers that are running
	buffer  []byte
	budget
}

// thread is a stack of calls.
type thread struct {
	stack []Value
	top   int // values from here up are dead
	frame *frame
	open  []*upvalue // by rising index
}

// frame is a call in progress. Frames stay linked for reuse.
type frame struct {
	caller, spare *frame
	fn            *function
	at            int // where the function was, and where its results go
	base          int // its first register or argument
	pc            int
	wanted        int
	varargs       int // they lie just below base
	tailCalls     int // how many callers it has replaced
	height        int
}

func newThread(size int) thread { return thread{stack: make([]Value, size), frame: &frame{}} }

// NewState returns a state without libraries whose live data may take about
// maxMemory bytes.
func NewState(maxMemory int) *State {
	s := &State{thread: newThread(initialStack), budget: budget{limit: maxMemory, allowance: maxMemory}}
	s.running = &s.main
	s.Globals, s.StringMeta = &Table{state: s}, &Table{state: s}
	return s
}

// Run calls body, inside which the state may be used. It returns an [*Error]
// that nothing caught, [ErrMemory], or the error of Poll or Abort.
func (s *State) Run(body func()) (err error) {
	root := s.frame
	s.fuel = pollInterval
	defer func() {
		s.closeUpvalues(0)
		s.frame, s.top, s.depth, s.handing, s.buffer = root, 0, 0, 0, s.buffer[:0]
		s.release()
		switch e := recover().(type) {
		case nil:
		case *Error:
			err = e
		case abort:
			err = e.cause
		default:
			panic(e)
		}
	}()
	body()
	return nil
}

// release lets go of what a run has left behind.
func (s *State) release() {
	if len(s.stack) > idleStack {
		s.thread = newThread(initialStack)
	}
	clear(s.stack)
	for f := s.frame.spare; f != nil && f.fn != nil; f = f.spare {
		f.fn = nil
	}
	if cap(s.buffer) > idleBuffer {
		s.buffer = nil
	}
}

// Work accounts for so many instructions' worth of time, and polls when due.
func (s *State) Work(units int) {
	if s.fuel -= units; s.fuel < 0 {
		s.poll()
	}
}

func (s *State) poll() {
	s.fuel = pollInterval
	if s.Poll != nil {
		if err := s.Poll(); err != nil {
			s.Abort(err)
		}
	}
}

// ensure makes the stack at least size values long.
func (s *State) ensure(size int) {
	if size > len(s.stack) {
		s.growStack(size)
	}
}

func (s *State) growStack(size int) {
	size = max(size, 2*len(s.stack))
	s.Charge((size - len(s.stack)) * valueSize)
	stack := make([]Value, size)
	copy(stack, s.stack)
	s.stack = stack
	for _, u := range s.open {
		u.at = &stack[u.index]
	}
}

// Push puts v on the stack, where the memory budget sees it.
func (s *State) Push(v Value) {
	s.ensure(s.top + 1)
	s.stack[s.top] = v
	s.top++
}

// Pop takes the top value off the stack.
func (s *State) Pop() Value {
	s.top--
	return s.stack[s.top]
}

// Return pushes values and returns their number.
func (s *State) Return(values ...Value) int {
	for _, v := range values {
		s.Push(v)
	}
	return len(values)
}

// Top returns how many values the running native function has on the stack,
// starting with its arguments.
func (s *State) Top() int { return s.top - s.frame.base }

// SetTop drops values or adds nils until there are n.
func (s *State) SetTop(n int) {
	for s.Top() < n {
		s.Push(Value{})
	}
	s.top = s.frame.base + n
}

// capture returns the upvalue for a stack index.
func (s *State) capture(index int) *upvalue {
	i := len(s.open)
	for ; i > 0 && s.open[i-1].index >= index; i-- {
		if s.open[i-1].index == index {
			return s.open[i-1]
		}
	}
	u := &upvalue{at: &s.stack[index], index: index, owner: s.running}
	s.open = append(s.open, nil)
	copy(s.open[i+1:], s.open[i:])
	s.open[i] = u
	return u
}

func (t *thread) closeUpvalues(from int) {
	for n := len(t.open) - 1; n >= 0 && t.open[n].index >= from; n-- {
		u := t.open[n]
		u.closed, u.at, u.owner = *u.at, &u.closed, nil
		t.open[n], t.open = nil, t.open[:n]
	}
}

// Setup calls body, which may build tables and libraries but runs no script,
// free of polls and of the memory budget.
func (s *State) Setup(body func()) {
	s.fuel, s.allowance = math.MaxInt, math.MaxInt
	body()
	s.allowance = s.limit
}
