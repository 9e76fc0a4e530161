package differential

import (
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/wire"
)

// Only the last COUNT says how far a scan goes, and a spoiled command may have
// its number elsewhere.
func TestJudgeKnowsAWholeScan(t *testing.T) {
	page := func(cursor string) wire.Value {
		return wire.Value{Kind: wire.Array, Items: []wire.Value{{Kind: wire.Bulk, Text: cursor}, {Kind: wire.Array}}}
	}
	for line, want := range map[string]verdict{
		"SSCAN k 0 MATCH 100000":                  same,
		"SSCAN k 0 COUNT 100000 COUNT 1":          same,
		"SSCAN 100000 0":                          same,
		"SSCAN k 0 MATCH * COUNT 100000":          different,
		"SCAN 0 MATCH * COUNT 100000 TYPE STREAM": different,
	} {
		if got := new(judge).compare(strings.Fields(line), page("1"), page("0")); got != want {
			t.Errorf("%s: verdict %d, want %d", line, got, want)
		}
	}
}

func TestJudgeLetsOnlyAHugeTimeoutBeRefused(t *testing.T) {
	ran, refused := wire.Value{Kind: wire.NilArray}, wire.Value{Kind: wire.Error, Text: "ERR timeout is out of range"}
	for line, want := range map[string]verdict{
		"BLMPOP 9223372036854775 1 k RIGHT": parted,
		"BLMPOP 4294967296 1 k RIGHT":       different,
	} {
		if got := new(judge).compare(strings.Fields(line), ran, refused); got != want {
			t.Errorf("%s: verdict %d, want %d", line, got, want)
		}
	}
}
