// Package config checks what a Redis operator brings along: configuration files,
// CONFIG, certificates and Sentinel-aware clients.
package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9/logging"

	"github.com/copsedb/copse/compat_test/internal/harness"
)

func TestMain(m *testing.M) {
	logging.Disable()
	harness.Main(m)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func writeFile(t *testing.T, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	must(t, err)
	return string(text)
}

// withFile prepares a lone node that reads a file.
func withFile(t *testing.T, path string, args ...string) *harness.Server {
	t.Helper()
	n := harness.NewNode(t, "copse", args...)
	n.Args = append([]string{path}, n.Args...)
	return n
}

func settings(c *harness.Client, pattern string) map[string]string {
	items, values := c.Call("CONFIG", "GET", pattern).Items, map[string]string{}
	for i := 0; i < len(items); i += 2 {
		values[items[i].Text] = items[i+1].Text
	}
	return values
}

func expectSetting(t *testing.T, c *harness.Client, name, want string) {
	t.Helper()
	if got, ok := settings(c, name)[name]; !ok || got != want {
		t.Fatalf("%s is %q, want %q", name, got, want)
	}
}

func expectIn(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("%q is not in:\n%s", part, text)
		}
	}
}
