package glob

import (
	"strings"
	"testing"
)

func TestMatch(t *testing.T) {
	for _, c := range []struct {
		pattern, s string
		want       bool
	}{
		{"", "", true}, {"*", "", true}, {"**", "", false}, {"?", "", false}, {"", "a", false},
		{"a*", "a", true}, {"*b*d", "abcbd", true}, {"*b*d", "abcde", false}, {"a?c", "abc", true},
		{"[a-c]", "b", true}, {"[c-a]", "b", true}, {"[^a-c]", "b", false}, {"[^a-c]", "d", true},
		{`[\]]`, "]", true}, {"[]", "]", false}, {"[ab", "b", true}, {"[", "[", false}, {"[^", "x", true},
		{`\*`, "*", true}, {`\*`, "a", false}, {`a\`, `a\`, true}, {"A", "a", false},
	} {
		if got := Match(c.pattern, []byte(c.s)); got != c.want {
			t.Errorf("Match(%q, %q) = %v", c.pattern, c.s, got)
		}
	}
	if !MatchFold("MAX[L-N]em*", "maxmEmory") {
		t.Error("MatchFold minds the case")
	}
}

// A matcher that retries every star would not finish this.
func TestManyStars(t *testing.T) {
	if Match(strings.Repeat("a*", 500)+"b", strings.Repeat("a", 5000)) {
		t.Error("matched")
	}
}
