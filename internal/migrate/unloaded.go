package migrate

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// maxNamed bounds the files that one warning names.
const maxNamed = 20

// dataStart matches the first bytes of an RDB file or of an append-only file.
var dataStart = regexp.MustCompile(`^(REDIS\d{4}|(#TS:\d+\r\n)?\*2\r\n\$6\r\nSELECT\r\n)`)

// unloaded lists what looks like Redis's data, apart from the source that is
// loaded. It only serves a warning, so it passes over what it cannot read.
func (l Layout) unloaded(own string, loaded source) (paths []string) {
	for _, dir := range l.dirs(own) {
		entries, _ := os.ReadDir(dir)
		for _, entry := range entries {
			paths = append(paths, dataAt(filepath.Join(dir, entry.Name()))...)
		}
	}
	used, _ := loaded.parts()
	if loaded.kind == manifestSource {
		used = append(used, loaded.path, filepath.Dir(loaded.path))
	}
	paths = slices.DeleteFunc(paths, func(path string) bool {
		return slices.ContainsFunc(used, func(other string) bool { return sameFile(path, other) })
	})
	return paths[:min(len(paths), maxNamed)]
}

func sameFile(a, b string) bool {
	first, firstErr := os.Stat(a)
	second, secondErr := os.Stat(b)
	return firstErr == nil && secondErr == nil && os.SameFile(first, second)
}

// dataAt returns the path if it is a file of Redis's. For a directory it returns
// the manifests in it, or the directory itself if it has parts and no manifest.
func dataAt(path string) (found []string) {
	info, err := os.Stat(path)
	switch {
	case err != nil:
	case info.Mode().IsRegular():
		if ext := filepath.Ext(path); ext == ".rdb" || ext == ".aof" || dataStart.Match(firstBytes(path)) {
			return []string{path}
		}
	case info.IsDir():
		entries, _ := os.ReadDir(path)
		for _, entry := range entries {
			inner := filepath.Join(path, entry.Name())
			if entry.Type().IsRegular() && strings.HasSuffix(inner, manifestSuffix) && bytes.HasPrefix(firstBytes(inner), []byte("file ")) {
				found = append(found, inner)
			}
		}
		if found == nil && slices.ContainsFunc(entries, isPart) {
			return []string{path}
		}
	}
	return found
}

func isPart(entry os.DirEntry) bool {
	return slices.ContainsFunc([]string{".base.rdb", ".aof"}, func(suffix string) bool { return strings.HasSuffix(entry.Name(), suffix) })
}

func firstBytes(path string) []byte {
	file, err := os.Open(path)
	if err != nil {
		return nil
	}
	defer func() { _ = file.Close() }()
	start, _ := io.ReadAll(io.LimitReader(file, 64))
	return start
}
