package surface

import (
	"slices"
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
)

func help(t *testing.T, binary string, args ...string) (text string, ok bool) {
	text, status := harness.NewProcess(t, "copse --help", binary, append(slices.Clone(args), "--help")...).Run()
	return text, status == 0
}

// usage lists a subcommand, its long and short flags, and the same for all below it.
func usage(t *testing.T, binary string, path ...string) []string {
	text, ok := help(t, binary, path...)
	name := strings.Join(append([]string{"copse"}, path...), " ")
	if !ok {
		t.Fatalf("%s --help failed", name)
	}
	items := []string{name}
	_, flags, _ := strings.Cut(text, "\nFlags:\n")
	for _, flag := range slices.Concat(matches(`(?m)^  (?:-\w,|   ) (--\S+)`, flags), matches(`(?m)^  (-\w, --\S+)`, flags)) {
		items = append(items, name+" "+flag)
	}
	_, list, _ := strings.Cut(text, "\nAvailable Commands:\n")
	list, _, _ = strings.Cut(list, "\n\n")
	for _, sub := range matches(`(?m)^  (\S+)`, list) {
		items = append(items, usage(t, binary, append(slices.Clone(path), sub)...)...)
	}
	return items
}

// settingNames are the release's names and aliases, also those that CONFIG does not know.
func settingNames(t *testing.T) []string {
	return declared(t, "resp/internal/settings", `(?:\brow\(|\balias\(|const renameCommand = )"([^"]+)"`)
}

// settings lists the release's settings that a binary takes as flags, and so as
// lines of redis.conf. Its help leaves them out.
func settings(t *testing.T, binary string) []string { return accepted(t, binary, settingNames(t)) }

func accepted(t *testing.T, binary string, names []string) []string {
	var flags []string
	for _, name := range names {
		flags = append(flags, "--"+name+"=")
	}
	if _, ok := help(t, binary, flags...); ok {
		return names
	}
	if len(names) <= 1 {
		return nil
	}
	half := len(names) / 2
	return slices.Concat(accepted(t, binary, names[:half]), accepted(t, binary, names[half:]))
}
