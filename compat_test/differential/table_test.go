package differential

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/wire"
)

const (
	recordedTable = "testdata/redis-commands.txt"
	missingTable  = "testdata/missing.txt"
	commandsPage  = "../../docs/commands.md"
	regenerate    = "go test ./compat_test/differential -run TestCommand -update"
)

var update = flag.Bool("update", false, "rewrite docs/commands.md and the tables in testdata that it is made from")

// tableOf describes each command and subcommand of a server: its arity, first
// and last key and step, whether its keys move, and what it does to them.
func tableOf(c *harness.Client) map[string]string {
	table := map[string]string{}
	var add func(rows []wire.Value)
	add = func(rows []wire.Value) {
		for _, row := range rows {
			f := row.Items
			facts := []string{f[1].Text, f[3].Text, f[4].Text, f[5].Text}
			if slices.Contains(leaves(f[2]), "movablekeys") {
				facts = append(facts, "movablekeys")
			}
			for _, spec := range f[8].Items {
				flags := spec.Items[slices.IndexFunc(spec.Items, func(v wire.Value) bool { return v.Text == "flags" })+1]
				access := slices.DeleteFunc(leaves(flags), func(flag string) bool { return flag == "incomplete" || flag == "variable_flags" })
				facts = append(facts, strings.Join(access, ","))
			}
			table[f[0].Text] = strings.Join(slices.Concat(facts[:4], slices.Compact(facts[4:])), " ")
			add(f[9].Items)
		}
	}
	add(c.Call("COMMAND").Items)
	return table
}

// readTable reads lines of names, a colon and a text.
func readTable(t *testing.T, path string) (lines [][2]string, byName map[string]string) {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	byName = map[string]string{}
	for line := range strings.Lines(string(text)) {
		if names, rest, ok := strings.Cut(strings.TrimSpace(line), ": "); ok && line[0] != '#' {
			lines = append(lines, [2]string{names, rest})
			for name := range strings.FieldsSeq(names) {
				byName[name] = rest
			}
		}
	}
	return lines, byName
}

// keepCurrent requires a file to hold text, or writes it under -update.
func keepCurrent(t *testing.T, path, text string) {
	t.Helper()
	if *update {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if old, err := os.ReadFile(path); err != nil || string(old) != text {
		t.Errorf("%s is out of date; run\n\t%s", path, regenerate)
	}
}

func TestCommandRecording(t *testing.T) {
	table := tableOf(startOracle(t).Connect(t))
	var text strings.Builder
	fmt.Fprintf(&text, "# COMMAND on redis-server %s: arity, first key, last key, step and access to the keys.\n", oracle)
	for _, name := range slices.Sorted(maps.Keys(table)) {
		fmt.Fprintf(&text, "%s: %s\n", name, table[name])
	}
	keepCurrent(t, recordedTable, text.String())
}

func TestCommandTable(t *testing.T) {
	node := harness.StartLone(t).Connect(t)
	copse := tableOf(node)
	_, redis := readTable(t, recordedTable)
	reasons, missing := readTable(t, missingTable)
	for _, name := range []string{"zrank", "zrevrank"} { // Redis 7.2 adds WITHSCORE
		redis[name] = "-" + redis[name]
	}
	for _, name := range []string{"command|getkeys", "command|getkeysandflags"} { // and takes a bare name here
		redis[name] = strings.Replace(redis[name], "-4", "-3", 1)
	}
	redis["pfcount"] = strings.Replace(redis["pfcount"], "RW", "RO", 1) // pfcount-reads
	// A group's state belongs to its key (needless-aborts).
	redis["xreadgroup"] = strings.Replace(redis["xreadgroup"], "RO,access", "RW,access,update", 1)

	for _, name := range slices.Sorted(maps.Keys(redis)) {
		parent, _, _ := strings.Cut(name, "|")
		switch got, present := copse[name]; {
		case present && got != redis[name]:
			t.Errorf("%s is %q, and in Redis %q", name, got, redis[name])
		case !present && missing[name] == "" && missing[parent] == "":
			t.Errorf("%s is missing, and %s does not say why", name, missingTable)
		}
	}
	var stillMissing [][2]string
	text := "# Redis's commands that Copse lacks, as \"names: why\". A command stands for its subcommands.\n"
	for _, line := range reasons {
		names := slices.DeleteFunc(strings.Fields(line[0]), func(name string) bool {
			return redis[name] == "" || copse[name] != "" && name != "cluster" // CLUSTER only says that it is disabled
		})
		if line[0] = strings.Join(names, " "); len(names) > 0 {
			stillMissing, text = append(stillMissing, line), text+line[0]+": "+line[1]+"\n"
		}
	}
	keepCurrent(t, missingTable, text)
	keepCurrent(t, commandsPage, pageOf(node.Call("COMMAND", "DOCS"), redis, stillMissing))
}

// pageOf writes the page of commands from a reply to COMMAND DOCS.
func pageOf(docs wire.Value, redis map[string]string, reasons [][2]string) string {
	code := func(name string) string { return "`" + strings.ToUpper(strings.ReplaceAll(name, "|", " ")) + "`" }
	groups := map[string][]string{}
	var add func(docs wire.Value)
	add = func(docs wire.Value) {
		for entry := range slices.Chunk(docs.Items, 2) {
			name, fields := entry[0].Text, map[string]wire.Value{}
			for field := range slices.Chunk(entry[1].Items, 2) {
				fields[field[0].Text] = field[1]
			}
			add(fields["subcommands"])
			if strings.HasSuffix(name, "|help") {
				continue
			}
			title, group := code(name), fields["group"].Text
			if redis[name] == "" {
				title += " †"
			}
			groups[group] = append(groups[group], fmt.Sprintf("| %s | %s |\n", title, fields["summary"].Text))
		}
	}
	add(docs)

	var page strings.Builder
	fmt.Fprintf(&page, "# Commands\n\n"+
		"This page is generated from the server's command table and `compat_test/differential/%s`:\n\n    %s\n\n"+
		"† marks what Redis %s lacks. [Compatibility](compatibility.md) lists the differences in behaviour.\n\n"+
		"## Missing\n\n| Commands | Why |\n|---|---|\n", missingTable, regenerate, oracle)
	for _, line := range reasons {
		names := strings.Fields(line[0])
		for i, name := range names {
			names[i] = code(name)
		}
		fmt.Fprintf(&page, "| %s | %s |\n", strings.Join(names, ", "), line[1])
	}
	for _, group := range slices.Sorted(maps.Keys(groups)) {
		slices.SortFunc(groups[group], func(a, b string) int {
			return strings.Compare(strings.ReplaceAll(a, "`", "\x00"), strings.ReplaceAll(b, "`", "\x00"))
		})
		fmt.Fprintf(&page, "\n## %s%s\n\n| Command | What it does |\n|---|---|\n%s", strings.ToUpper(group[:1]), group[1:], strings.Join(groups[group], ""))
	}
	return page.String()
}
