package migrate

import (
	"bufio"
	"errors"
	"os"
	"strconv"
	"time"

	"github.com/copsedb/copse/internal/rdb"
)

// source is a file that a start can load. The setting that names it says what it
// is, as in Redis, whatever its name ends in.
type source struct {
	path string // empty for none
	kind sourceKind
}

type sourceKind uint8

const (
	dumpSource sourceKind = iota
	singleFileSource
	manifestSource
)

// parts lists the files that hold the source's data, in order.
func (s source) parts() ([]string, error) {
	if s.kind == manifestSource {
		return manifestParts(s.path)
	}
	return []string{s.path}, nil
}

// asOf is the moment whose data the source holds, as far as that can be told.
// For a dump it is the second in which the save began, since writes go on while
// the file is written. For any other it is the last change to a part.
func (s source) asOf() (latest time.Time) {
	if s.kind == dumpSource {
		if began := saveTime(s.path); !began.IsZero() {
			return began
		}
	}
	parts, _ := s.parts() // loading the source reports the error
	for _, path := range append(parts, s.path) {
		if info, err := os.Stat(path); err == nil && info.ModTime().After(latest) {
			latest = info.ModTime()
		}
	}
	return latest
}

// saveTime is zero if the file cannot be read or does not say.
func saveTime(path string) time.Time {
	file, err := os.Open(path)
	if err != nil {
		return time.Time{}
	}
	defer func() { _ = file.Close() }()
	var h header
	_ = rdb.Read(bufio.NewReader(file), &h) // the handler ends it early
	return h.saved
}

var errHeaderRead = errors.New("the header has been read")

// header is an rdb.Handler that takes only the facts before the data.
type header struct{ saved time.Time }

func (h *header) Aux(name, value []byte) error {
	if seconds, err := strconv.ParseInt(string(value), 10, 64); err == nil && string(name) == "ctime" {
		h.saved = time.Unix(seconds, 0)
	}
	return nil
}

func (*header) Library([]byte) error                    { return errHeaderRead }
func (*header) Key(rdb.Key, func(rdb.Sink) error) error { return errHeaderRead }
