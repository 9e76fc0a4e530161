// Package redisconf reads and rewrites files in the syntax of redis.conf. It
// does not know what any directive but include means.
package redisconf

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
)

const (
	maxFileSize = 16 << 20
	maxFiles    = 1024
	maxDepth    = 16

	byteOrderMark = "\xef\xbb\xbf"
)

// Directive is one line of a file, or one flag.
type Directive struct {
	Name string // in lower case
	Args []string
	File string // empty for a flag
	Line int
}

// Blame says where the directive that caused err is. It never shows the
// arguments, which may be secret.
func (d Directive) Blame(err error) error {
	if d.File == "" {
		return fmt.Errorf("--%s: %w", d.Name, err)
	}
	return fmt.Errorf("%s:%d: %s: %w", d.File, d.Line, d.Name, err)
}

// Read returns a file's directives in order, with those of included files in
// place of each include.
func Read(path string) ([]Directive, error) {
	var r reader
	err := r.read(path, 0)
	return r.directives, err
}

type reader struct {
	directives []Directive
	files      int
	dir        string // Redis changes into it as soon as it reads "dir"
}

func readText(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer func() { _ = f.Close() }()
	text, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	switch {
	case err != nil:
		return "", err
	case len(text) > maxFileSize:
		return "", fmt.Errorf("%s is larger than %d MB", path, maxFileSize>>20)
	case bytes.IndexByte(text, 0) >= 0:
		return "", fmt.Errorf("%s is UTF-16 or is not text: save it as UTF-8", path)
	case bytes.Contains(text, []byte("\r")) && !bytes.Contains(text, []byte("\n")):
		// Otherwise a first line that is a comment would swallow the whole file.
		return strings.ReplaceAll(string(text), "\r", "\n"), nil
	}
	return string(text), nil
}

// parseLine returns no words for a blank line or a comment. A byte-order mark
// can start any line of files that were joined together.
func parseLine(line string) ([]string, error) {
	line = strings.TrimLeft(strings.TrimPrefix(line, byteOrderMark), spaces)
	if strings.HasPrefix(line, "#") {
		return nil, nil
	}
	words, err := split(line)
	if len(words) > 0 {
		words[0] = strings.ToLower(words[0])
	}
	return words, err
}

func (r *reader) read(path string, depth int) error {
	if r.files++; depth > maxDepth || r.files > maxFiles {
		return errors.New("too many files are included: does one include itself?")
	}
	text, err := readText(path)
	if err != nil {
		return err
	}
	for i, line := range strings.Split(text, "\n") {
		words, err := parseLine(line)
		if err != nil {
			return fmt.Errorf("%s:%d: %w", path, i+1, err)
		}
		if len(words) == 0 {
			continue
		}
		d := Directive{Name: words[0], Args: words[1:], File: path, Line: i + 1}
		if d.Name == "dir" && len(d.Args) == 1 {
			r.dir = d.Args[0]
		}
		if d.Name != "include" {
			r.directives = append(r.directives, d)
		} else if err := r.include(d.Args, depth); err != nil {
			return d.Blame(err)
		}
	}
	return nil
}

func (r *reader) include(args []string, depth int) (err error) {
	if len(args) != 1 {
		return errors.New("wrong number of arguments")
	}
	paths := []string{args[0]}
	if !filepath.IsAbs(args[0]) {
		paths[0] = filepath.Join(r.dir, args[0])
	}
	if strings.ContainsAny(args[0], "*?[") {
		if paths, err = filepath.Glob(paths[0]); err != nil {
			return err
		}
	}
	for _, path := range paths {
		if err := r.read(path, depth+1); err != nil {
			return err
		}
	}
	return nil
}
