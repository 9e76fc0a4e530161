// Package aof reads Redis's append-only files, and the replication stream, which
// has the same form: commands as RESP arrays of strings.
package aof

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/copsedb/copse/internal/command"
)

const (
	maxArgument = 512 << 20
	readStep    = 64 << 10

	// maxHeld bounds a command, and a transaction, as client-query-buffer-limit does.
	maxHeld     = 1 << 30
	argOverhead = 24
)

// ErrTruncated means that the input ends inside a command or a transaction.
var ErrTruncated = errors.New("the last command or transaction is incomplete")

// Command is a command and the offset at which it starts.
type Command struct {
	Args   [][]byte
	Offset int64
}

// Reader reads commands. It allocates only for bytes that have arrived.
type Reader struct {
	r      *bufio.Reader
	offset int64
	held   int64
}

// NewReader reads from r, whose next byte is at the given offset.
func NewReader(r *bufio.Reader, offset int64) *Reader { return &Reader{r: r, offset: offset} }

// Offset is that of the next byte.
func (r *Reader) Offset() int64 { return r.offset }

// Next returns one command, or all those between a MULTI and its EXEC. At a
// clean end it returns io.EOF.
func (r *Reader) Next() (commands []Command, err error) {
	r.held = 0
	for open := false; ; {
		c, err := r.command()
		switch {
		case errors.Is(err, io.EOF) && !open && r.held == 0:
			return nil, io.EOF
		case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
			return nil, fmt.Errorf("at offset %d: %w", c.Offset, ErrTruncated)
		case err != nil:
			return nil, fmt.Errorf("at offset %d: %w", c.Offset, err)
		case command.Is(c.Args[0], "multi"):
			open = true
		case command.Is(c.Args[0], "exec"):
			return commands, nil
		default:
			if commands = append(commands, c); !open {
				return commands, nil
			}
		}
	}
}

func (r *Reader) command() (c Command, err error) {
	err = r.skipAnnotations()
	if c.Offset = r.offset; err != nil {
		return c, err
	}
	r.held += argOverhead
	count, err := r.number('*', 1, maxHeld)
	for ; err == nil && count > 0; count-- {
		var arg []byte
		arg, err = r.argument()
		c.Args = append(c.Args, arg)
	}
	return c, err
}

func (r *Reader) skipAnnotations() error {
	for {
		if first, err := r.r.Peek(1); err != nil || first[0] != '#' {
			return err
		}
		if _, err := r.line(); err != nil {
			return err
		}
	}
}

func (r *Reader) line() ([]byte, error) {
	line, err := r.r.ReadSlice('\n')
	r.offset += int64(len(line))
	if errors.Is(err, bufio.ErrBufferFull) {
		err = errors.New("a line is too long")
	}
	return line, err
}

func (r *Reader) number(mark byte, least, most int64) (int64, error) {
	line, err := r.line()
	if len(line) > 0 && line[0] != mark {
		return 0, fmt.Errorf("expected %q and found %q", mark, line[:1])
	}
	if err != nil {
		return 0, err
	}
	n, ok := command.ParseInt(bytes.TrimSuffix(line[1:], []byte("\r\n")))
	if !ok || n < least || n > most {
		return 0, fmt.Errorf("%.30q is not a valid length", line)
	}
	return n, nil
}

func (r *Reader) argument() ([]byte, error) {
	size, err := r.number('$', 0, maxArgument)
	if err != nil {
		return nil, err
	}
	if r.held += size + argOverhead; r.held > maxHeld {
		return nil, errors.New("a command or a transaction is larger than 1 GiB")
	}
	var arg []byte
	for want := int(size) + len("\r\n"); len(arg) < want; {
		have := len(arg)
		step := min(want-have, max(have, readStep))
		arg = slices.Grow(arg, step)[:have+step]
		if _, err := io.ReadFull(r.r, arg[have:]); err != nil {
			return nil, err
		}
	}
	if string(arg[size:]) != "\r\n" {
		return nil, errors.New("an argument does not end where its length says")
	}
	r.offset += int64(len(arg))
	return arg[:size], nil
}
