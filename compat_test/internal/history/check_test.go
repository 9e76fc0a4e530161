package history

import (
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
)

type errorReply string

func (e errorReply) Error() string { return string(e) }
func (errorReply) RedisError()     {}

func done(op Op, value string) record { return record{Op: op, Result: Result{Value: value}} }

func failed(op Op, err error) record {
	cmd := new(redis.Cmd)
	cmd.SetErr(err)
	return record{Op: op, Result: resultOf(cmd)}
}

func TestVerdicts(t *testing.T) {
	get, incr := Op{Kind: Get}, Op{Kind: Incr}
	set := func(value string) Op { return Op{Kind: Set, Value: value} }
	swap := func(old, value string) Op { return Op{Kind: SetIf, Old: old, Value: value} }
	down, loading, uncertain := errorReply("CLUSTERDOWN x"), errorReply("LOADING x"), errorReply("UNCERTAIN x")
	const illegal = "not linearizable"
	for _, c := range []struct {
		name, want string
		pipelined  bool
		records    []record
	}{
		{"in order", "", false, []record{done(swap("", "a"), ""), done(swap("b", "c"), "a"), done(get, "a")}},
		{"stale read", illegal, false, []record{done(set("a"), "OK"), done(set("b"), "OK"), done(get, "a")}},
		{"two winners", illegal, false, []record{done(swap("", "a"), ""), done(swap("", "b"), "")}},
		{"lost INCR", illegal, false, []record{done(incr, "1"), done(incr, "1")}},
		{"doubled INCR", illegal, false, []record{failed(incr, io.EOF), done(get, "2")}},
		{"late INCR", "", false, []record{failed(incr, uncertain), done(incr, "1"), done(get, "2")}},
		{"INCR seen before it is sent", illegal, false, []record{done(get, "1"), failed(incr, io.EOF)}},
		{"late SET", "", false, []record{failed(set("a"), io.EOF), done(set("b"), "OK"), done(get, "a")}},
		{"SET applied twice", illegal, false, []record{failed(set("a"), io.EOF), done(get, "a"), done(set("b"), "OK"), done(get, "a")}},
		{"chain of unknowns", "", false, []record{failed(set("a"), io.EOF), failed(swap("a", "b"), uncertain), done(get, "b")}},
		{"refused SET applied", illegal, false, []record{failed(set("a"), down), done(get, "a")}},
		{"refused INCR applied", illegal, false, []record{failed(incr, loading), done(get, "1")}},
		{"other error", "unexpected error", false, []record{failed(get, errorReply("ERR x"))}},
		{"reordered pipeline", "out of order", true, []record{done(incr, "2"), done(incr, "1")}},
		{"read sees a later write", "out of order", true, []record{done(get, "1"), done(incr, "1")}},
		{"read behind a refusal", "behind a refusal", true, []record{failed(get, down), done(get, "")}},
		{"write behind a refusal", "behind a refusal", true, []record{failed(incr, down), done(incr, "1")}},
	} {
		h := New()
		if c.pipelined {
			h.add(c.records...)
		} else {
			for i, r := range c.records {
				r.sent, r.answered = time.Duration(2*i), time.Duration(2*i+1)
				h.add(r)
			}
		}
		if err := h.Check(0); (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", c.name, err, c.want)
		}
	}
}

func TestTooLittleTrafficFails(t *testing.T) {
	h := New()
	h.add(done(Op{Kind: Get}, ""), failed(Op{Kind: Incr}, errors.New("timeout")))
	if err := h.Check(1); err == nil || !strings.Contains(err.Error(), "too little traffic") {
		t.Errorf("a history without an answered write gave %v", err)
	}
}
