package script

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/copsedb/copse/compat_test/internal/wire"
)

// Record plays the script against Redis and rewrites its recorded replies. It
// writes nothing if Redis disagrees with a hand-written pattern.
func (f *File) Record(redisAddr string) error {
	edits := map[int][]string{} // what replaces a line
	for _, c := range f.cases {
		if c.copseOnly {
			continue
		}
		replies, err := f.collect(c, redisAddr)
		if err != nil {
			return err
		}
		for s, got := range replies {
			if err := s.rewrite(f.lines[s.line], got, edits); err != nil {
				return fmt.Errorf("%s:%d: %w", f.path, s.line+1, err)
			}
		}
	}
	var lines []string
	for n, line := range f.lines {
		if edit, ok := edits[n]; ok {
			lines = append(lines, edit...)
		} else {
			lines = append(lines, line)
		}
	}
	return os.WriteFile(f.path, []byte(strings.Join(lines, "\n")), 0o644)
}

// collect returns each step's replies by protocol.
func (f *File) collect(c *testCase, addr string) (map[*step]map[int]wire.Value, error) {
	replies := map[*step]map[int]wire.Value{}
	var wrong []error
	for _, protocol := range c.protocols {
		r := &run{file: f, target: Target{Addr: addr, Redis: true}, protocol: protocol}
		err := r.play(c, func(s *step, got wire.Value) {
			if e, _ := r.expected(s); e != nil && e.written && !r.fits(s, got) {
				wrong = append(wrong, r.mismatch(s, got))
			}
			if replies[s] == nil {
				replies[s] = map[int]wire.Value{}
			}
			replies[s][protocol] = got
		})
		wrong = append(wrong, err)
	}
	return replies, errors.Join(wrong...)
}

func (s *step) rewrite(line string, got map[int]wire.Value, edits map[int][]string) error {
	if s.reply != nil && s.reply.written && s.reply3 == nil {
		return nil
	}
	reply, hasRESP2 := got[2]
	reply3, hasRESP3 := got[3]
	if !hasRESP2 {
		reply = reply3
	}
	first := s.reply
	if first == nil || !first.written {
		var err error
		if first, err = parseExpectation(s.line, recordedArrow+" "+s.format(reply)); err != nil {
			return err
		}
		line = s.source + " " + recordedArrow + " " + first.text
	}
	edits[s.line] = []string{line}
	if s.reply3 != nil {
		if s.reply3.written {
			return nil
		}
		edits[s.reply3.line] = nil
	}
	if hasRESP3 && !first.matches(reply3, &matching{nilIsNull: true, captured: map[string]string{}}) {
		edits[s.line] = append(edits[s.line], "  resp3 "+recordedArrow+" "+s.format(reply3))
	}
	return nil
}

func (s *step) format(v wire.Value) string {
	if s.shape && v.Kind != wire.Error {
		return v.Format(shape)
	}
	return v.String()
}
