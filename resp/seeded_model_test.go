package resp

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
)

const (
	modelDatabases = 2
	nilReply       = "*-1"
)

// meaning is what the model makes of a command.
type meaning uint8

const (
	onlyReplies meaning = iota
	selects
	readsLength
	watchesGuard
	opens
	queues
	drops
	runsUnit     // a write outside MULTI, or an EXEC
	changesGuard // another client's write, which has no reply here
)

// unit is writes that must be applied together, and at most once.
type unit struct {
	list        string
	tokens      []string
	transaction bool
	guards      []string // the keys that its client has watched for it
}

func (w *unit) push(i int) []string { return []string{"rpush", w.list, w.tokens[i]} }

// exchange is a command and its reply.
type exchange struct {
	args []string
	role meaning
	unit *unit
	key  string
	db   int
	want string // the reply if it succeeds, where that is fixed

	offset int // of its first byte in the connection's input
	reply  string
	fed    int // how much input had arrived when the reply left
}

func (e *exchange) String() string {
	if e.role == changesGuard {
		return "another client changes " + e.key
	}
	return fmt.Sprintf("%s (at byte %d) -> %.50s (at byte %d)", strings.Join(e.args, " "), e.offset, e.reply, e.fed)
}

func (e *exchange) failed() bool     { return strings.HasPrefix(e.reply, "-") }
func (e *exchange) uncertain() bool  { return e.reply == "-"+errUncertain }
func (e *exchange) unselected() bool { return strings.HasPrefix(e.reply, "-ERR SELECT was refused") }
func (e *exchange) aborted() bool    { return strings.HasPrefix(e.reply, "-EXECABORT ") }

func (e *exchange) refused() bool {
	return e.failed() && slices.Contains([]string{errClusterDown, errLoading, errDiskFull, errBusy}, e.reply[1:])
}

// coverage counts the situations that a run has met.
type coverage struct {
	refusals, uncertain       int
	committed, guardedCommits int // transactions
	lateEnds                  int // transactions whose EXEC came after their refusal had been sent
	brokenGuards              int // EXECs that a changed key stopped
	refusedGuards             int // EXECs that a refused WATCH stopped
	refusedSelects            int // commands that a refused SELECT stopped
	repeats                   int // stored replies of ONCE
}

// require fails a run that has been too easy.
func (c coverage) require(t *testing.T, least coverage) {
	t.Helper()
	got, want := reflect.ValueOf(c), reflect.ValueOf(least)
	for i := range got.NumField() {
		if got.Field(i).Int() < want.Field(i).Int() {
			t.Errorf("the run had %d %s, and needs %d", got.Field(i).Int(), got.Type().Field(i).Name, want.Field(i).Int())
		}
	}
}

type listID struct {
	db  int
	key string
}

type guardState uint8

const (
	guardRefused guardState = iota
	guardHolds
	guardBroken
)

// model replays one connection's commands in order. The final lists tell it which
// writes were applied, and it checks that the replies said the same.
type model struct {
	lists   map[listID][]string
	lengths map[listID]int   // how much of each list is accounted for
	applied map[*unit]string // the reply that each earned
	guards  map[string]guardState

	db, askedDB  int
	refusedUpTo  int  // input before this was sent with no knowledge of a refusal
	blockFailed  bool // a command of the open transaction got an error
	blockRefusal int  // how much input had arrived when the open transaction was refused, or 0

	coverage   *coverage
	violations []string
}

// checkHistory returns every way in which a conversation broke a promise.
func checkHistory(history []*exchange, lists map[listID][]string, total *coverage) []string {
	m := model{
		lists: lists, lengths: map[listID]int{}, applied: map[*unit]string{}, guards: map[string]guardState{}, coverage: total,
	}
	for i, e := range history {
		if violation := m.step(e); violation != "" {
			m.violations = append(m.violations, fmt.Sprintf("%s: command %d, %v", violation, i, e))
		}
		m.noteReply(e)
	}
	for id, list := range lists {
		if rest := list[m.lengths[id]:]; len(rest) > 0 {
			m.violations = append(m.violations,
				fmt.Sprintf("%v holds %s, which was refused, doubled, out of order, unguarded or split from its transaction", id, rest[0]))
		}
	}
	return m.violations
}

func (m *model) noteReply(e *exchange) {
	switch {
	case e.refused():
		m.coverage.refusals++
		m.refusedUpTo = e.fed
	case e.uncertain():
		m.coverage.uncertain++
	case e.unselected():
		m.coverage.refusedSelects++
	}
	if e.role == queues && e.failed() && !m.blockFailed {
		if m.blockFailed = true; e.refused() {
			m.blockRefusal = e.fed
		}
	}
}

func (m *model) step(e *exchange) (violation string) {
	switch e.role {
	case selects:
		if m.askedDB = e.db; !e.failed() {
			m.db = e.db
		}
	case watchesGuard:
		if m.guards[e.key] = guardHolds; e.failed() {
			m.guards[e.key] = guardRefused
		}
	case changesGuard:
		if m.guards[e.key] == guardHolds {
			m.guards[e.key] = guardBroken
		}
		return ""
	case opens:
		m.blockFailed, m.blockRefusal = false, 0
		if e.offset < m.refusedUpTo {
			m.blockRefusal = m.refusedUpTo
		}
	case readsLength:
		e.want = fmt.Sprint(":", m.lengths[listID{m.db, e.key}])
	case runsUnit:
		if violation = m.runUnit(e); violation != "" {
			return violation
		}
	}
	return m.checkReply(e)
}

func (m *model) checkReply(e *exchange) (violation string) {
	usesData := e.role == runsUnit || e.role == readsLength || e.role == watchesGuard
	switch {
	case usesData && e.offset < m.refusedUpTo && (!e.failed() || e.uncertain()):
		return "a command ran behind a refusal"
	case e.role == queues && strings.HasPrefix(e.reply, ":"):
		return "part of a transaction ran by itself"
	case (e.role == opens || e.role == drops) && e.failed():
		return "MULTI or DISCARD failed"
	case e.refused(), e.aborted() && e.role == runsUnit && e.unit.transaction:
	case e.uncertain() && usesData: // a read gets it too, ahead of an uncertain write
	case e.unselected() && m.db != m.askedDB:
	case e.reply != e.want:
		return fmt.Sprintf("the reply should be %q", e.want)
	}
	return ""
}

// runUnit settles whether this attempt applied its unit, and what it should answer.
func (m *model) runUnit(e *exchange) (violation string) {
	w := e.unit
	if w.transaction && m.blockRefusal > 0 && e.offset >= m.blockRefusal {
		m.coverage.lateEnds++
	}
	if e.failed() && !e.uncertain() {
		return ""
	}
	if w.transaction && m.blockFailed {
		return "an aborted transaction was submitted"
	}
	if reply, ran := m.applied[w]; ran {
		m.coverage.repeats++
		e.want = reply
		return ""
	}
	id, guard := listID{m.askedDB, w.list}, m.guardOf(w)
	rest := m.lists[id][m.lengths[id]:]
	isNext := slices.Equal(rest[:min(len(rest), len(w.tokens))], w.tokens)
	switch {
	case e.reply == nilReply && w.transaction:
		e.want = nilReply
		m.countStop(guard)
	case e.uncertain() && (!isNext || guard != guardHolds):
	case !isNext:
		return "an acknowledged write is not whole, in its place and in its database"
	default:
		e.want = m.apply(id, w)
		if guard != guardHolds {
			return "EXEC ran past a broken or refused guard"
		}
	}
	return ""
}

func (m *model) guardOf(w *unit) guardState {
	for _, key := range w.guards {
		if m.guards[key] != guardHolds {
			return m.guards[key]
		}
	}
	return guardHolds
}

func (m *model) countStop(guard guardState) {
	switch guard {
	case guardBroken:
		m.coverage.brokenGuards++
	case guardRefused:
		m.coverage.refusedGuards++
	}
}

func (m *model) apply(id listID, w *unit) (reply string) {
	var words []string
	if w.transaction {
		words = append(words, fmt.Sprint("*", len(w.tokens)))
		m.coverage.committed++
		m.coverage.guardedCommits += min(len(w.guards), 1)
	}
	for range w.tokens {
		m.lengths[id]++
		words = append(words, fmt.Sprint(":", m.lengths[id]))
	}
	m.applied[w] = strings.Join(words, " ")
	return m.applied[w]
}
