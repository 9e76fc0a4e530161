package history

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/redis/go-redis/v9"
)

// searchLimit bounds the search for one key. Running out of it is a failure.
const searchLimit = 2 * time.Minute

// Check fails unless the history is linearizable and has at least so many
// answered reads and as many answered writes: silence proves nothing.
func (h *History) Check(least int) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	errs := slices.Clone(h.breaches)
	if min(h.counts.Reads, h.counts.Writes) < least {
		errs = append(errs, fmt.Errorf("too little traffic: %+v, want %d reads and %[2]d writes", h.counts, least))
	}
	byKey := map[string][]record{}
	for _, r := range h.records {
		byKey[r.Key] = append(byKey[r.Key], r)
	}
	for _, key := range slices.Sorted(maps.Keys(byKey)) {
		if err := checkKey(byKey[key]); err != nil {
			return errors.Join(append(errs, fmt.Errorf("key %s: %w", key, err))...)
		}
	}
	return errors.Join(errs...)
}

// checkBatch covers what Porcupine cannot, to which a pipeline is concurrent.
func checkBatch(batch []record) error {
	refused := false
	counters := map[string]int{}
	for _, r := range batch {
		_, replied := errors.AsType[redis.Error](r.Err)
		switch {
		case r.Outcome == Unknown && replied && !strings.Contains(r.Err.Error(), "UNCERTAIN "):
			return fmt.Errorf("unexpected error reply: %v", r)
		case r.Outcome == Done && refused:
			return fmt.Errorf("a command ran behind a refusal: %v", batch)
		case r.Outcome == Done && slices.ContainsFunc(batch, func(o record) bool { return o.Key == r.Key && o.Kind == Incr }):
			n, _ := strconv.Atoi(r.Result.Value) // the model rejects what is no number
			if n < counters[r.Key] || n == counters[r.Key] && r.Kind == Incr {
				return fmt.Errorf("a pipeline ran out of order: %v", batch)
			}
			counters[r.Key] = n
		}
		refused = refused || r.Outcome == Refused
	}
	return nil
}

func checkKey(records []record) error {
	has := func(kind Kind) bool {
		return slices.ContainsFunc(records, func(r record) bool { return r.Kind == kind })
	}
	model := modelOf(stepRegister)
	if has(Incr) {
		if has(Set) || has(SetIf) {
			return errors.New("it is used both as a counter and as a register")
		}
		model = modelOf(stepCounter)
	}
	ops := operations(records)
	switch porcupine.CheckOperationsTimeout(model, ops, searchLimit) {
	case porcupine.Ok:
		return nil
	case porcupine.Illegal:
		return fmt.Errorf("not linearizable%s", explain(model, ops))
	}
	return fmt.Errorf("no verdict on %d operations after %v", len(ops), searchLimit)
}

// operations leaves out what cannot matter, since each open-ended operation
// doubles the search.
func operations(records []record) (ops []porcupine.Operation) {
	mentioned := map[string]bool{}
	for _, r := range records {
		mentioned[r.Result.Value], mentioned[r.Old] = true, true
	}
	for _, r := range records {
		op := porcupine.Operation{ClientId: r.client, Input: r, Call: int64(r.sent), Return: int64(r.answered)}
		switch {
		case r.Outcome == Done:
		case r.Outcome == Refused || r.Kind == Get:
			continue
		case r.Kind == Incr:
			op.Return = op.Call // see counter.spare
		case mentioned[r.Op.Value]:
			op.Return = math.MaxInt64
		default:
			continue // nobody saw its value, so it may as well not have run
		}
		ops = append(ops, op)
	}
	return ops
}

func modelOf[S comparable](step func(S, record) (bool, S)) porcupine.Model {
	return porcupine.Model{
		Init: func() any { return *new(S) },
		Step: func(state, input, _ any) (bool, any) { return step(state.(S), input.(record)) },
	}
}

func stepRegister(value string, r record) (bool, string) {
	ok := r.Kind == Set || r.Outcome == Unknown || r.Result.Value == value
	if r.Kind == Set || r.Kind == SetIf && r.Old == value {
		return ok, r.Op.Value
	}
	return ok, value
}

type counter struct {
	value int
	// spare counts the INCRs of unknown outcome that were sent and have not yet
	// shown. They are all alike, so there is no need to search which one did.
	spare int
}

func stepCounter(c counter, r record) (bool, counter) {
	if r.Outcome == Unknown {
		return true, counter{c.value, c.spare + 1}
	}
	n, err := strconv.Atoi(cmp.Or(r.Result.Value, "0"))
	unseen := n - c.value
	if r.Kind == Incr {
		unseen--
	}
	return err == nil && unseen >= 0 && unseen <= c.spare, counter{n, c.spare - unseen}
}

// explain shows the end of the longest valid order, and what could not follow it.
func explain(model porcupine.Model, ops []porcupine.Operation) string {
	const shown = 12
	var longest []int
	_, info := porcupine.CheckOperationsVerbose(model, ops, searchLimit)
	for _, order := range slices.Concat(info.PartialLinearizations()...) {
		if len(order) > len(longest) {
			longest = order
		}
	}
	var rest []int
	for i := range ops {
		if !slices.Contains(longest, i) {
			rest = append(rest, i)
		}
	}
	slices.SortFunc(rest, func(a, b int) int { return cmp.Compare(ops[a].Return, ops[b].Return) })
	list := func(indexes []int) (text string) {
		for _, i := range indexes {
			r := ops[i].Input.(record)
			text += fmt.Sprintf("\n  %.6fs to %.6fs, client %d: %v", r.sent.Seconds(), r.answered.Seconds(), r.client, r)
		}
		return text
	}
	return "; the longest valid order ends with" + list(longest[max(0, len(longest)-shown):]) +
		"\nand cannot go on to" + list(rest[:min(shown, len(rest))])
}
