package wal

import "encoding/binary"

// Position names an entry. Indexes start at 1 and epochs never fall.
type Position struct{ Epoch, Index uint64 }

// Batch is Count consecutive entries of one epoch, from index First. Data holds
// the entries, each framed by AppendRecord.
type Batch struct {
	Epoch, First uint64
	Count        int
	Data         []byte
}

// AppendRecord appends record to dst, preceded by its length as a uvarint.
func AppendRecord(dst, record []byte) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(record))), record...)
}

// NextRecord splits the first record off data, without copying. It reports
// false, and returns all of data as the rest, unless a whole record is there.
func NextRecord(data []byte) (record, rest []byte, ok bool) {
	size, n := binary.Uvarint(data)
	if n <= 0 || size > uint64(len(data)-n) {
		return nil, data, false
	}
	end := n + int(size)
	return data[n:end:end], data[end:], true
}

// countRecords reports false unless data is whole records and nothing else.
func countRecords(data []byte) (count int, ok bool) {
	for ; len(data) > 0; count++ {
		if _, data, ok = NextRecord(data); !ok {
			return count, false
		}
	}
	return count, true
}

func (b Batch) last() Position { return Position{b.Epoch, b.First + uint64(b.Count) - 1} }

// head returns the fewest leading entries, at least one, that make up size
// bytes; or all of b if it is smaller.
func (b Batch) head(size int) Batch {
	if len(b.Data) <= size {
		return b
	}
	rest, count := b.Data, 0
	for count == 0 || len(b.Data)-len(rest) < size {
		_, rest, _ = NextRecord(rest)
		count++
	}
	n := len(b.Data) - len(rest)
	return Batch{b.Epoch, b.First, count, b.Data[:n:n]}
}

// from drops the entries before index.
func (b Batch) from(index uint64) Batch {
	for ; b.First < index && b.Count > 0; b.First, b.Count = b.First+1, b.Count-1 {
		_, b.Data, _ = NextRecord(b.Data)
	}
	return b
}

// after drops the entries of head, a result of b.head.
func (b Batch) after(head Batch) Batch {
	return Batch{b.Epoch, b.First + uint64(head.Count), b.Count - head.Count, b.Data[len(head.Data):]}
}
