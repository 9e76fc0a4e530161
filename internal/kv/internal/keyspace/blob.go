package keyspace

import "bytes"

// blob holds a packed value that is too large for a record. It is a Collection
// so that it streams like one; commands see only its bytes.
type blob struct {
	data   []byte
	frozen *frozenBlob
}

func (b *blob) Encoding() string { return "raw" }
func (b *blob) Size() int64      { return int64(cap(b.data)) }
func (b *blob) Copy() Collection { return &blob{data: bytes.Clone(b.data)} }

func (b *blob) Load(chunk []byte, _ bool) error {
	b.data = append(b.data, chunk...)
	return nil
}

// overwrite replaces the content in place, unless that would waste much room
// or disturb a snapshot.
func (b *blob) overwrite(value []byte) bool {
	if b.frozen != nil || len(value) > cap(b.data) || len(value) < cap(b.data)/2 {
		return false
	}
	b.data = append(b.data[:0], value...)
	return true
}

// edit returns data[from:to] for writing, after growing it with zeros.
func (b *blob) edit(from, to int) []byte {
	if b.frozen != nil {
		b.frozen.save(from, to)
	}
	if to > len(b.data) {
		b.data = append(b.data, make([]byte, to-len(b.data))...)
	}
	return b.data[from:to]
}

func (b *blob) Freeze() Frozen {
	b.frozen = &frozenBlob{owner: b, data: b.data, saved: map[int][]byte{}}
	return b.frozen
}

// frozenBlob shares the blob's bytes, apart from the chunks edited since.
type frozenBlob struct {
	owner *blob
	data  []byte
	saved map[int][]byte
	next  int
}

func (f *frozenBlob) chunk(i int) []byte {
	if saved, ok := f.saved[i]; ok {
		return saved
	}
	return f.data[i*ChunkSize : min((i+1)*ChunkSize, len(f.data))]
}

func (f *frozenBlob) save(from, to int) {
	for i := max(f.next, from/ChunkSize); i*ChunkSize < min(to, len(f.data)); i++ {
		if f.saved[i] == nil {
			f.saved[i] = bytes.Clone(f.chunk(i))
		}
	}
}

func (f *frozenBlob) Next(dst []byte) ([]byte, bool) {
	dst = append(dst, f.chunk(f.next)...)
	delete(f.saved, f.next)
	f.next++
	return dst, f.next*ChunkSize < len(f.data)
}

func (f *frozenBlob) Close() { f.owner.frozen = nil }
