// Package lua runs Lua 5.1 exactly as Redis does, within a memory budget and
// under the caller's control.
//
// Source is parsed to a tree and compiled to code for a register machine. Lua
// calls and coroutines live on stacks that the machine owns, so a script uses
// no goroutine but its caller's, and little of that one's stack.
//
// The parser is this package's own too. Scripts see syntax errors through
// loadstring, and the line of a run-time error depends on where expressions
// end, so it has to give Lua's texts, limits and positions. A general-purpose
// parser such as gopher-lua's keeps none of those.
//
// Methods that can fail raise a Lua error by panicking. They may be used only
// inside [State.Run], which turns that into a Go error.
package lua

import (
	"fmt"
	"math"
	"unsafe"

	"github.com/copsedb/copse/internal/lua/internal/numeral"
)

// Kind is the type of a value.
type Kind uint8

// The kinds of value. The only userdata is [Null].
const (
	KindNil Kind = iota
	KindBool
	KindNumber
	KindUserdata
	KindString
	KindTable
	KindFunction
	KindCoroutine
)

// String returns the name that Lua's type function gives.
func (k Kind) String() string {
	return [...]string{"nil", "boolean", "number", "userdata", "string", "table", "function", "thread"}[k]
}

// Value is any Lua value; the zero Value is nil. It takes two words and no
// allocation:
//
//	         p            bits
//	number   &numberTag   the float
//	string   its bytes    kind:3 | hash:31 | length:30
//	boolean  nil          kind:3 | 0 or 1
//	other    the object   kind:3
type Value struct {
	p    unsafe.Pointer
	bits uint64
}

const (
	kindShift = 61
	hashShift = 30
	hashMask  = 1<<31 - 1
	falseBits = uint64(KindBool) << kindShift

	// MaxString is the length of the longest string.
	MaxString = 1<<hashShift - 1
	// Strings up to this length carry their hash.
	shortString = 32
)

// numberTag is never read or written: its address marks numbers.
var numberTag byte

func object(k Kind, p unsafe.Pointer) Value { return Value{p, uint64(k) << kindShift} }

// Number returns f as a value.
func Number(f float64) Value { return Value{unsafe.Pointer(&numberTag), math.Float64bits(f)} }

// Int returns n as a value.
func Int(n int) Value { return Number(float64(n)) }

// Bool returns b as a value.
func Bool(b bool) Value {
	if b {
		return Value{bits: falseBits | 1}
	}
	return Value{bits: falseBits}
}

// Null returns the userdata that stands for JSON's null.
func Null() Value { return object(KindUserdata, nil) }

// String returns text as a value without charging for it. It suits constants;
// see [State.NewString] for the rest.
func String(text string) Value {
	bits := uint64(KindString)<<kindShift | uint64(len(text))
	if len(text) == 0 {
		return Value{bits: bits}
	}
	if len(text) <= shortString {
		bits |= uint64(hashString(text)) << hashShift
	}
	return Value{unsafe.Pointer(unsafe.StringData(text)), bits}
}

// hashString is the hash that decides the order of keys in Redis. Very long
// strings are sampled instead, since their hash is not stored.
func hashString(text string) uint32 {
	h, step := uint32(len(text)), len(text)>>10+1
	for i := len(text) - 1; i >= 0; i -= step {
		h ^= h<<5 + h>>2 + uint32(text[i])
	}
	return h & hashMask
}

// Kind returns the type of v.
func (v Value) Kind() Kind {
	if v.isNumber() {
		return KindNumber
	}
	return Kind(v.bits >> kindShift)
}

func (v Value) isNumber() bool { return v.p == unsafe.Pointer(&numberTag) }
func (v Value) is(k Kind) bool { return Kind(v.bits>>kindShift) == k && !v.isNumber() }
func (v Value) size() int      { return int(v.bits & MaxString) }
func (v Value) text() string   { return unsafe.String((*byte)(v.p), v.size()) }

// IsNil reports whether v is nil.
func (v Value) IsNil() bool { return v.p == nil && v.bits == 0 }

// Truthy reports whether v is neither nil nor false.
func (v Value) Truthy() bool { return v.p != nil || v.bits&^falseBits != 0 }

// Float returns the number in v, which must be one.
func (v Value) Float() float64 { return math.Float64frombits(v.bits) }

// Table returns the table in v, or nil.
func (v Value) Table() *Table {
	if v.is(KindTable) {
		return (*Table)(v.p)
	}
	return nil
}

func (v Value) function() *function {
	if v.is(KindFunction) {
		return (*function)(v.p)
	}
	return nil
}

// Coroutine returns the coroutine in v, or nil.
func (v Value) Coroutine() *Coroutine {
	if v.is(KindCoroutine) {
		return (*Coroutine)(v.p)
	}
	return nil
}

// IsNative reports whether v is a function written in Go.
func (v Value) IsNative() bool { return v.is(KindFunction) && v.function().native != nil }

// Text converts a string or a number to a string.
func (v Value) Text() (string, bool) {
	switch v.Kind() {
	case KindString:
		return v.text(), true
	case KindNumber:
		var room [32]byte
		return string(numeral.Append(room[:0], v.Float())), true
	}
	return "", false
}

// String describes v as tostring does when there is no metamethod.
func (v Value) String() string {
	switch v.Kind() {
	case KindNil:
		return "nil"
	case KindBool:
		return fmt.Sprint(v.Truthy())
	case KindUserdata:
		return "userdata: (nil)"
	case KindString, KindNumber:
		text, _ := v.Text()
		return text
	}
	return fmt.Sprintf("%s: %p", v.Kind(), v.p)
}

// ToNumber converts a number or a numeric string to a number.
func (s *State) ToNumber(v Value) (float64, bool) {
	if v.is(KindString) {
		s.Work(v.size())
		return numeral.Parse(v.text())
	}
	return v.Float(), v.isNumber()
}

// RawEqual compares without metamethods.
func (s *State) RawEqual(a, b Value) bool {
	switch {
	case a.isNumber() || b.isNumber():
		return a.p == b.p && a.Float() == b.Float()
	case a.bits != b.bits:
		return false
	case a.p == b.p:
		return true
	}
	s.fuel -= a.size() / bytesPerUnit
	return a.is(KindString) && a.text() == b.text()
}
