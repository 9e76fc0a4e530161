package cli

import (
	"fmt"
	"runtime/debug"
	"strings"
	"testing"

	"github.com/copsedb/copse/internal/version"
)

func TestVersionNamesTheBuildAndItsFormats(t *testing.T) {
	out, _, status := run("version")
	formats := fmt.Sprintf("\ndata format: %d\npeer protocol: %d\netcd key format: %d\n", version.Format, version.Format, version.EtcdFormat)
	if status != 0 || !strings.HasPrefix(out, "copse "+version.Release+" (go") || !strings.HasSuffix(out, formats) {
		t.Errorf("status %d, output %q", status, out)
	}
	revision := debug.BuildSetting{Key: "vcs.revision", Value: "0123456789abcdef"}
	for want, settings := range map[string][]debug.BuildSetting{
		"unknown":                nil,
		"0123456789ab":           {revision, {Key: "vcs.modified", Value: "false"}},
		"0123456789ab, modified": {revision, {Key: "vcs.modified", Value: "true"}},
	} {
		if got := commitOf(settings); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
