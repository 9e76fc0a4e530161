package model

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	enabled = flag.Bool("spin", false, "search the models")
	long    = flag.Bool("long", false, "also search the larger sizes")
)

// A search is one model at one size. It must find no violation, and must find
// one as soon as any of its guards is taken out.
type search struct {
	name, model, size string
	long              bool
	// Each guard is an option that removes it. Options after the first narrow the
	// search to where the violation is.
	guards []string
}

func searches() []search {
	const replication, register = "replication.pml", "register.pml"
	return []search{
		{name: "restart", model: replication, size: "EPOCHS=2 WRITES=2 FAULTS=1", guards: []string{
			"NO_SYNC_BEFORE_ACK", "NO_SEAL", "NO_EPOCH_CHECK_OF_SOURCE", "NO_SECOND_LOG",
			"NO_NEW_EPOCH_ON_TAKEOVER", "NO_NEW_EPOCH_AFTER_RESTART",
		}},
		{name: "two faults", model: replication, size: "EPOCHS=2 WRITES=1 FAULTS=2 FIRST=7"},
		{name: "takeover", model: replication, size: "EPOCHS=3 WRITES=1 FAULTS=1", guards: []string{
			"NO_REFUSAL_OF_OLD_EPOCHS", "NO_BOOTS_IN_PLAN SETS=64", "NO_EPOCH_LAST SETS=64",
		}},
		{name: "primary reads", model: replication, size: "EPOCHS=2 WRITES=2 FAULTS=0 READER=0", guards: []string{
			"NO_LEASE_CHECK", "NO_LEASE_WAIT", "NO_STOP_OF_GRANTS", "NO_CONFIRMED_READ", "NO_HAND_BACK",
			"NO_DROP_OF_OLD_GRANTS", "NO_COMMIT_WAIT", "NO_DISCARD", "NO_COMMON_PREFIX",
		}},
		{name: "backup reads", model: replication, size: "EPOCHS=2 WRITES=1 FAULTS=1 READER=1", guards: []string{
			"NO_DISK_CHECK_OF_HAND_BACK",
		}},
		{name: "leases in a takeover", model: replication, size: "EPOCHS=3 WRITES=1 FAULTS=0 READER=1 SETS=40"},
		{name: "register", model: register, size: "BALLOTS=2", guards: []string{
			"NO_SYNC_BEFORE_SEND", "NO_CONFIRMATION", "NO_RECALL_FROM_ALL", "NO_RECALLED_PROMISE", "NO_RECALLED_VALUE",
		}},

		{long: true, name: "three ballots", model: register, size: "BALLOTS=3"},
		{long: true, name: "newcomer reads", model: replication, size: "EPOCHS=3 WRITES=1 FAULTS=0 READER=2"},
		{long: true, name: "three members", model: replication, size: "EPOCHS=2 WRITES=2 FAULTS=1 READER=1 FIRST=7"},
		{long: true, name: "two writes in a takeover", model: replication, size: "EPOCHS=3 WRITES=2 FAULTS=0"},
		{long: true, name: "four epochs", model: replication, size: "EPOCHS=4 WRITES=1 FAULTS=0 READER=1 SETS=40", guards: []string{
			"NO_NEW_WAIT",
		}},
	}
}

func TestModels(t *testing.T) {
	if !*enabled {
		t.Skip("the models do not change with the code; search them with -spin")
	}
	need(t, "spin")
	need(t, "gcc")
	for _, s := range searches() {
		if s.long && !*long {
			continue
		}
		t.Run(s.name, func(t *testing.T) {
			report := verify(t, s.model, s.size)
			states := regexp.MustCompile(`(\d+) states, stored`).FindStringSubmatch(report)
			cutShort := regexp.MustCompile(`Search not completed|too small|out of memory|MEMLIM bound`).MatchString(report)
			if !strings.Contains(report, "errors: 0\n") || cutShort || states == nil {
				t.Fatalf("the search found a violation or was cut short:\n%s", report)
			}
			t.Logf("%s: %s states", s.size, states[1])
			for _, guard := range s.guards {
				t.Run(strings.Fields(guard)[0], func(t *testing.T) {
					// Spin reports an index out of range as an assertion too.
					report := verify(t, s.model, s.size+" "+guard)
					if !strings.Contains(report, "assertion violated") || strings.Contains(report, "invalid array index") {
						t.Fatalf("no property fails without this guard:\n%s", report)
					}
				})
			}
		})
	}
}

func TestEveryGuardIsRemovedBySomeSearch(t *testing.T) {
	removed := map[string][]string{}
	for _, s := range searches() {
		for _, guard := range s.guards {
			removed[s.model] = append(removed[s.model], strings.Fields(guard)[0])
		}
	}
	for model, guards := range removed {
		text, err := os.ReadFile(model)
		if err != nil {
			t.Fatal(err)
		}
		options := regexp.MustCompile(`\bNO_[A-Z_]+`).FindAllString(string(text), -1)
		slices.Sort(options)
		slices.Sort(guards)
		if options = slices.Compact(options); !slices.Equal(options, guards) {
			t.Errorf("%s has the options %v, and the searches use %v", model, options, guards)
		}
	}
}

func need(t *testing.T, program string) {
	t.Helper()
	if _, err := exec.LookPath(program); err == nil {
		return
	}
	if os.Getenv("CI") == "true" {
		t.Fatalf("%s is not installed", program)
	}
	t.Skipf("%s is not installed", program)
}

// verify builds Spin's verifier for a model, and returns its report.
func verify(t *testing.T, model, options string) string {
	t.Helper()
	// Reading the model here also tells the test cache that the result depends on it.
	text, err := os.ReadFile(model)
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, model), text, 0o600); err != nil {
		t.Fatal(err)
	}
	var defines []string
	for option := range strings.FieldsSeq(options) {
		defines = append(defines, "-D"+option)
	}
	run(t, dir, "spin", append(defines, "-a", model)...)
	// At these sizes the optimizer costs more time than it saves.
	run(t, dir, "gcc", "-O0", "-pipe", "-w", "-DSAFETY", "-DNOREDUCE", "-DMEMLIM=1900", "-o", "pan", "pan.c")
	return run(t, dir, filepath.Join(dir, "pan"), "-n", "-w20")
}

func run(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir = dir
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s %s: %v\n%s", program, strings.Join(args, " "), err, output)
	}
	return string(output)
}
