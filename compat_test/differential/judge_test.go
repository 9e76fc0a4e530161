package differential

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/copsedb/copse/compat_test/internal/wire"
)

type verdict int

const (
	same verdict = iota
	// parted is a listed difference after which the states may differ.
	parted
	different
)

// clockSlack is how far apart, in milliseconds, the servers may run a command.
const clockSlack = 120_000

// judge compares the replies on one connection, in order. Comments name the
// rows of docs/compatibility.md that allow a difference.
type judge struct {
	previous wire.Value // Redis's reply to the command before
	subject  string     // the name of the command last compared, also within EXEC
	queued   []command
	watched  string // the type that the watched key had
}

func (j *judge) compare(c command, want, got wire.Value) verdict {
	j.subject = c[0]
	switch {
	case want.Kind == wire.Simple && want.Text == "QUEUED":
		j.queued = append(j.queued, c)
		return verdictOf(equal(want, got))
	case c[0] == "EXEC":
		return j.compareExec(want, got)
	case c[0] == "DISCARD":
		j.queued, j.watched = nil, ""
	case c[0] == "WATCH":
		j.watched = j.previous.Text
	}
	previous := j.previous
	j.previous = want
	switch {
	case strings.HasPrefix(got.Text, "INVALIDOBJ") && (equal(want, got) || want.Kind != wire.Error):
		return parted // corrupt-hyperloglog
	case equal(want, got):
		return same
	case strings.HasPrefix(c[0], "SORT") && previous.Text == "listpack" && strings.Contains(want.Text, "converted into double"):
		return parted // unpacking a sorted set with a subnormal score sets Redis's errno
	case c.has("ALPHA") && strings.Contains(want.String()+got.String(), `"\x00`):
		return parted // sort-order: Redis compares up to a zero byte
	case want.Kind == wire.Error || got.Kind == wire.Error:
		return compareErrors(c, want, got)
	}
	return verdictOf(alike(c, previous, want, got))
}

func verdictOf(ok bool) verdict {
	if ok {
		return same
	}
	return different
}

func (j *judge) compareExec(want, got wire.Value) verdict {
	queued, watched := j.queued, j.watched
	j.queued, j.watched = nil, ""
	aborted := got.Kind == wire.Null || got.Kind == wire.NilArray
	switch {
	case want.Kind == wire.Array && aborted && (watched == "none" || watched == "stream"):
		return parted // needless-aborts
	case want.Kind != wire.Array || got.Kind != wire.Array || len(want.Items) != len(got.Items):
		return verdictOf(equal(want, got))
	}
	for i, c := range queued {
		if v := j.compare(c, want.Items[i], got.Items[i]); v != same {
			return v
		}
	}
	return same
}

func compareErrors(c command, want, got wire.Value) verdict {
	switch {
	case c[0] == "XSETID" && strings.Contains(got.Text, "smaller than current max_deleted_entry_id"):
		return parted // streams-7.2
	case c[0] == "XADD" && strings.HasPrefix(want.Text, "ERR Elements are too large") && strings.Contains(got.Text, "equal or smaller"):
		return same // streams-7.2
	case c[0] == "LPOS" && c.has("-9223372036854775808") && strings.Contains(got.Text, "out of range"):
		return same // lists-7.2
	case c[0] == "XAUTOCLAIM" && strings.HasPrefix(want.Text, "ERR Insufficient memory"):
		return parted // huge-arguments
	case blocks(c) && got.Text == "ERR timeout is out of range" && want.Kind == wire.Error:
		return same // lists-7.2
	case blocks(c) && got.Text == "ERR timeout is out of range" && c.hasNumber(math.MaxInt64/1000, math.MaxInt64):
		return parted // lists-7.2: in 7.0 the deadline overflows, and the command runs
	}
	return different
}

// alike judges two replies that are neither errors nor equal.
func alike(c command, previous, want, got wire.Value) bool {
	unordered := previous.Text == "hashtable"
	switch c[0] {
	case "TTL", "PTTL":
		slack := int64(clockSlack)
		if c[0] == "TTL" {
			slack /= 1000
		}
		return got.Kind == wire.Int && min(want.Int(), got.Int()) > 0 && max(want.Int()-got.Int(), got.Int()-want.Int()) < slack
	case "OBJECT": // encodings
		text := []string{"int", "embstr", "raw"}
		return got.Text == "intset" && want.Text == "hashtable" ||
			got.Text == "listpack" && slices.Contains([]string{"quicklist", "hashtable", "skiplist"}, want.Text) ||
			slices.Contains(text, want.Text) && slices.Contains(text, got.Text)
	case "KEYS", "SINTER", "SUNION", "SDIFF":
		return equal(sorted(want, 1), sorted(got, 1))
	case "SMEMBERS", "HKEYS", "HVALS":
		return unordered && equal(sorted(want, 1), sorted(got, 1))
	case "HGETALL":
		return unordered && equal(sorted(want, 2), sorted(got, 2))
	case "SORT", "SORT_RO": // a set that is left unsorted
		return unordered && c.has("BY") && !strings.Contains(c.arg(c.index("BY")+1), "*") && len(want.Items) == len(got.Items)
	case "SCAN", "SSCAN", "HSCAN", "ZSCAN":
		return alikeScans(c, want, got)
	case "SPOP", "SRANDMEMBER", "HRANDFIELD", "ZRANDMEMBER", "RANDOMKEY":
		return alikeSamples(c, previous, want, got)
	case "GEODIST", "GEOSEARCH", "GEORADIUS", "GEORADIUS_RO", "GEORADIUSBYMEMBER", "GEORADIUSBYMEMBER_RO":
		return alikeDistances(want, got)
	case "XADD":
		return c.has("*") && got.Kind == want.Kind
	case "XINFO":
		return equal(withoutTimes(want), withoutTimes(got))
	case "XPENDING":
		for _, v := range slices.Concat(want.Items, got.Items) {
			if len(c) > 3 && len(v.Items) == 4 {
				v.Items[2].Text = "idle"
			}
		}
		return equal(want, got)
	}
	return (c[0][0] == 'Z' || strings.HasPrefix(c[0], "BZ")) && equal(shortened(want), shortened(got))
}

func equal(a, b wire.Value) bool {
	return a.Kind == b.Kind && a.Text == b.Text && slices.EqualFunc(a.Items, b.Items, equal)
}

// sorted orders an aggregate's items, in groups of width, by each group's first.
func sorted(v wire.Value, width int) wire.Value {
	groups := slices.Collect(slices.Chunk(v.Items, width))
	slices.SortFunc(groups, func(a, b []wire.Value) int { return strings.Compare(a[0].Text, b[0].Text) })
	v.Items = slices.Concat(groups...)
	return v
}

// shortened rewrites the doubles of a reply in one notation (shortest-doubles).
func shortened(v wire.Value) wire.Value {
	f, err := strconv.ParseFloat(v.Text, 64)
	switch {
	case err != nil || v.Kind == wire.Int:
	case v.Text == "-0": // negative-zero
		v.Text = "0"
	case strings.ContainsAny(v.Text, ".e") || len(v.Text) > 15:
		v.Text = strconv.FormatFloat(f, 'g', -1, 64)
	}
	v.Items = slices.Clone(v.Items)
	for i, item := range v.Items {
		v.Items[i] = shortened(item)
	}
	return v
}

// alikeDistances lets a distance, which has four decimals, be rounded the other
// way (geo-distances).
func alikeDistances(want, got wire.Value) bool {
	if _, decimals, _ := strings.Cut(want.Text, "."); len(decimals) == 4 {
		a, errA := strconv.ParseFloat(want.Text, 64)
		b, errB := strconv.ParseFloat(got.Text, 64)
		if errA == nil && errB == nil && max(a-b, b-a) < 0.00015 {
			got.Text = want.Text
		}
	}
	return want.Kind == got.Kind && want.Text == got.Text && slices.EqualFunc(want.Items, got.Items, alikeDistances)
}

// alikeScans compares whole scans. Part of one may hold any of the elements.
func alikeScans(c command, want, got wire.Value) bool {
	if len(got.Items) != 2 {
		return false
	}
	cursor, width := c.arg(2), 2
	switch c[0] {
	case "SCAN":
		cursor, width = c[1], 1
	case "SSCAN":
		width = 1
	case "ZSCAN":
		want, got = shortened(want), shortened(got)
	}
	whole := len(c) > 2 && slices.Equal(c[len(c)-2:], command{"COUNT", "100000"}) ||
		len(c) > 4 && slices.Equal(c[len(c)-4:len(c)-1], command{"COUNT", "100000", "TYPE"})
	if cursor != "0" || !whole && (want.Items[0].Text != "0" || got.Items[0].Text != "0") {
		return true
	}
	return equal(want.Items[0], got.Items[0]) && equal(sorted(want.Items[1], width), sorted(got.Items[1], width))
}

// alikeSamples requires as many picks as Redis made, all of them from whole,
// and different ones unless the count is negative.
func alikeSamples(c command, whole, want, got wire.Value) bool {
	if c[0] == "ZRANDMEMBER" {
		whole, got = shortened(whole), shortened(got)
	}
	all, picks := leaves(whole), leaves(got)
	if want.Kind != got.Kind || len(want.Items) != len(got.Items) || len(leaves(want)) != len(picks) {
		return false
	}
	stride, width := 1, 1
	if c[0] == "HRANDFIELD" || c[0] == "ZRANDMEMBER" {
		stride, width = 2, max(1, len(c)-2)
	}
	left := map[string]bool{}
	for element := range slices.Chunk(all, stride) {
		left[strings.Join(element[:width], " ")] = true
	}
	for element := range slices.Chunk(picks, width) {
		name := strings.Join(element, " ")
		if !left[name] {
			return false
		}
		left[name] = strings.HasPrefix(c.arg(2), "-")
	}
	return true
}

func leaves(v wire.Value) (texts []string) {
	if !v.Kind.Aggregate() {
		return []string{v.Text}
	}
	for _, item := range v.Items {
		texts = append(texts, leaves(item)...)
	}
	return texts
}

// withoutTimes drops from a reply to XINFO the clock's readings, and the fields
// of streams-7.2 and stream-nodes.
func withoutTimes(v wire.Value) wire.Value {
	out := wire.Value{Kind: v.Kind, Text: v.Text}
	for i := 0; i < len(v.Items); i++ {
		switch item := v.Items[i]; item.Text {
		case "idle", "seen-time", "inactive", "active-time", "radix-tree-nodes":
			i++
		default:
			out.Items = append(out.Items, withoutTimes(item))
		}
	}
	// A pending entry ends with the time of its delivery and their number.
	if n := len(out.Items); (n == 3 || n == 4) && out.Items[n-1].Kind == wire.Int && out.Items[n-2].Kind == wire.Int {
		out.Items[n-2].Text = "time"
	}
	return out
}
