package script

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

const (
	recordedArrow = "=>"
	writtenArrow  = "~>"
)

// File is one script.
type File struct {
	Name string // without directory and extension
	// Differences names the intended differences that the script relies on.
	Differences []string

	path  string
	lines []string
	cases []*testCase
}

type testCase struct {
	title     string
	protocols []int
	copseOnly bool
	steps     []*step
}

type step struct {
	line   int    // counted from 0
	source string // the line up to its arrow
	conn   string
	args   []argument

	send, recv, raw, until, shape bool
	sortDepth, sortStride         int // a stride of 0 keeps the order

	reply, reply3, copse, copse3 *expectation
}

type argument struct {
	text     string
	variable bool
}

type expectation struct {
	line    int
	text    string
	written bool // by hand
	matches pattern
}

// Load reads the scripts whose paths fit a glob pattern.
func Load(glob string) ([]*File, error) {
	paths, err := filepath.Glob(glob)
	if err != nil || len(paths) == 0 {
		return nil, errors.Join(fmt.Errorf("no scripts at %s", glob), err)
	}
	var files []*File
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			return nil, err
		}
		f, err := parse(path, string(text))
		if err != nil {
			return nil, err
		}
		files = append(files, f)
	}
	return files, nil
}

func parse(path, text string) (*File, error) {
	f := &File{Name: strings.TrimSuffix(filepath.Base(path), ".txt"), path: path, lines: strings.Split(text, "\n")}
	for n, line := range f.lines {
		if err := f.parseLine(n, strings.TrimRight(line, " \t")); err != nil {
			return nil, fmt.Errorf("%s:%d: %w", path, n+1, err)
		}
	}
	return f, nil
}

func (f *File) parseLine(n int, line string) error {
	if line == "" || line[0] == '#' {
		return nil
	}
	if title, ok := strings.CutPrefix(line, "==="); ok {
		return f.parseTitle(title)
	}
	if len(f.cases) == 0 {
		return errors.New("a script starts with a === title")
	}
	c := f.cases[len(f.cases)-1]
	if line[0] != ' ' && line[0] != '\t' {
		s, err := parseStep(n, line)
		c.steps = append(c.steps, s)
		return err
	}
	if len(c.steps) == 0 {
		return errors.New("an indented line needs a command above it")
	}
	return f.parseAlternative(c.steps[len(c.steps)-1], n, line)
}

func (f *File) parseTitle(text string) error {
	parts := strings.Split(text, " @")
	c := &testCase{title: strings.TrimSpace(parts[0]), protocols: []int{2, 3}}
	for _, option := range parts[1:] {
		switch option {
		case "resp2":
			c.protocols = []int{2}
		case "resp3":
			c.protocols = []int{3}
		default:
			if c.copseOnly = f.parseDifference(option, "copse"); !c.copseOnly {
				return fmt.Errorf("unknown option @%s", option)
			}
		}
	}
	f.cases = append(f.cases, c)
	return nil
}

// parseDifference reports whether the word is tag(name), and notes the name.
func (f *File) parseDifference(word, tag string) bool {
	name, opened := strings.CutPrefix(word, tag+"(")
	name, closed := strings.CutSuffix(name, ")")
	if opened && closed && !slices.Contains(f.Differences, name) {
		f.Differences = append(f.Differences, name)
	}
	return opened && closed
}

func (f *File) parseAlternative(s *step, n int, line string) error {
	label, rest, _ := strings.Cut(strings.TrimSpace(line), " ")
	e, err := parseExpectation(n, rest)
	switch {
	case err != nil:
		return err
	case label == "resp3" && s.reply3 == nil:
		s.reply3 = e
	case f.parseDifference(label, "copse") && s.copse == nil:
		s.copse = e
	case f.parseDifference(label, "copse3") && s.copse3 == nil:
		s.copse3 = e
	default:
		return fmt.Errorf("%q is repeated, or none of resp3, copse(name) and copse3(name)", label)
	}
	return nil
}

func parseExpectation(n int, text string) (e *expectation, err error) {
	arrow, rest, _ := strings.Cut(strings.TrimSpace(text), " ")
	if arrow != recordedArrow && arrow != writtenArrow {
		return nil, fmt.Errorf("want %s or %s, found %q", recordedArrow, writtenArrow, arrow)
	}
	e = &expectation{line: n, text: strings.TrimSpace(rest), written: arrow == writtenArrow}
	e.matches, err = parsePattern(e.text)
	return e, err
}

func parseStep(n int, line string) (*step, error) {
	s := &step{line: n, source: line}
	for in := (&scanner{line}); !in.done(); {
		if in.atQuote() {
			text, err := in.quoted()
			if err != nil {
				return nil, err
			}
			s.args = append(s.args, argument{text: text})
			continue
		}
		rest := in.rest
		var err error
		switch word := in.word(" \t"); {
		case word == recordedArrow || word == writtenArrow:
			s.source, in.rest = strings.TrimSpace(strings.TrimSuffix(line, rest)), ""
			s.reply, err = parseExpectation(n, rest)
		case len(s.args) == 0 && word[0] == '@':
			err = s.parseOption(word)
		case len(s.args) == 0 && strings.HasSuffix(word, ":"):
			s.conn = word
		default:
			s.args = append(s.args, argument{word, isVariable(word)})
		}
		if err != nil {
			return nil, err
		}
	}
	return s, s.check()
}

func (s *step) parseOption(word string) (err error) {
	name, depth, hasDepth := strings.Cut(word, "=")
	if hasDepth {
		s.sortDepth, err = strconv.Atoi(depth)
	}
	flags := map[string]*bool{"@send": &s.send, "@recv": &s.recv, "@raw": &s.raw, "@until": &s.until, "@shape": &s.shape}
	switch {
	case flags[word] != nil:
		*flags[word] = true
	case name == "@unordered":
		s.sortStride = 1
	case name == "@pairs":
		s.sortStride = 2
	default:
		return fmt.Errorf("unknown option %s", word)
	}
	return err
}

func (s *step) check() error {
	switch {
	case s.recv != (len(s.args) == 0):
		return errors.New("a step has either a command or @recv")
	case s.send && s.reply != nil:
		return errors.New("the reply to @send belongs to a later @recv")
	case s.until && (s.reply == nil || !s.reply.written):
		return errors.New("@until needs a ~> pattern")
	}
	return nil
}
