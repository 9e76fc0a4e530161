package command_test

import (
	"bytes"
	"testing"

	"github.com/copsedb/copse/internal/command"
)

func TestStreamReadFindsTimeoutKeysAndIDs(t *testing.T) {
	args := bytes.Fields([]byte("xreadgroup GROUP streams block Block 50 NOACK count -1 STREAMS a streams > 0"))
	r, problem := command.ParseStreamRead(args, true)
	if problem != "" || !r.Blocks || r.Timeout != 50 || r.Count != 0 || !r.NoAck ||
		string(r.Consumer) != "block" || r.Streams != 2 || r.FirstKey != 10 || r.FirstID != 12 {
		t.Errorf("parsed %+v, %q", r, problem)
	}
	if keys := command.FindStreamKeys(command.RO)(nil, args); len(keys) != 2 || keys[0].Index != 10 || keys[1].Index != 11 {
		t.Errorf("keys %v", keys)
	}
}

func TestResolveReplacesIDsOnlyWhenEmptyHanded(t *testing.T) {
	args := bytes.Fields([]byte("xread streams a b $ 7"))
	r, _ := command.ParseStreamRead(args, false)
	if r.Resolve(args, []byte("*1\r\n")) || r.Resolve(args, []byte("-ERR no\r\n")) {
		t.Error("a reply for the client was taken for ids")
	}
	answer := []byte("+5-1 7-0\r\n")
	empty := r.Resolve(args, answer)
	clear(answer)
	if got := string(bytes.Join(args, []byte(" "))); !empty || got != "xread streams a b 5-1 7-0" {
		t.Errorf("resolved to %q (%v)", got, empty)
	}
}
