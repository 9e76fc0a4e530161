package client

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"
)

// traits is what the client needs to know about a command.
type traits uint8

const (
	writes       traits = 1 << iota // needs a request id
	blocks                          // may take any time
	unrepeatable                    // acts on one connection or one node, and takes no id
	container                       // its subcommand decides
	unlisted                        // not in the table, so it may be a write
)

// table holds the server's commands by name, and subcommands as "parent|name".
type table map[string]traits

// The places of the fields in an entry of COMMAND.
const fieldName, fieldFlags, fieldCategories, fieldSubcommands = 0, 2, 6, 9

func (t table) add(entries []any) {
	for _, entry := range entries {
		fields, _ := entry.([]any)
		if len(fields) <= fieldSubcommands {
			continue
		}
		name, _ := fields[fieldName].(string)
		flags, _ := fields[fieldFlags].([]any)
		categories, _ := fields[fieldCategories].([]any)
		if subcommands, _ := fields[fieldSubcommands].([]any); len(subcommands) > 0 {
			t[name] = container
			t.add(subcommands)
		} else {
			t[name] = classify(name, slices.Concat(flags, categories))
		}
	}
}

func classify(name string, marks []any) (t traits) {
	has := func(mark string) bool { return slices.Contains(marks, any(mark)) }
	// Redis 7 leaves may_replicate out of COMMAND, so the commands that run a script
	// or publish a message are also known by their other marks.
	runsScript := has("@scripting") && has("movablekeys") && !has("readonly")
	publishes := has("pubsub") && !has("noscript") && !strings.Contains(name, "|")
	switch {
	case has("write") || has("may_replicate") || runsScript || publishes:
		t = writes
	case has("admin"):
		t = unrepeatable
	}
	if has("blocking") || has("@blocking") || name == "wait" || name == "waitaof" { // no flag marks these two
		t |= blocks
	}
	return t
}

func (t table) lookup(cmd redis.Cmder) traits {
	found, known := t[cmd.Name()]
	if args := cmd.Args(); found == container && len(args) > 1 {
		found, known = t[cmd.Name()+"|"+strings.ToLower(fmt.Sprintf("%s", args[1]))]
	}
	if !known {
		return unrepeatable | unlisted // it may be renamed, or known to a newer node
	}
	return found
}

// setsUpConnection goes by name, since no flag marks these commands.
func setsUpConnection(cmd redis.Cmder) bool {
	switch cmd.Name() {
	case "hello", "auth", "select", "client", "watch", "unwatch", "reset", "quit":
		return true
	}
	return false
}

// mayChangeData asks no node, and so says yes until the table is loaded.
func (h *hook) mayChangeData(cmd redis.Cmder) bool {
	t := h.table.Load()
	return !setsUpConnection(cmd) && (t == nil || t.lookup(cmd)&(writes|unrepeatable) != 0)
}

func (h *hook) traitsOf(ctx context.Context, r *retrier, cmd redis.Cmder) (traits, error) {
	if setsUpConnection(cmd) {
		return unrepeatable, nil
	}
	t, err := h.loadTable(ctx, r)
	if err != nil {
		return 0, fmt.Errorf("copse: loading the command table: %w", err)
	}
	return t.lookup(cmd), nil
}

func (h *hook) loadTable(ctx context.Context, r *retrier) (table, error) {
	if t := h.table.Load(); t != nil {
		return *t, nil
	}
	if err := h.loading.take(ctx, r); err != nil {
		return nil, err
	}
	defer h.loading.give()
	if t := h.table.Load(); t != nil {
		return *t, nil
	}
	cmd := redis.NewSliceCmd(ctx, "command")
	if err := h.ask(ctx, r, cmd); err != nil {
		return nil, err
	}
	t := table{}
	t.add(cmd.Val())
	h.table.Store(&t)
	return t, nil
}
