package script

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/copsedb/copse/compat_test/internal/wire"
)

// pattern reports whether a reply is the expected one.
type pattern func(v wire.Value, m *matching) bool

// matching is what a pattern depends on beside the reply.
type matching struct {
	nilIsNull bool // a RESP2 expectation is standing in for RESP3
	captured  map[string]string
}

// scanner splits the rest of a line into words.
type scanner struct{ rest string }

func (s *scanner) done() bool {
	s.rest = strings.TrimLeft(s.rest, " \t")
	return s.rest == ""
}

func (s *scanner) take(prefix string) (ok bool) {
	s.rest, ok = strings.CutPrefix(s.rest, prefix)
	return ok
}

func (s *scanner) word(stops string) string {
	end := strings.IndexAny(s.rest, stops)
	if end < 0 {
		end = len(s.rest)
	}
	word := s.rest[:end]
	s.rest = s.rest[end:]
	return word
}

func (s *scanner) atQuote() bool { return s.rest != "" && (s.rest[0] == '"' || s.rest[0] == '`') }

func (s *scanner) quoted() (string, error) {
	literal, err := strconv.QuotedPrefix(s.rest)
	if err != nil {
		return "", fmt.Errorf("bad string at %s", s.rest)
	}
	s.take(literal)
	text, err := strconv.Unquote(literal)
	if err != nil || !s.take("*") {
		return text, err
	}
	count, err := strconv.ParseUint(s.word(" ]"), 10, 30)
	return strings.Repeat(text, int(count)), err
}

func parsePattern(text string) (pattern, error) {
	if len(text) > 1 && text[0] == '-' && text[1] >= 'A' && text[1] <= 'Z' {
		return exactly(wire.Error, text[1:]), nil
	}
	s := &scanner{text}
	p, err := s.pattern()
	if err == nil && !s.done() {
		err = fmt.Errorf("unexpected %s", s.rest)
	}
	return p, err
}

func exactly(kind wire.Kind, text string) pattern {
	return func(v wire.Value, m *matching) bool {
		if m.nilIsNull && (kind == wire.Nil || kind == wire.NilArray) {
			return v.Kind == wire.Null
		}
		return v.Kind == kind && v.Text == text
	}
}

func (s *scanner) pattern() (pattern, error) {
	if s.done() {
		return nil, errors.New("a reply is missing or cut short")
	}
	kind := wire.Kind(s.rest[0])
	switch {
	case s.take("["):
		return s.aggregate(wire.Array)
	case kind.Aggregate() && s.take(string(kind)+"["):
		return s.aggregate(kind)
	case s.take("/"):
		return s.regexp()
	case s.atQuote():
		text, err := s.quoted()
		return exactly(wire.Bulk, text), err
	case s.take(`-"`):
		s.rest = `"` + s.rest
		text, err := s.quoted()
		return exactly(wire.Error, text), err
	case strings.IndexByte("+,#(=!", s.rest[0]) < 0:
		return wordPattern(s.word(" ]"))
	}
	if s.rest = s.rest[1:]; s.atQuote() {
		text, err := s.quoted()
		return exactly(kind, text), err
	}
	return exactly(kind, s.word(" ]")), nil
}

func (s *scanner) aggregate(kind wire.Kind) (pattern, error) {
	var items []pattern
	var open bool
	for s.done(); !s.take("]"); s.done() {
		if open = s.take("...]"); open {
			break
		}
		item, err := s.pattern()
		if err != nil {
			return nil, err
		}
		items = append(items, item)
	}
	return func(v wire.Value, m *matching) bool {
		got := v.Items
		if open {
			got = got[:min(len(got), len(items))]
		}
		return v.Kind == kind && slices.EqualFunc(items, got, func(p pattern, item wire.Value) bool { return p(item, m) })
	}, nil
}

func (s *scanner) regexp() (pattern, error) {
	source := s.word("/")
	for strings.HasSuffix(source, `\`) && s.take("/") {
		source += "/" + s.word("/")
	}
	if !s.take("/") {
		return nil, fmt.Errorf("/%s has no closing slash", source)
	}
	re, err := regexp.Compile(source)
	return func(v wire.Value, _ *matching) bool { return v.Text != "" && re.MatchString(v.Text) }, err
}

func wordPattern(word string) (pattern, error) {
	for _, kind := range []wire.Kind{wire.Nil, wire.NilArray, wire.Null, wire.Closed} {
		if word == (wire.Value{Kind: kind}).Scalar() {
			return exactly(kind, ""), nil
		}
	}
	switch {
	case word == "<any>":
		return func(v wire.Value, _ *matching) bool { return v.Kind != wire.Error && v.Kind != wire.Closed }, nil
	case word == "<int>" || word == "<bulk>" || word == "<double>":
		return func(v wire.Value, _ *matching) bool { return shape(v) == word }, nil
	case isVariable(word):
		return capture(word), nil
	}
	from, to, isRange := strings.Cut(word, "..")
	low, err := strconv.ParseInt(from, 10, 64)
	if err == nil && !isRange {
		return exactly(wire.Int, word), nil
	}
	high, highErr := strconv.ParseInt(to, 10, 64)
	if err != nil || highErr != nil {
		return nil, fmt.Errorf("%q is no reply or pattern", word)
	}
	return func(v wire.Value, _ *matching) bool { return v.Kind == wire.Int && low <= v.Int() && v.Int() <= high }, nil
}

func isVariable(word string) bool {
	return len(word) > 1 && word[0] == '$' && word[1] >= 'a' && word[1] <= 'z'
}

func capture(name string) pattern {
	return func(v wire.Value, m *matching) bool {
		if v.Kind != wire.Int && v.Kind != wire.Bulk && v.Kind != wire.Simple && v.Kind != wire.Double {
			return false
		}
		if earlier, ok := m.captured[name]; ok {
			return v.Text == earlier
		}
		m.captured[name] = v.Text
		return true
	}
}

// shape writes a scalar with its content left out.
func shape(v wire.Value) string {
	switch v.Kind {
	case wire.Int:
		return "<int>"
	case wire.Bulk:
		return "<bulk>"
	case wire.Double:
		return "<double>"
	}
	return v.Scalar()
}

// sortItems sorts the aggregates at a depth, in groups of stride items.
func sortItems(v wire.Value, depth, stride int) {
	if depth > 0 {
		for _, item := range v.Items {
			sortItems(item, depth-1, stride)
		}
		return
	}
	if v.Kind == wire.Map {
		stride = 2
	} else if len(v.Items) > 0 && v.Items[0].Kind.Aggregate() {
		stride = 1 // RESP3 nests the pairs that RESP2 lays flat
	}
	groups := slices.Collect(slices.Chunk(v.Items, stride))
	slices.SortFunc(groups, func(a, b []wire.Value) int { return strings.Compare(fmt.Sprint(a), fmt.Sprint(b)) })
	copy(v.Items, slices.Concat(groups...))
}
