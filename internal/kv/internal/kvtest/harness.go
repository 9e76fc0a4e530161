// Package kvtest runs commands against a store and checks, on the way, what
// replication needs of every command.
package kvtest

import (
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/statemachine"
)

// T is the part of testing.T and rapid.T that a Harness needs.
type T interface {
	Helper()
	Fatalf(format string, args ...any)
}

// Harness holds a store, and a twin that is loaded from a snapshot every few
// commands. It fails the test if the two differ in a reply, a version or their
// state, or if a command disturbs a snapshot that is being read out.
type Harness struct {
	Now   int64
	DB    int
	RESP3 bool

	// Store and Index are for looking at: change them through the Harness.
	Store *kv.Store
	Index uint64

	// Version is what the last command depends on, if it ran as a read, and
	// otherwise its index.
	Version uint64

	t        T
	newStore func() *kv.Store
	twin     *kv.Store
	random   *rand.Rand

	capture  statemachine.State
	want     []string
	captured []string
}

// New returns a harness on stores from newStore, which is usually kv.New.
func New(t T, newStore func() *kv.Store) *Harness {
	return &Harness{Now: 1_000_000, Store: newStore(), t: t, newStore: newStore, twin: newStore(),
		random: rand.New(rand.NewPCG(1, 2))}
}

// Op encodes a command.
func Op(db int, resp3 bool, args ...string) []byte {
	raw := make([][]byte, len(args))
	for i, arg := range args {
		raw[i] = []byte(arg)
	}
	return kv.AppendOp(nil, db, resp3, raw)
}

// Do runs a command as a server would, and returns its reply as RESP.
func (h *Harness) Do(args ...string) string {
	h.t.Helper()
	op := Op(h.DB, h.RESP3, args...)
	call, twinCall := h.call(), h.call()
	readable := h.Store.Readable(call, op)
	version, ok := h.Store.Read(call, op)
	if twinVersion, twinOK := h.twin.Read(twinCall, op); version != twinVersion {
		h.t.Fatalf("%q: version %d (%v), but %d (%v) on the twin", args, version, ok, twinVersion, twinOK)
	}
	if readable && !ok {
		h.t.Fatalf("%q is Readable but Read refuses it: does its row name all its keys?", args)
	}
	// Reads are applied too: only then do both stores draw the same random numbers.
	applied := h.Apply(op)
	if !ok {
		h.Version = h.Index
		return applied
	}
	h.Version = version
	return string(call.Reply)
}

// Script runs lines of the form "set k v => +OK". A reply is written as RESP
// with spaces for line ends, and "" is the empty argument.
func (h *Harness) Script(script string) {
	h.t.Helper()
	for line := range strings.Lines(strings.TrimSpace(script)) {
		request, want, _ := strings.Cut(line, "=>")
		args := strings.Fields(request)
		for i := range args {
			if args[i] == `""` {
				args[i] = ""
			}
		}
		if got := h.Do(args...); !slices.Equal(strings.Fields(got), strings.Fields(want)) {
			h.t.Fatalf("%q: got %q, want %q", args, got, strings.TrimSpace(want))
		}
	}
	h.Check()
}

// Apply runs an operation as the next entry.
func (h *Harness) Apply(op []byte) string {
	h.t.Helper()
	if h.capture == nil {
		h.startCapture()
	}
	h.Index++
	call, twinCall := h.call(), h.call()
	entry := h.Store.Prepare(call, nil, op)
	h.Store.Apply(call, entry)
	h.twin.Apply(twinCall, entry)
	if string(call.Reply) != string(twinCall.Reply) {
		h.t.Fatalf("%q: reply %.200q, but %.200q on the twin", op, call.Reply, twinCall.Reply)
	}
	h.capture.Next(1<<h.random.IntN(8), h.collect)
	if h.random.IntN(8) == 0 {
		h.Check()
	}
	return string(call.Reply)
}

// Tick applies what the store asks for, and reports whether it asked.
func (h *Harness) Tick() bool {
	h.t.Helper()
	op := h.Store.Tick(h.call(), nil)
	if len(op) > 0 {
		h.Apply(op)
	}
	return len(op) > 0
}

// Check finishes the checks under way. Call it at the end of a test.
func (h *Harness) Check() {
	h.t.Helper()
	if h.capture == nil {
		return
	}
	for h.capture.Next(1<<20, h.collect) {
	}
	h.capture.Close()
	h.capture = nil
	if !SameRecords(h.captured, h.want) {
		h.t.Fatalf("a snapshot read during writes is not the state at its capture:\n got %.80q\nwant %.80q", h.captured, h.want)
	}
	h.load(h.captured) // in this order, with its records interleaved
	if !SameRecords(Records(h.Store), Records(h.twin)) {
		h.t.Fatalf("a loaded store has drifted from the original")
	}
}

func (h *Harness) startCapture() {
	h.t.Helper()
	h.want, h.captured = Records(h.Store), nil
	h.twin = h.load(h.want)
	h.capture = h.Store.GetState()
}

func (h *Harness) load(records []string) *kv.Store {
	h.t.Helper()
	s := h.newStore()
	if err := Load(s, records); err != nil {
		h.t.Fatalf("loading a snapshot: %v", err)
	}
	return s
}

func (h *Harness) collect(record []byte) { h.captured = append(h.captured, string(record)) }

func (h *Harness) call() *statemachine.Call {
	return &statemachine.Call{Index: h.Index, UnixMilli: h.Now}
}

// Records reads out the whole state of a store that has no State open.
func Records(s *kv.Store) []string {
	var records []string
	state := s.GetState()
	defer state.Close()
	for state.Next(1<<20, func(record []byte) { records = append(records, string(record)) }) {
	}
	return records
}

// Load gives a store its state, through one buffer as a real caller does.
func Load(s *kv.Store, records []string) error {
	return s.SetState(&statemachine.Call{}, func(yield func([]byte) bool) {
		var buf []byte
		for _, record := range records {
			if buf = append(buf[:0], record...); !yield(buf) {
				return
			}
		}
	})
}

// SameRecords reports whether two states are equal, in whatever order.
func SameRecords(a, b []string) bool {
	return slices.Equal(slices.Sorted(slices.Values(a)), slices.Sorted(slices.Values(b)))
}
