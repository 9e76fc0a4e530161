package migrate

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/copsedb/copse/internal/aof"
	"github.com/copsedb/copse/internal/rdb"
)

// A collection goes to the target in commands of about this size.
const (
	pieceArgs  = 1024
	pieceBytes = 128 << 10
)

// Aux takes the two facts that the commands after a snapshot may rest on.
func (l *loader) Aux(name, value []byte) error {
	switch {
	case string(name) == "lua" && l.replaying:
		return l.add(0, words("SCRIPT", "LOAD", string(value))...)
	case string(name) == "repl-stream-db":
		if db, err := strconv.ParseUint(string(value), 10, 64); err == nil && checkDB(db) == nil {
			l.db = int(db)
		}
	}
	return nil
}

// Library loads a library of functions.
func (l *loader) Library(code []byte) error {
	return l.add(0, words("FUNCTION", "LOAD", "REPLACE", string(code))...)
}

// Key loads a key. Its deadline comes last, so that it cannot expire half built.
func (l *loader) Key(key rdb.Key, read func(rdb.Sink) error) error {
	if err := checkDB(key.DB); err != nil {
		return err
	}
	if key.Deadline != 0 && !l.replaying && key.Deadline <= time.Now().UnixMilli() {
		l.progress.Expired.Add(1)
		return nil
	}
	l.progress.Keys.Add(1)
	v := &valueLoader{loader: l, db: int(key.DB), key: bytes.Clone(key.Name)}
	err := read(v)
	if err = errors.Join(err, v.entries.close()); err == nil {
		err = v.endPiece()
	}
	if err != nil || key.Deadline == 0 {
		return err
	}
	return l.add(v.db, []byte("PEXPIREAT"), v.key, number(l.hold(key.Deadline)))
}

// valueLoader is the rdb.Sink that makes commands of one value.
type valueLoader struct {
	loader *loader
	db     int
	key    []byte
	name   string // of the command that adds to it

	piece   [][]byte
	size    int
	entries spool
}

func (v *valueLoader) Begin(t rdb.Type) error {
	v.name = [...]string{rdb.String: "SET", rdb.List: "RPUSH", rdb.Set: "SADD", rdb.SortedSet: "ZADD", rdb.Hash: "HSET", rdb.Stream: "XADD"}[t]
	if t == rdb.String {
		return nil
	}
	return v.loader.add(v.db, []byte("DEL"), v.key)
}

func (v *valueLoader) put(parts ...[]byte) error {
	if v.piece == nil {
		v.piece = [][]byte{[]byte(v.name), v.key}
	}
	for _, part := range parts {
		v.piece, v.size = append(v.piece, bytes.Clone(part)), v.size+len(part)
	}
	if len(v.piece) < pieceArgs && v.size < pieceBytes {
		return nil
	}
	return v.endPiece()
}

func (v *valueLoader) endPiece() error {
	piece := v.piece
	if v.piece, v.size = nil, 0; piece == nil {
		return nil
	}
	return v.loader.add(v.db, piece...)
}

func (v *valueLoader) Element(element []byte) error { return v.put(element) }

func (v *valueLoader) Field(name, value []byte) error { return v.put(name, value) }

func (v *valueLoader) Member(member []byte, score float64) error {
	return v.put(strconv.AppendFloat(nil, score, 'g', -1, 64), member)
}

func (v *valueLoader) Entry(id rdb.ID, fields [][]byte) error {
	return v.entries.add(v.loader.spoolDir, slices.Concat([][]byte{[]byte(v.name), v.key, []byte(id.String())}, fields))
}

// Tail builds a stream. Only RESTORE can set all of a group's state, such as a
// pending entry that was deleted, so the groups go first and the entries wait.
func (v *valueLoader) Tail(tail *rdb.StreamTail) error {
	groups := rdb.AppendPayload(nil, rdb.EmptyStreamValue(&rdb.StreamTail{Groups: tail.Groups}))
	if err := v.loader.add(v.db, []byte("RESTORE"), v.key, []byte("0"), groups); err != nil {
		return err
	}
	if err := v.entries.drain(func(args [][]byte) error { return v.loader.add(v.db, args...) }); err != nil {
		return err
	}
	return v.loader.add(v.db, words("XSETID", string(v.key), tail.LastID.String(),
		"ENTRIESADDED", string(number(tail.Added)), "MAXDELETEDID", tail.MaxDeleted.String())...)
}

// spool keeps commands for later: the latest in memory, and the rest in a file
// that has no name.
type spool struct {
	file   *os.File
	recent []byte
}

func (s *spool) add(dir string, args [][]byte) (err error) {
	if s.recent = appendCommand(s.recent, args); len(s.recent) < batchBytes {
		return nil
	}
	if s.file == nil {
		s.file, err = ScratchFile(dir)
	}
	if err == nil {
		_, err = s.file.Write(s.recent)
	}
	if s.recent = s.recent[:0]; err != nil {
		return fmt.Errorf("setting a stream's entries aside: %w", err)
	}
	return nil
}

func (s *spool) drain(visit func(args [][]byte) error) error {
	var all io.Reader = bytes.NewReader(s.recent)
	if s.file != nil {
		if _, err := s.file.Seek(0, io.SeekStart); err != nil {
			return err
		}
		all = io.MultiReader(s.file, all)
	}
	for r := aof.NewReader(bufio.NewReader(all), 0); ; {
		commands, err := r.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil {
			err = visit(commands[0].Args)
		}
		if err != nil {
			return err
		}
	}
}

func (s *spool) close() error {
	if s.file == nil {
		return nil
	}
	return s.file.Close()
}
