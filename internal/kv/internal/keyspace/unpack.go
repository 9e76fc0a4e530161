package keyspace

import (
	"errors"
	"fmt"
)

// Unpacker turns the records of a Snapshot into whole values, and holds only
// those whose chunks are still to come.
type Unpacker struct {
	codecs map[Type]Codec
	open   map[openKey]*openValue
	visit  func(db int, key []byte, v Value, deadline int64) error
}

// NewUnpacker passes each key to visit, which must keep neither it nor its value.
func NewUnpacker(codecs []Codec, visit func(db int, key []byte, v Value, deadline int64) error) *Unpacker {
	u := &Unpacker{codecs: map[Type]Codec{}, open: map[openKey]*openValue{}, visit: visit}
	for _, codec := range codecs {
		u.codecs[codec.Type] = codec
	}
	return u
}

// Add takes the next record, and passes over any that is not part of a key.
func (u *Unpacker) Add(record []byte) error {
	if len(record) < 2 || record[0] < recordPacked || record[0] > recordLastChunk {
		return nil
	}
	kind, db, in := record[0], int(record[1]), &decoder{rest: record[2:]}
	key := in.key()
	if kind == recordChunk || kind == recordLastChunk {
		return u.addChunk(db, key, in, kind == recordLastChunk)
	}
	m := meta{typ: Type(in.number()), version: in.number(), deadline: int64(in.number())}
	switch create := u.codecs[m.typ].New; {
	case in.bad, kind == recordCollection && create == nil:
		return errMalformed
	case kind == recordPacked:
		return u.visit(db, key, Value{Type: m.typ, Bytes: in.rest}, m.deadline)
	case kind == recordLongPacked:
		u.open[openKey{db, string(key)}] = &openValue{meta: m, object: &blob{}}
	default:
		u.open[openKey{db, string(key)}] = &openValue{meta: m, object: create()}
	}
	return in.finish()
}

func (u *Unpacker) addChunk(db int, key []byte, in *decoder, last bool) error {
	id := openKey{db, string(key)}
	v, number := u.open[id], in.number()
	if in.bad || v == nil || number != v.chunks {
		return errors.New("a chunk is out of place")
	}
	v.chunks++
	if err := v.object.Load(in.rest, last); err != nil || !last {
		return err
	}
	delete(u.open, id)
	if b, ok := v.object.(*blob); ok {
		return u.visit(db, key, Value{Type: v.typ, Bytes: b.data}, v.deadline)
	}
	return u.visit(db, key, Value{Type: v.typ, Collection: v.object}, v.deadline)
}

// Finish fails if the records ended inside a value.
func (u *Unpacker) Finish() error {
	if len(u.open) > 0 {
		return fmt.Errorf("%d values lack their last chunk", len(u.open))
	}
	return nil
}
