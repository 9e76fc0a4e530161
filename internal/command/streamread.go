package command

import "bytes"

// The Internal rows for a client that waits on streams. Each takes the
// arguments of the command that it stands for, and gives the same reply when
// there is something to read.
const (
	// XReadResolve is a first try of XREAD. With nothing to read it replies
	// with the ids that "$" stood for, which StreamRead.Resolve understands.
	XReadResolve = "xread:resolve"

	// XReadGroupRetry is a later try of XREADGROUP. With nothing to read it
	// changes nothing, where the command itself notes that the consumer was seen.
	XReadGroupRetry = "xreadgroup:retry"
)

// StreamRead is a parsed XREAD or XREADGROUP request.
type StreamRead struct {
	Blocks  bool  // BLOCK was given
	Timeout int64 // in milliseconds; 0 means for ever; may overflow a time.Duration
	Count   int64 // 0 means no limit

	Group, Consumer []byte
	NoAck           bool

	// Stream i has its key at args[FirstKey+i] and its id at args[FirstID+i].
	Streams, FirstKey, FirstID int
}

// ParseStreamRead reads the options of XREAD, or of XREADGROUP if grouped, but
// not the ids. Unless problem is empty, it is the error to reply with.
func ParseStreamRead(args [][]byte, grouped bool) (r StreamRead, problem string) {
	hasGroup := false
	for i := 1; i < len(args); i++ {
		var ok bool
		switch more := len(args) - i - 1; {
		case Is(args[i], "block") && more > 0:
			i++
			r.Blocks = true
			switch r.Timeout, ok = ParseInt(args[i]); {
			case !ok:
				return r, "ERR timeout is not an integer or out of range"
			case r.Timeout < 0:
				return r, "ERR timeout is negative"
			}
		case Is(args[i], "count") && more > 0:
			i++
			if r.Count, ok = ParseInt(args[i]); !ok {
				return r, ErrNotInteger
			}
			r.Count = max(r.Count, 0)
		case Is(args[i], "group") && more > 1:
			if !grouped {
				return r, "ERR The GROUP option is only supported by XREADGROUP. You called XREAD instead."
			}
			r.Group, r.Consumer, hasGroup = args[i+1], args[i+2], true
			i += 2
		case Is(args[i], "noack"):
			if !grouped {
				return r, "ERR The NOACK option is only supported by XREADGROUP. You called XREAD instead."
			}
			r.NoAck = true
		case Is(args[i], "streams") && more > 0:
			if more%2 != 0 {
				return r, "ERR Unbalanced XREAD list of streams: for each stream key an ID or '$' must be specified."
			}
			if grouped && !hasGroup {
				return r, "ERR Missing GROUP option for XREADGROUP"
			}
			r.Streams, r.FirstKey, r.FirstID = more/2, i+1, i+1+more/2
			return r, ""
		default:
			return r, ErrSyntax
		}
	}
	return r, ErrSyntax
}

// Resolve reports whether answer is the empty-handed reply of XReadResolve. If
// so, it replaces the ids in args with copies of those in the answer, so that
// a later XREAD of args misses nothing that was added in between.
func (r *StreamRead) Resolve(args [][]byte, answer []byte) (empty bool) {
	if len(answer) == 0 || answer[0] != '+' {
		return false
	}
	copy(args[r.FirstID:], bytes.Fields(bytes.Clone(answer[1:])))
	return true
}

// FindStreamKeys is the FindKeys of XREAD and XREADGROUP. It skips over the
// options without checking their values.
func FindStreamKeys(access Access) func(dst []Key, args [][]byte) []Key {
	return func(dst []Key, args [][]byte) []Key {
		for i := 1; i < len(args); i++ {
			switch more := len(args) - i - 1; {
			case Is(args[i], "block"), Is(args[i], "count"):
				i++
			case Is(args[i], "group"):
				i += 2
			case Is(args[i], "noack"):
			case Is(args[i], "streams") && more%2 == 0:
				for n := range more / 2 {
					dst = append(dst, Key{i + 1 + n, access})
				}
				return dst
			default:
				return dst
			}
		}
		return dst
	}
}
