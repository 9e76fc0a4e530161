// Package wire is a raw RESP2 and RESP3 client for black-box tests. It keeps
// every distinction that the protocol makes, and shares no code with the server.
package wire

import (
	"bufio"
	"fmt"
	"io"
	"strconv"
	"strings"
)

// Kind is a reply's type: its first byte on the wire, where it has its own.
type Kind byte

// The kinds of reply. Nil and NilArray are RESP2's "$-1" and "*-1". Closed
// stands for the end of the connection.
const (
	Simple    Kind = '+'
	Error     Kind = '-'
	Int       Kind = ':'
	Bulk      Kind = '$'
	Array     Kind = '*'
	Null      Kind = '_'
	Double    Kind = ','
	Bool      Kind = '#'
	BigNumber Kind = '('
	BulkError Kind = '!'
	Verbatim  Kind = '='
	Map       Kind = '%'
	Set       Kind = '~'
	Push      Kind = '>'
	Attribute Kind = '|'
	Nil       Kind = 'n'
	NilArray  Kind = 'N'
	Closed    Kind = 'c'
)

// Aggregate reports whether values of this kind have Items instead of Text.
func (k Kind) Aggregate() bool { return strings.IndexByte("*%~>|", byte(k)) >= 0 }

// Value is one reply.
type Value struct {
	Kind  Kind
	Text  string  // exactly as sent, numbers too
	Items []Value // a map's keys and values alternate
}

// Int is the value's text as a number, or 0 if it is none.
func (v Value) Int() int64 {
	n, _ := strconv.ParseInt(v.Text, 10, 64)
	return n
}

// String gives the value in the notation of the scripts, such as
// ["bulk" 1 +OK nil].
func (v Value) String() string {
	if v.Kind == Error && v.Text != "" && v.Text[0] >= 'A' && v.Text[0] <= 'Z' &&
		strings.TrimSpace(v.Text) == v.Text && strconv.CanBackquote(v.Text) {
		return "-" + v.Text
	}
	return v.Format(Value.Scalar)
}

// Format is like String, with each value that is no aggregate written by scalar.
func (v Value) Format(scalar func(Value) string) string {
	if !v.Kind.Aggregate() {
		return scalar(v)
	}
	items := make([]string, len(v.Items))
	for i, item := range v.Items {
		items[i] = item.Format(scalar)
	}
	return strings.TrimPrefix(string(v.Kind), "*") + "[" + strings.Join(items, " ") + "]"
}

// Scalar writes a value that is no aggregate as one word.
func (v Value) Scalar() string {
	switch v.Kind {
	case Nil:
		return "nil"
	case NilArray:
		return "nil-array"
	case Null:
		return "null"
	case Closed:
		return "closed"
	case Int:
		return v.Text
	case Bulk:
		return strconv.QuoteToASCII(v.Text)
	}
	quoted := strconv.QuoteToASCII(v.Text)
	if v.Kind == Error || v.Text == "" || len(quoted) != len(v.Text)+2 || strings.ContainsAny(v.Text, " []`") {
		return string(v.Kind) + quoted
	}
	return string(v.Kind) + v.Text
}

// ReadValue reads one reply, and refuses one that is not well formed.
func ReadValue(r *bufio.Reader) (Value, error) {
	line, err := r.ReadString('\n')
	if err != nil {
		return Value{}, err
	}
	text, ok := strings.CutSuffix(line[1:], "\r\n")
	kind := Kind(line[0])
	n, badNumber := strconv.ParseInt(text, 10, 64)
	switch {
	case !ok:
	case kind == Bulk && text == "-1":
		return Value{Kind: Nil}, nil
	case kind == Array && text == "-1":
		return Value{Kind: NilArray}, nil
	case strings.IndexByte("+-,#(", line[0]) >= 0, kind == Null && text == "", kind == Int && badNumber == nil:
		return Value{Kind: kind, Text: text}, nil
	case badNumber != nil || n < 0 || n > 1<<31:
	case kind == Bulk || kind == Verbatim || kind == BulkError:
		return readString(r, kind, n)
	case kind == Map || kind == Attribute:
		return readItems(r, kind, 2*n)
	case kind.Aggregate():
		return readItems(r, kind, n)
	}
	return Value{}, fmt.Errorf("malformed reply %q", line)
}

func readString(r *bufio.Reader, kind Kind, n int64) (Value, error) {
	b := make([]byte, n+2)
	if _, err := io.ReadFull(r, b); err != nil {
		return Value{}, err
	}
	if string(b[n:]) != "\r\n" {
		return Value{}, fmt.Errorf("a string of %d bytes is followed by %q", n, b[n:])
	}
	return Value{Kind: kind, Text: string(b[:n])}, nil
}

func readItems(r *bufio.Reader, kind Kind, n int64) (Value, error) {
	v := Value{Kind: kind}
	for range n {
		item, err := ReadValue(r)
		if err != nil {
			return Value{}, err
		}
		v.Items = append(v.Items, item)
	}
	return v, nil
}
