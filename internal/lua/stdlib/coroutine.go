package stdlib

import "github.com/copsedb/copse/internal/lua"

func coroutineLibrary(s *lua.State) *lua.Table {
	return s.NewLibrary([]lua.Export{
		{Name: "create", Func: func(s *lua.State) int { return s.Return(newCoroutine(s).Value()) }},
		{Name: "resume", Func: resume},
		{Name: "running", Func: func(s *lua.State) int { return s.Return(s.Running()) }},
		{Name: "status", Func: func(s *lua.State) int { return s.Return(lua.String(s.Status(coroutineArg(s)))) }},
		{Name: "wrap", Func: wrap},
		{Name: "yield", Func: (*lua.State).Yield},
	})
}

func newCoroutine(s *lua.State) *lua.Coroutine {
	body := s.Arg(1)
	s.Require(body.Kind() == lua.KindFunction && !body.IsNative(), 1, "Lua function expected")
	return s.NewCoroutine(body)
}

func coroutineArg(s *lua.State) *lua.Coroutine {
	co := s.Arg(1).Coroutine()
	s.Require(co != nil, 1, "coroutine expected")
	return co
}

func resume(s *lua.State) int {
	n, ok := s.Resume(coroutineArg(s), s.Top()-1)
	s.SetArg(s.Top()-n, lua.Bool(ok))
	return n + 1
}

func wrap(s *lua.State) int {
	co := newCoroutine(s)
	return s.Return(s.NewNative(func(s *lua.State) int {
		n, ok := s.Resume(co, s.Top())
		if !ok {
			problem := s.Pop()
			if text, ok := problem.Text(); ok {
				s.Errorf("%s", text)
			}
			s.Raise(problem)
		}
		return n
	}, co.Value()))
}
