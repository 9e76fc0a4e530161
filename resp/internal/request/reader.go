// Package request splits the bytes that a client sends into commands.
//
// It takes RESP arrays of bulk strings and inline commands. Parsing resumes
// where it stopped, so a command costs the same however it is cut into packets,
// and memory follows the bytes that have arrived, not the lengths they declare.
package request

import (
	"bytes"
	"math"

	"github.com/copsedb/copse/resp/internal/fifo"
)

const (
	maxLine       = 64 << 10 // an inline command, or the line that holds a length
	maxGuestArgs  = 10
	maxGuestBulk  = 16 << 10
	argOverhead   = 40   // a span and a slice header
	keepArguments = 1024 // a longer argument list is freed after use
)

// ProtocolError says, in Redis's words, why the input cannot be parsed.
type ProtocolError string

func (e ProtocolError) Error() string { return "Protocol error: " + string(e) }

// Limits bounds a command.
type Limits struct {
	MaxBulk int64 // the longest argument
	Guest   bool  // the client has yet to authenticate, and gets room for little else
}

type state uint8

const (
	atStart state = iota
	atBulkHeader
	atBulkBody
	complete
)

type span struct{ from, to int }

// Reader holds a connection's unprocessed input. The zero value is ready.
type Reader struct {
	in fifo.Queue

	// Offsets count from the start of the current command, the front of in.
	state    state
	pos      int // everything before it is parsed
	searched int // no line ends between pos and here
	missing  int // arguments yet to come
	bulkLen  int
	spans    []span
	inline   bool   // spans point into words, not into in
	words    []byte // an inline command without its quoting

	args [][]byte
}

// Feed adds a copy of p to the input.
func (r *Reader) Feed(p []byte) { r.in.Append(p) }

// Buffered returns the number of bytes fed and not yet consumed.
func (r *Reader) Buffered() int { return r.in.Len() }

// Size is Buffered plus the bookkeeping for the current command, which for
// millions of empty arguments is the larger part.
func (r *Reader) Size() int { return r.in.Len() + len(r.spans)*argOverhead }

// Cap returns the size of the input buffer.
func (r *Reader) Cap() int { return r.in.Cap() }

// Peek returns the next command, or nil if it has not all arrived. It returns
// the same command until Consume. The arguments are valid until the next call
// to any other method. After an error, the rest of the input has no meaning.
func (r *Reader) Peek(limits Limits) ([][]byte, error) {
	if r.state == atStart && !limits.Guest {
		r.takeWhole(limits.MaxBulk)
	}
	for r.state != complete {
		var progress bool
		var err error
		switch {
		case r.state == atBulkHeader:
			progress, err = r.bulkHeader(limits)
		case r.state == atBulkBody:
			progress = r.bulkBody()
		case r.in.Len() == 0:
		case r.in.Bytes()[0] == '*':
			progress, err = r.arrayHeader(limits)
		default:
			progress, err = r.inlineCommand()
		}
		if !progress {
			return nil, err
		}
		if r.state == complete && len(r.spans) == 0 {
			r.Consume()
		}
	}
	source := r.in.Bytes()
	if r.inline {
		source = r.words
	}
	r.args = r.args[:0]
	for _, s := range r.spans {
		r.args = append(r.args, source[s.from:s.to:s.to])
	}
	return r.args, nil
}

// takeWhole parses the usual command in one pass: a short array that has all
// arrived. It leaves any other, and every error, to the parser that can resume.
func (r *Reader) takeWhole(maxBulk int64) {
	in := r.in.Bytes()
	count, rest := skim(in, '*')
	if count <= 0 || count > keepArguments {
		return
	}
	for range count {
		var size int
		if size, rest = skim(rest, '$'); size < 0 || size+2 > len(rest) || int64(size) > maxBulk {
			r.spans = r.spans[:0]
			return
		}
		from := len(in) - len(rest)
		r.spans, rest = append(r.spans, span{from, from + size}), rest[size+2:]
	}
	r.state, r.pos = complete, len(in)-len(rest)
}

// Consume drops the command that Peek returned.
func (r *Reader) Consume() {
	r.in.Drop(r.pos)
	r.state, r.pos, r.searched, r.inline = atStart, 0, 0, false
	clear(r.args) // or they would pin an array that the queue has let go
	r.spans, r.args = r.spans[:0], r.args[:0]
	if cap(r.spans) > keepArguments {
		r.spans, r.args = nil, nil
	}
}

// Trim frees the buffers if they hold nothing.
func (r *Reader) Trim() {
	if r.in.Len() == 0 {
		*r = Reader{}
	}
}

// find returns the offset of the first delim at or after pos, or -1.
func (r *Reader) find(delim byte) int {
	in := r.in.Bytes()
	from := max(r.pos, r.searched)
	i := bytes.IndexByte(in[from:], delim)
	if i < 0 {
		r.searched = len(in)
		return -1
	}
	r.searched = from + i
	return r.searched
}

// header takes the line at pos, with the CR that ends it so that it is never
// empty. Like Redis, it skips the byte after the CR unseen.
func (r *Reader) header(tooBig ProtocolError) ([]byte, error) {
	end := r.find('\r')
	if r.searched-r.pos > maxLine {
		return nil, tooBig
	}
	if end < 0 || end+2 > r.in.Len() {
		return nil, nil
	}
	line := r.in.Bytes()[r.pos : end+1]
	r.pos = end + 2
	return line, nil
}

func (r *Reader) arrayHeader(limits Limits) (bool, error) {
	line, err := r.header("too big mbulk count string")
	if line == nil {
		return false, err
	}
	n, ok := parseLength(line[1 : len(line)-1])
	switch {
	case !ok || n > math.MaxInt32:
		return false, ProtocolError("invalid multibulk length")
	case limits.Guest && n > maxGuestArgs:
		return false, ProtocolError("unauthenticated multibulk length")
	case n <= 0:
		r.state = complete
	default:
		r.state, r.missing = atBulkHeader, int(n)
	}
	return true, nil
}

func (r *Reader) bulkHeader(limits Limits) (bool, error) {
	line, err := r.header("too big bulk count string")
	if line == nil {
		return false, err
	}
	if line[0] != '$' {
		return false, ProtocolError("expected '$', got '" + string(line[:1]) + "'")
	}
	n, ok := parseLength(line[1 : len(line)-1])
	switch {
	case !ok || n < 0 || n > limits.MaxBulk || n > math.MaxInt:
		return false, ProtocolError("invalid bulk length")
	case limits.Guest && n > maxGuestBulk:
		return false, ProtocolError("unauthenticated bulk length")
	}
	r.state, r.bulkLen = atBulkBody, int(n)
	return true, nil
}

func (r *Reader) bulkBody() bool {
	if r.in.Len()-r.pos-2 < r.bulkLen {
		return false
	}
	r.spans = append(r.spans, span{r.pos, r.pos + r.bulkLen})
	r.pos += r.bulkLen + 2
	r.state = atBulkHeader
	if r.missing--; r.missing == 0 {
		r.state = complete
	}
	return true
}

// parseLength reads a decimal number that has no plus sign or leading zero.
func parseLength(digits []byte) (int64, bool) {
	if len(digits) == 1 && digits[0] == '0' {
		return 0, true
	}
	sign := int64(1)
	if len(digits) > 0 && digits[0] == '-' {
		sign, digits = -1, digits[1:]
	}
	if len(digits) == 0 || len(digits) > 19 || digits[0] == '0' {
		return 0, false
	}
	var n uint64
	for _, d := range digits {
		if d < '0' || d > '9' {
			return 0, false
		}
		n = n*10 + uint64(d-'0')
	}
	return sign * int64(n), n <= math.MaxInt64
}
