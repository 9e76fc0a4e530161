package main

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// component is a module that is linked into the binary, or Go itself.
type component struct {
	name, root string
	packages   []string // the directories of those that are linked
}

// collectNotices gathers the licences and notices of all that the target's binary holds.
func collectNotices(t target) ([]byte, error) {
	components, err := listComponents(t)
	if err != nil {
		return nil, err
	}
	text := []byte("The copse binary includes the software below, each part under its own terms.\n")
	for _, c := range components {
		if text, err = c.appendNotices(text); err != nil {
			return nil, err
		}
	}
	return text, nil
}

func listComponents(t target) ([]*component, error) {
	toolchain, err := t.goCommand("env", "GOVERSION", "GOROOT")
	if err != nil {
		return nil, err
	}
	version, root, _ := strings.Cut(toolchain, "\n")
	const line = "{{with .Module}}{{if not .Main}}{{.Path}} {{.Version}}\t{{.Dir}}\t{{$.Dir}}{{end}}{{end}}"
	packages, err := t.goCommand("list", "-deps", "-f", line, mainPackage)
	if err != nil {
		return nil, err
	}
	modules := map[string]*component{}
	for line := range strings.SplitSeq(packages, "\n") {
		fields := strings.Split(line, "\t")
		if len(fields) != 3 {
			return nil, fmt.Errorf("go list printed %q", line)
		}
		name := fields[0]
		if modules[name] == nil {
			modules[name] = &component{name: name, root: fields[1]}
		}
		modules[name].packages = append(modules[name].packages, fields[2])
	}
	components := []*component{{name: "The Go standard library " + version, root: root}}
	for _, name := range slices.Sorted(maps.Keys(modules)) {
		components = append(components, modules[name])
	}
	return components, nil
}

// appendNotices looks in the root, and on the way from it to each package, since
// code that a module has taken from elsewhere keeps its own licence.
func (c *component) appendNotices(text []byte) ([]byte, error) {
	dirs := map[string]bool{c.root: true}
	for _, dir := range c.packages {
		for ; len(dir) > len(c.root); dir = filepath.Dir(dir) {
			dirs[dir] = true
		}
	}
	isNotice := regexp.MustCompile(`(?i)^(licen[cs]e|copying|notice|patents)(-\w+)?(\.txt|\.md)?$`).MatchString
	start := len(text)
	for _, dir := range slices.Sorted(maps.Keys(dirs)) {
		entries, err := os.ReadDir(dir)
		if err != nil {
			return nil, err
		}
		for _, entry := range entries {
			if entry.IsDir() || !isNotice(entry.Name()) {
				continue
			}
			path := filepath.Join(dir, entry.Name())
			contents, err := os.ReadFile(path)
			if err != nil {
				return nil, err
			}
			text = fmt.Appendf(text, "\n===== %s: %s\n\n%s", c.name, strings.TrimPrefix(path, c.root+"/"), contents)
		}
	}
	if len(text) == start {
		return nil, fmt.Errorf("%s has no licence file in %s", c.name, c.root)
	}
	return text, nil
}
