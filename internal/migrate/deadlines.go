package migrate

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
)

// No key may expire during a replay. Given SET k 1, a deadline now long past,
// and INCR k, a store that expired k at once would be left with k = 1 for ever.
// So every deadline is put off by holdOffset, and put back at the end. It stays
// with its key through RENAME, MOVE and SWAPDB, and the importer keeps no list.
const (
	holdOffset = 1 << 61
	holdSpan   = 1 << 56 // two million years; later deadlines need no holding

	scanPage = "1000"
)

// hold returns the deadline to give the target for one of the source.
func (l *loader) hold(deadline int64) int64 {
	switch {
	case !l.replaying:
		return deadline
	case deadline < holdSpan:
		l.held = true
		return holdOffset + max(deadline, 1)
	case isHeld(deadline):
		return holdOffset + holdSpan
	}
	return deadline
}

func isHeld(deadline int64) bool { return deadline >= holdOffset && deadline < holdOffset+holdSpan }

// holdDeadline rewrites a command that sets a deadline. What is malformed stays
// as it is, for the target to refuse.
func (l *loader) holdDeadline(name string, args [][]byte) [][]byte {
	if len(args) < 3 {
		return args
	}
	switch name {
	case "expire", "pexpire", "expireat", "pexpireat":
		if at, ok := l.holdText(args[2], name); ok {
			args[0], args[2] = []byte("PEXPIREAT"), at
		}
	case "setex", "psetex":
		if at, ok := l.holdText(args[2], name); ok && len(args) == 4 {
			return [][]byte{[]byte("SET"), args[1], args[3], []byte("PXAT"), at}
		}
	case "set":
		l.holdOption(args[3:])
	case "getex":
		l.holdOption(args[2:])
	case "restore", "restore-asking":
		args[0] = []byte("RESTORE")
		unit := "px"
		if slices.ContainsFunc(args[3:], func(arg []byte) bool { return command.Is(arg, "absttl") }) {
			unit = "pxat"
		}
		if string(args[2]) == "0" {
			break
		}
		if at, ok := l.holdText(args[2], unit); ok {
			args[2] = at
			return append(args, []byte("ABSTTL"))
		}
	}
	return args
}

func (l *loader) holdOption(options [][]byte) {
	for i := 0; i+1 < len(options); i++ {
		switch unit := strings.ToLower(string(options[i])); unit {
		case "ex", "px", "exat", "pxat":
			if at, ok := l.holdText(options[i+1], unit); ok {
				options[i], options[i+1] = []byte("PXAT"), at
			}
			return
		}
	}
}

// holdText takes a time whose unit is that of the named command or option: a
// leading p means milliseconds, and a trailing "at" a Unix time.
func (l *loader) holdText(text []byte, unit string) ([]byte, bool) {
	at, ok := command.ParseInt(text)
	if !strings.HasPrefix(unit, "p") {
		at = min(max(at, math.MinInt64/1000), math.MaxInt64/1000) * 1000
	}
	if now := time.Now().UnixMilli(); !strings.HasSuffix(unit, "at") {
		at = now + min(at, math.MaxInt64-now)
	}
	return number(l.hold(at)), ok
}

// finish sends what is queued and puts the deadlines back, which removes the
// keys whose time has passed.
func (l *loader) finish() error {
	err := l.flush()
	for db := 0; db < kv.Databases && l.held && err == nil; db++ {
		for cursor := ""; cursor != "0" && err == nil; {
			cursor, err = l.releasePage(db, cursor)
		}
	}
	return err
}

func (l *loader) releasePage(db int, cursor string) (next string, err error) {
	if cursor == "" {
		cursor = "0"
	}
	l.batch = []request{{db, words("SCAN", cursor, "COUNT", scanPage), -1}}
	page, err := l.exchange()
	if err != nil {
		return "", err
	}
	if len(page[0].items) != 2 {
		return "", fmt.Errorf("SCAN gave %d items", len(page[0].items))
	}
	keys := page[0].items[1].items
	for _, key := range keys {
		l.batch = append(l.batch, request{db, [][]byte{[]byte("PEXPIRETIME"), key.text}, -1})
	}
	deadlines, err := l.exchange()
	if err != nil {
		return "", err
	}
	for i, a := range deadlines {
		if at, _ := command.ParseInt(a.text); isHeld(at) {
			l.batch = append(l.batch, request{db, [][]byte{[]byte("PEXPIREAT"), keys[i].text, number(at - holdOffset)}, -1})
		}
	}
	return string(page[0].items[0].text), l.flush()
}
