package settings

import (
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/redisconf"
)

// load takes directives separated by semicolons.
func load(lines string) (Values, error) {
	var directives []redisconf.Directive
	for line := range strings.SplitSeq(lines, ";") {
		if words := strings.Fields(line); len(words) > 0 {
			directives = append(directives, redisconf.Directive{Name: words[0], Args: words[1:]})
		}
	}
	return NewTable().Load(directives, func(name string) bool { return name == "get" || name == "set" })
}

func TestLoad(t *testing.T) {
	for lines, want := range map[string]string{
		"bind 127.0.0.2 -::1":    "127.0.0.2 -::1",
		"protected-mode NO":      "no",
		"proto-max-bulk-len 2MB": "2097152",
		"lua-time-limit 7":       "7",
		"unixsocketperm 0770":    "770",
		"appendfsync no":         "always",
		"save 60 1":              "",

		"client-query-buffer-limit 2g": "2000000000",
		"client-output-buffer-limit replica 1k 1kb 3; client-output-buffer-limit pubsub 1 2 3": "normal 0 0 0 slave 1000 1024 3 pubsub 1 2 3",
		"rename-command GET x; rename-command set get; rename-command X set":                   "get=set set=get x=",
	} {
		v, err := load(lines)
		if got := NewTable().Find(strings.Fields(lines)[0]).Get(&v); err != nil || got != want {
			t.Errorf("%s: got %q, %v; want %q", lines, got, err, want)
		}
	}
}

func TestRefusals(t *testing.T) {
	for lines, want := range map[string]string{
		"prot 1":                  "did you mean port?",
		"port 65536":              "--port: argument must be between 0 and 65535",
		"port":                    "wrong number",
		"bind -":                  "an address is needed",
		"bind ::1 # local":        "a line of its own",
		"maxmemory 99999999999gb": "memory value",
		"maxmemory 1tb":           "memory value",
		"appendonly maybe":        "'yes' or 'no'",
		"save 60":                 "Invalid save",
		"unixsocketperm 778":      "octal",
		"slaveof host 6379":       "no Redis primary",
		"databases 17":            "at most 16",
		"announce host":           "HOST:PORT",
		"tls-ciphers HIGH":        "not supported",
		"rename-command nope x":   "No such command",
		"rename-command get set":  "already exists",

		"tls-protocols TLSv2": "must list",
	} {
		if _, err := load(lines); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", lines, err, want)
		}
	}
}

func TestDefaultsAreValid(t *testing.T) {
	for _, s := range NewTable() {
		if s.Name == renameCommand {
			continue
		}
		if got, err := s.kind(s.Initial); err != nil || got != s.Initial {
			t.Errorf("%s: %q becomes %q, %v", s.Name, s.Initial, got, err)
		}
	}
}

func TestOffer(t *testing.T) {
	const name = "busy-reply-threshold"
	table := NewTable()
	var shared *kv.Settings
	for i, step := range []struct {
		node, value, want string
		overruled         []string
	}{
		{"n1", "1", "1", nil},
		{"n2", "", "1", nil},
		{"n2", "2", "2", nil},
		{"n1", "1", "2", []string{name}}, // a restart with the same file
		{"n1", "", "2", nil},             // what it withdraws is no longer in force
		{"n2", "", "5000", nil},
		{"n1", "3", "3", nil},
		{"n2", "4", "4", nil},
		{"n3", "3", "4", []string{name}}, // a late first start with the same file as n1
	} {
		var line string
		if step.value != "" {
			line = fmt.Sprint(name, " ", step.value)
		}
		v, err := load(line)
		if err != nil {
			t.Fatal(err)
		}
		changes, overruled := table.Offer(step.node, &v, shared)
		if shared, err = shared.With(uint64(i+1), changes); err != nil {
			t.Fatal(err)
		}
		if got := table.Find(name).InForce(shared); got != step.want || !reflect.DeepEqual(overruled, step.overruled) {
			t.Fatalf("step %d: %s is in force and %q overruled", i, got, overruled)
		}
	}
}
