package keyspace

// Type is the data type of a value. The numbers are part of the snapshot format,
// and a record has room for those below 16.
type Type uint8

// The data types. None is that of an absent key.
const (
	None      Type = 0
	String    Type = 1
	List      Type = 2
	Set       Type = 3
	SortedSet Type = 4
	Hash      Type = 5
	Stream    Type = 6
)

// Value is what a key holds, in one of two forms.
//
// A packed value is plain bytes, which the keyspace stores, copies and
// snapshots by itself. Strings are always packed, and collections should be
// while they are small. Beyond that a value is a Collection.
//
// A Value is for reading only, and only until its key is next written.
type Value struct {
	Type       Type
	Bytes      []byte
	Collection Collection // nil if the value is packed
}

// Exists reports whether the key was there.
func (v Value) Exists() bool { return v.Type != None }

// Codec tells the keyspace what it must know about a data type.
type Codec struct {
	Type Type

	// Name is what TYPE replies.
	Name string

	// Encoding names the form of a packed value, for OBJECT ENCODING.
	Encoding func(packed []byte) string

	// Check vets a packed value from a snapshot, so that no command can trip
	// over it. It is nil if any bytes will do.
	Check func(packed []byte) error

	// New returns an empty collection to load chunks into. It is nil for a type
	// that is always packed.
	New func() Collection
}

// ChunkSize is about how large a chunk of a collection should be.
const ChunkSize = 64 << 10

// Collection is a value that lives on the Go heap and streams itself.
//
// A loaded collection must behave exactly as the one that was frozen: the same
// order of iteration, the same cursors, the same picks for the same random
// numbers. Whatever decides those belongs in the chunks.
type Collection interface {
	// Encoding names the form, for OBJECT ENCODING.
	Encoding() string

	// Size estimates the bytes in use, in constant time.
	Size() int64

	// Copy returns a collection with the same content that changes separately.
	Copy() Collection

	// Freeze captures the content as it is now. Writes wait for it, so it must
	// not copy the elements: share them, and copy a piece when it first changes.
	// It is not called again until the Frozen is closed.
	Freeze() Frozen

	// Load adds the next chunk, which it must not keep. The chunks come in the
	// order in which they were made, and last marks the final one. It returns an
	// error for anything that Frozen would not have made.
	Load(chunk []byte, last bool) error
}

// Frozen is the content of a collection at one moment.
type Frozen interface {
	// Next appends the next chunk to dst, and reports whether more follow. The
	// chunks must depend on the content alone, boundaries included: end one at
	// the first element that takes it to ChunkSize, not where a node ends.
	Next(dst []byte) (out []byte, more bool)

	// Close ends the capture, whether or not it was read to the end.
	Close()
}
