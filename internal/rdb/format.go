// Package rdb reads and writes Redis's snapshot format, and the DUMP payloads
// that hold one value of it.
//
// A file is "REDIS", four digits of version, a run of records that each start
// with an opcode or a value's encoding, an end mark, and a CRC-64. A payload is
// an encoding, a value, two bytes of version and a CRC-64.
//
// The reader takes every encoding up to version 11, and version 12 where it
// holds nothing newer. It allocates only for bytes that have arrived, whatever
// length is declared. The writer makes version 10, which Redis 7.0 loads.
package rdb

import (
	"hash/crc64"
	"strconv"
	"sync"
)

const (
	// Magic starts every file.
	Magic = "REDIS"

	writtenVersion  = 10
	newestVersion   = 12
	checksumVersion = 5 // the first whose files end in a checksum
)

// The opcodes of records that are not keys.
const (
	opSlotInfo      = 244
	opLibrary       = 245
	opDraftFunction = 246
	opModuleAux     = 247
	opIdle          = 248
	opFrequency     = 249
	opAux           = 250
	opResize        = 251
	opDeadlineMilli = 252
	opDeadline      = 253
	opSelect        = 254
	opEnd           = 255
)

// The encodings of values.
const (
	encString         = 0
	encList           = 1
	encSet            = 2
	encTextScores     = 3
	encHash           = 4
	encBinaryScores   = 5
	encDraftModule    = 6
	encModule         = 7
	encHashZipmap     = 9
	encListZiplist    = 10
	encIntset         = 11
	encSortedZiplist  = 12
	encHashZiplist    = 13
	encListZiplists   = 14
	encStream         = 15
	encHashListpack   = 16
	encSortedListpack = 17
	encListListpacks  = 18
	encStreamCounters = 19
	encSetListpack    = 20
	encStreamActive   = 21
	encFirstFieldTTL  = 22
	encLastFieldTTL   = 25
)

// Type is the data type of a value, whatever its encoding.
type Type uint8

// The data types.
const (
	String Type = iota + 1
	List
	Set
	SortedSet
	Hash
	Stream
)

// Sink takes the parts of one value. It must not keep the slices. A collection
// may have no parts, and nothing says that its elements are distinct.
type Sink interface {
	// Begin comes first.
	Begin(t Type) error
	// Element takes a string, or an element of a list or a set.
	Element(element []byte) error
	// Field takes a field of a hash.
	Field(name, value []byte) error
	// Member takes a member of a sorted set. The score is not NaN.
	Member(member []byte, score float64) error
	// Entry takes the entries of a stream in order, as names and values in turn.
	Entry(id ID, fields [][]byte) error
	// Tail ends a stream, and may be kept.
	Tail(tail *StreamTail) error
}

// Discard is a Sink that keeps nothing.
type Discard struct{}

// Begin does nothing.
func (Discard) Begin(Type) error { return nil }

// Element does nothing.
func (Discard) Element([]byte) error { return nil }

// Field does nothing.
func (Discard) Field(_, _ []byte) error { return nil }

// Member does nothing.
func (Discard) Member([]byte, float64) error { return nil }

// Entry does nothing.
func (Discard) Entry(ID, [][]byte) error { return nil }

// Tail does nothing.
func (Discard) Tail(*StreamTail) error { return nil }

// ID names a stream entry.
type ID struct{ Millis, Seq uint64 }

func (id ID) less(other ID) bool {
	return id.Millis < other.Millis || id.Millis == other.Millis && id.Seq < other.Seq
}

func (id ID) String() string {
	return strconv.FormatUint(id.Millis, 10) + "-" + strconv.FormatUint(id.Seq, 10)
}

// StreamTail is all of a stream but its entries.
type StreamTail struct {
	LastID, MaxDeleted ID
	Added              int64
	Groups             []Group
}

// Group is a consumer group. EntriesRead is -1 if it is unknown.
type Group struct {
	Name        string
	LastID      ID
	EntriesRead int64
	Consumers   []Consumer
}

// Consumer is a member of a group. Times are Unix milliseconds.
type Consumer struct {
	Name         string
	Seen, Active int64
	Pending      []Delivery
}

// Delivery is an entry that a consumer has not acknowledged.
type Delivery struct {
	ID          ID
	Time, Count int64
}

var jonesTable = sync.OnceValue(func() *crc64.Table { return crc64.MakeTable(0x95ac9329ac4bc9b5) })

// checksum extends Redis's CRC-64, which lacks the inversions of Go's.
func checksum(sum uint64, p []byte) uint64 { return ^crc64.Update(^sum, jonesTable(), p) }
