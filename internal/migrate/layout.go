package migrate

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/copsedb/copse/internal/datadir"
)

// AppendOnly is what a configuration says of appendonly.
type AppendOnly uint8

const (
	// AppendOnlyUnknown means that there is no configuration file, and so no
	// telling how Redis was run.
	AppendOnlyUnknown AppendOnly = iota
	// AppendOnlyOmitted means that the file leaves it out, which Redis takes for no.
	AppendOnlyOmitted
	AppendOnlyYes
	AppendOnlyNo
)

// Layout is where Redis kept its files and how it would read them, by the
// settings of these names.
type Layout struct {
	// Dir is the directory that Redis would work in, or "" if that is the node's.
	Dir                                       string
	DBFilename, AppendDirname, AppendFilename string
	AppendOnly                                AppendOnly
	LoadTruncated                             bool
	// Renames maps a name that rename-command gave, in lower case, to its command.
	Renames map[string]string
}

// check refuses names that would lead out of the directory, or onto a node's own files.
func (l Layout) check() error {
	names := []string{l.DBFilename, l.AppendFilename}
	if l.AppendDirname != "." { // Redis then keeps the parts beside the dump.
		names = append(names, l.AppendDirname)
	}
	for _, name := range names {
		taken := slices.Contains([]string{".", datadir.Log, datadir.Voter, stagingDir, recordFile}, name) || strings.HasPrefix(name, datadir.Voter+".")
		if taken || !filepath.IsLocal(name) || filepath.Base(name) != name {
			return fmt.Errorf("%q cannot be dbfilename, appenddirname or appendfilename: it must be a plain name that Copse does not use", name)
		}
	}
	return nil
}

// missing is false for a path that cannot be examined, so that using it fails.
func missing(path string) bool {
	_, err := os.Lstat(path)
	return errors.Is(err, fs.ErrNotExist)
}

// dirs lists where to look for Redis's files, the node's own directory first.
func (l Layout) dirs(own string) []string {
	// The dot makes this fail for a directory that the process may not enter.
	other, err := os.Stat(l.Dir + "/.")
	if l.Dir == "" || err != nil {
		return []string{own}
	}
	if info, err := os.Stat(own); err == nil && os.SameFile(info, other) {
		return []string{own}
	}
	return []string{own, l.Dir}
}

// find returns what to load, from the first directory that has anything.
func (l Layout) find(own string) source {
	for _, dir := range l.dirs(own) {
		if s := l.findIn(dir); s.path != "" {
			return s
		}
	}
	return source{}
}

// findIn chooses as Redis does. Where Redis would start empty beside the other
// kind of file, it takes that one, unless appendonly no rules it out.
func (l Layout) findIn(dir string) source {
	var dump source
	if path := filepath.Join(dir, l.DBFilename); !missing(path) {
		dump = source{path, dumpSource}
	}
	switch log := l.appendOnlyIn(dir); {
	case log.path == "", l.AppendOnly == AppendOnlyNo:
		return dump
	case dump.path == "", l.AppendOnly == AppendOnlyYes:
		return log
	case l.AppendOnly == AppendOnlyUnknown && !dump.asOf().After(log.asOf()):
		return log // It may hold writes that the dump lacks.
	}
	return dump
}

func (l Layout) appendOnlyIn(dir string) source {
	manifest := source{filepath.Join(dir, l.AppendDirname, l.AppendFilename+manifestSuffix), manifestSource}
	single := source{filepath.Join(dir, l.AppendFilename), singleFileSource}
	switch hasManifest, hasSingle := !missing(manifest.path), !missing(single.path); {
	case hasManifest && hasSingle:
		// Redis 7 adopts an older release's file by writing a manifest that names it,
		// and then moving it. After a crash between the two, it is still in its old place.
		moved := filepath.Join(dir, l.AppendDirname, l.AppendFilename)
		if parts, _ := manifest.parts(); slices.Equal(parts, []string{moved}) && missing(moved) {
			return single
		}
		return manifest
	case hasManifest:
		return manifest
	case hasSingle:
		return single
	}
	return source{}
}
