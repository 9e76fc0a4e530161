package command

// KeyRange gives the positions of keys among the arguments, where the name is
// at 0. A negative Last counts from the end. The zero value means no keys.
type KeyRange struct{ First, Last, Step int }

// OneKey is the range of a command whose first argument is its only key.
func OneKey() KeyRange { return KeyRange{1, 1, 1} }

// TwoKeys is the range of a command that starts with two keys.
func TwoKeys() KeyRange { return KeyRange{1, 2, 1} }

// AllKeys is the range of a command whose arguments are all keys.
func AllKeys() KeyRange { return KeyRange{1, -1, 1} }

// Key is one key of a request.
type Key struct {
	Index  int // its position in the arguments
	Access Access
}

// Access says what a command does to a key: one of RO, RW, OW and RM, and any
// of the rest, which ACLs go by.
type Access uint16

// The kinds of access, in the order that COMMAND lists them.
const (
	RO      Access = 1 << iota // only reads
	RW                         // reads and changes
	OW                         // overwrites without reading
	RM                         // removes
	Returns                    // reveals or copies the stored data; "access" in Redis
	Updates                    // replaces stored data
	Inserts                    // only adds data
	Deletes                    // takes data away
	NotKey                     // is placed like a key but is not one, as a shard channel
)

const accessNames = "RO RW OW RM access update insert delete not_key"

// Writes reports whether the key may change.
func (a Access) Writes() bool { return a&(RW|OW|RM) != 0 }

// AppendKeys appends the keys of a request whose arity has been checked.
func (s *Spec) AppendKeys(dst []Key, args [][]byte) []Key {
	if s.FindKeys != nil {
		return s.FindKeys(dst, args)
	}
	if s.Keys.First == 0 {
		return dst
	}
	last := s.Keys.Last
	if last < 0 {
		last += len(args)
	}
	for n, i := 0, s.Keys.First; i <= last && i < len(args); n, i = n+1, i+s.Keys.Step {
		key := Key{i, s.access(n)}
		if s.RefineAccess != nil {
			key.Access = s.RefineAccess(args)
		}
		dst = append(dst, key)
	}
	return dst
}

// AppendCountedKeys serves a FindKeys for the form "numkeys key [key ...]",
// with numkeys at args[at]. It appends nothing if the count is bad.
func AppendCountedKeys(dst []Key, args [][]byte, at int, access Access) []Key {
	if at >= len(args) {
		return dst
	}
	n, ok := ParseInt(args[at])
	if !ok || n > int64(len(args)-at-1) {
		return dst
	}
	for i := range int(n) {
		dst = append(dst, Key{at + 1 + i, access})
	}
	return dst
}

// access returns what is done to the n-th key of the range.
func (s *Spec) access(n int) Access {
	switch {
	case len(s.Access) > 0:
		return s.Access[min(n, len(s.Access)-1)]
	case s.Flags.Has(Write):
		return RW | Returns | Updates
	}
	return RO | Returns
}
