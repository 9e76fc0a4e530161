package redisconf

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Rewrite puts each change in place of a file's lines of the same name, which
// canonical gives for any alias. All other lines stay as they are. Included
// files are not touched, so a change goes after the last include, where it wins.
// A crash leaves the old file or the new one.
func Rewrite(path string, changes []Directive, canonical func(name string) string) error {
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return err
	}
	text, err := readText(path)
	if err != nil {
		return err
	}
	ending := "\n"
	if strings.Contains(text, "\r\n") {
		ending = "\r\n"
	}
	if text != "" && !strings.HasSuffix(text, "\n") {
		text += ending
	}
	lines := slices.Collect(strings.Lines(text))
	places := map[string]int{}
	for i, line := range lines {
		words, err := parseLine(line)
		if err != nil || len(words) == 0 {
			continue
		}
		name := canonical(words[0])
		if words[0] == "include" {
			clear(places)
		} else if slices.ContainsFunc(changes, func(d Directive) bool { return d.Name == name }) {
			lines[i], places[name] = "", i
		}
	}
	for _, d := range changes {
		line := d.Name
		for _, arg := range d.Args {
			line += " " + quote(arg)
		}
		if i, ok := places[d.Name]; ok {
			lines[i] += line + ending
		} else {
			lines = append(lines, line+ending)
		}
	}
	return Replace(path, strings.Join(lines, ""))
}

// Replace gives a file new contents, and keeps its permissions and any link to it.
func Replace(path, text string) error {
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return err
	}
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	f, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if err != nil {
		return err
	}
	_, err = f.WriteString(text)
	if err = errors.Join(err, f.Chmod(info.Mode().Perm()), f.Sync(), f.Close()); err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(f.Name()))
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
