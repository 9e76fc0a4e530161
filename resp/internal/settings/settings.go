// Package settings is the table of redis.conf names that the server knows. It
// serves start-up, CONFIG GET and CONFIG SET alike.
package settings

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/copsedb/copse/internal/glob"
	"github.com/copsedb/copse/statemachine/kv"
)

// Values holds every setting. Setting a copy leaves the original as it was.
type Values struct {
	Port          int64
	Bind          []string // a leading "-" marks an address that may be absent
	Password      string
	ProtectedMode bool
	MaxClients    int64
	Timeout       int64 // seconds
	KeepAlive     int64 // seconds
	MaxBulk       int64
	MaxInput      int64
	MaxOutput     [classes]OutputLimit
	MaxCacheLease time.Duration
}

// Setting is one row of the table.
type Setting struct {
	Name string

	// StartOnly settings cannot be changed by CONFIG SET.
	StartOnly bool

	// Pinned settings take any valid value and keep their own, because every
	// write is synced to a log whatever they say.
	Pinned bool

	initial string
	accessor
}

// accessor converts a value to and from its text. Errors are in Redis's words.
type accessor struct {
	Get func(*Values) string
	Set func(*Values, string) error
}

// Table lists the settings.
type Table []Setting

// NewTable returns every setting.
func NewTable() Table {
	return Table{
		{Name: "port", initial: "6379", StartOnly: true,
			accessor: integer(func(v *Values) *int64 { return &v.Port }, 0, math.MaxUint16)},
		{Name: "bind", initial: "127.0.0.1 -::1", StartOnly: true, accessor: accessor{getBind, setBind}},
		{Name: "requirepass", accessor: text(func(v *Values) *string { return &v.Password })},
		{Name: "protected-mode", initial: "yes", accessor: boolean(func(v *Values) *bool { return &v.ProtectedMode })},
		{Name: "maxclients", initial: "10000",
			accessor: integer(func(v *Values) *int64 { return &v.MaxClients }, 1, math.MaxUint32)},
		{Name: "timeout", initial: "0",
			accessor: integer(func(v *Values) *int64 { return &v.Timeout }, 0, math.MaxInt32)},
		{Name: "tcp-keepalive", initial: "300",
			accessor: integer(func(v *Values) *int64 { return &v.KeepAlive }, 0, math.MaxInt32)},
		{Name: "proto-max-bulk-len", initial: "512mb",
			accessor: memory(func(v *Values) *int64 { return &v.MaxBulk }, 1<<20, 512<<20)},
		{Name: "client-query-buffer-limit", initial: "1gb",
			accessor: memory(func(v *Values) *int64 { return &v.MaxInput }, 1<<20, math.MaxInt64)},
		{Name: "client-output-buffer-limit", initial: "normal 0 0 0 slave 256mb 64mb 60 pubsub 32mb 8mb 60",
			accessor: accessor{getOutputLimits, setOutputLimits}},
		{Name: "max-cache-lease", initial: "2000",
			accessor: millis(func(v *Values) *time.Duration { return &v.MaxCacheLease }, kv.MaxLease)},
		{Name: "databases", initial: fmt.Sprint(kv.Databases), StartOnly: true, accessor: only(fmt.Sprint(kv.Databases))},
		{Name: "maxmemory", initial: "0", accessor: only("0")},
		{Name: "maxmemory-policy", initial: "noeviction", accessor: only("noeviction")},
		{Name: "appendonly", initial: "yes", Pinned: true, accessor: pinned("yes", checkBool)},
		{Name: "appendfsync", initial: "always", Pinned: true, accessor: pinned("always", checkFsync)},
		{Name: "save", Pinned: true, accessor: pinned("", checkSave)},
	}
}

// Find returns the setting of that name, in any case, or nil.
func (t Table) Find(name string) *Setting {
	i := slices.IndexFunc(t, func(s Setting) bool { return strings.EqualFold(s.Name, name) })
	if i < 0 {
		return nil
	}
	return &t[i]
}

// Load applies name and value pairs, in order, to the defaults.
func (t Table) Load(pairs [][2]string) (Values, error) {
	var v Values
	for _, s := range t {
		if err := s.Set(&v, s.initial); err != nil {
			return Values{}, fmt.Errorf("default of %s: %w", s.Name, err)
		}
	}
	for _, pair := range pairs {
		s := t.Find(pair[0])
		if s == nil {
			return Values{}, fmt.Errorf("unknown setting %q", pair[0])
		}
		if err := s.Set(&v, pair[1]); err != nil {
			return Values{}, fmt.Errorf("setting %s to %q: %w", s.Name, pair[1], err)
		}
	}
	return v, nil
}

// Change returns v with all the pairs applied, or CONFIG SET's error.
func (t Table) Change(v Values, pairs [][2]string) (Values, error) {
	failed := func(name string, err error) error {
		return fmt.Errorf("CONFIG SET failed (possibly related to argument '%s') - %w", name, err)
	}
	var rows []*Setting
	for _, pair := range pairs {
		s := t.Find(pair[0])
		switch {
		case s == nil:
			return Values{}, fmt.Errorf("Unknown option or number of arguments for CONFIG SET - '%s'", pair[0]) //nolint:staticcheck // Redis's text
		case s.StartOnly:
			return Values{}, failed(pair[0], errors.New("can't set immutable config"))
		case slices.Contains(rows, s):
			return Values{}, failed(pair[0], errors.New("duplicate parameter"))
		}
		rows = append(rows, s)
	}
	for i, s := range rows {
		if err := s.Set(&v, pairs[i][1]); err != nil {
			return Values{}, failed(s.Name, err)
		}
	}
	return v, nil
}

// Match returns the names and values of the settings that match any pattern.
// As in Redis, a name that is given in full comes back spelt as it was given.
func (t Table) Match(v *Values, patterns [][]byte) (pairs [][2]string) {
	for _, s := range t {
		i := slices.IndexFunc(patterns, func(p []byte) bool { return glob.MatchFold(p, s.Name) })
		if i < 0 {
			continue
		}
		name := string(patterns[i])
		if !strings.EqualFold(name, s.Name) {
			name = s.Name
		}
		pairs = append(pairs, [2]string{name, s.Get(v)})
	}
	return pairs
}
