// Package cjson is Redis's JSON library.
package cjson

import (
	"fmt"
	"math"
	"slices"

	"github.com/copsedb/copse/internal/lua"
)

// Values of a setting that is a switch.
const (
	off = iota
	on
	asNull
)

// Whatever the settings allow, nesting stops here, well within the Go stack.
const maxNesting = lua.MaxValues

type settings struct {
	sparseConvert, sparseRatio, sparseSafe int
	encodeDepth, decodeDepth               int
	precision, keepBuffer                  int
	encodeInvalid, decodeInvalid           int
}

func defaults() settings {
	return settings{
		sparseRatio: 2, sparseSafe: 10, encodeDepth: 1000, decodeDepth: 1000,
		precision: 14, keepBuffer: on, decodeInvalid: on,
	}
}

// New returns the library, and a function that restores its default settings.
func New(s *lua.State) (library *lua.Table, reset func()) {
	c := new(defaults())
	t := s.NewTable(0, 0).Register([]lua.Export{
		{Name: "encode", Func: c.encode},
		{Name: "decode", Func: c.decode},
		{Name: "encode_sparse_array", Func: c.sparseArray},
		{Name: "encode_max_depth", Func: integerSetting(&c.encodeDepth, math.MaxInt32)},
		{Name: "decode_max_depth", Func: integerSetting(&c.decodeDepth, math.MaxInt32)},
		{Name: "encode_number_precision", Func: integerSetting(&c.precision, 14)},
		{Name: "encode_keep_buffer", Func: switchSetting(&c.keepBuffer, on)},
		{Name: "encode_invalid_numbers", Func: switchSetting(&c.encodeInvalid, asNull)},
		{Name: "decode_invalid_numbers", Func: switchSetting(&c.decodeInvalid, on)},
		{Name: "new", Func: func(s *lua.State) int {
			t, _ := New(s)
			return s.Return(t.Value())
		}},
	})
	t.SetField("null", lua.Null())
	t.SetField("_NAME", lua.String("cjson"))
	t.SetField("_VERSION", lua.String("2.1.0"))
	return t, func() { *c = defaults() }
}

func atMost(s *lua.State, n int) { s.Require(s.Top() <= n, n+1, "found too many arguments") }

func (c *settings) sparseArray(s *lua.State) int {
	atMost(s, 3)
	return s.Return(setSwitch(s, &c.sparseConvert, on),
		setInteger(s, 2, &c.sparseRatio, 0, math.MaxInt32), setInteger(s, 3, &c.sparseSafe, 0, math.MaxInt32))
}

func integerSetting(setting *int, highest int) lua.Native {
	return func(s *lua.State) int {
		atMost(s, 1)
		return s.Return(setInteger(s, 1, setting, 1, highest))
	}
}

func switchSetting(setting *int, highest int) lua.Native {
	return func(s *lua.State) int {
		atMost(s, 1)
		return s.Return(setSwitch(s, setting, highest))
	}
}

func setInteger(s *lua.State, arg int, setting *int, lowest, highest int) lua.Value {
	n := s.OptionalInt(arg, *setting)
	if n < lowest || n > highest {
		s.ArgError(1, fmt.Sprintf("expected integer between %d and %d", lowest, highest))
	}
	*setting = n
	return lua.Int(n)
}

func setSwitch(s *lua.State, setting *int, highest int) lua.Value {
	if v := s.Arg(1); !v.IsNil() {
		var name string
		switch {
		case v.Kind() != lua.KindBool:
			name = s.StringArg(1)
		case v.Truthy():
			name = "on"
		default:
			name = "off"
		}
		n := slices.Index([]string{"off", "on", "null"}[:highest+1], name)
		s.Require(n >= 0, 1, "invalid option '"+name+"'")
		*setting = n
	}
	if *setting == asNull {
		return lua.String("null")
	}
	return lua.Bool(*setting == on)
}
