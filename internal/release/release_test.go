package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestTargets(t *testing.T) {
	for args, want := range map[string]string{
		"":                                     "[linux/amd64 linux/arm64 darwin/amd64 darwin/arm64] <nil>",
		"darwin/arm64 linux/amd64 linux/amd64": "[linux/amd64 darwin/arm64] <nil>",
		"linux/amd64 windows/amd64":            `[] "windows/amd64" is not among`,
	} {
		if got := fmt.Sprintln(parseTargets(strings.Fields(args))); !strings.HasPrefix(got, want) {
			t.Errorf("%q gave %s, want %s", args, got, want)
		}
	}
}

func TestNoticesCoverWhatIsLinked(t *testing.T) {
	root := t.TempDir()
	c := &component{name: "m v1", root: root, packages: []string{filepath.Join(root, "used", "deep")}}
	add := func(names ...string) {
		for _, name := range names {
			path := filepath.Join(root, name)
			if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
				t.Fatal(err)
			}
			if err := os.WriteFile(path, []byte("terms\n"), 0o600); err != nil {
				t.Fatal(err)
			}
		}
	}
	add("used/deep/license.go", "unused/LICENSE")
	if _, err := c.appendNotices([]byte("earlier")); err == nil || !strings.Contains(err.Error(), "m v1 has no licence") {
		t.Errorf("a module without a licence gave %v", err)
	}
	add("LICENSE.md", "NOTICE", "used/LICENSE.txt")
	want := "\n===== m v1: LICENSE.md\n\nterms\n\n===== m v1: NOTICE\n\nterms\n\n===== m v1: used/LICENSE.txt\n\nterms\n"
	if got, err := c.appendNotices(nil); string(got) != want || err != nil {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
}
