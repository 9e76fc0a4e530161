package list

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
)

// Each of these replies with the error when it reports false.

func parseEnd(c *handler.Context, arg []byte) (end, bool) {
	switch {
	case command.Is(arg, "left"):
		return left, true
	case command.Is(arg, "right"):
		return right, true
	}
	c.Error(command.ErrSyntax)
	return left, false
}

func parseAtLeast(c *handler.Context, arg []byte, least int64, problem string) (int, bool) {
	n, ok := command.ParseInt(arg)
	if !ok || n < least {
		c.Error(problem)
		return 0, false
	}
	return int(n), true
}

// checkTimeout only vets a timeout. A blocking command tries once here, and the
// front end does the waiting.
func checkTimeout(c *handler.Context, arg []byte) bool {
	_, problem := command.ParseTimeout(arg)
	if problem != "" {
		c.Error(problem)
	}
	return problem == ""
}

// span is a range of indexes with both ends included. Negative ones count from
// the right.
type span struct{ first, last int64 }

func parseSpan(c *handler.Context, first, last []byte) (s span, ok bool) {
	if s.first, ok = c.ParseInt(first); ok {
		s.last, ok = c.ParseInt(last)
	}
	return s, ok
}

// within returns the part of the span that a list of that length has.
func (s span) within(length int) (first, count int) {
	from, to := max(fromLeft(s.first, length), 0), min(fromLeft(s.last, length), length-1)
	if from > to {
		return 0, 0
	}
	return from, to - from + 1
}

func fromLeft(index int64, length int) int {
	if index < 0 {
		return int(index) + length
	}
	return int(index)
}
