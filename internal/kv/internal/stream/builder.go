package stream

import (
	"errors"
	"iter"

	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

// Builder makes a stream from its parts, which it checks: first the entries in
// order, then each group, followed by each of its consumers with its deliveries.
type Builder struct {
	stream   *stream
	group    *group
	consumer consumerNumber
}

// NewBuilder starts an empty stream.
func NewBuilder() *Builder { return &Builder{stream: newStream()} }

// Entry adds an entry, whose fields are names and values in turn.
func (b *Builder) Entry(id ID, fields [][]byte) error {
	if !b.stream.LastID.less(id) {
		return errors.New("stream entries are out of order")
	}
	if len(fields) == 0 || len(fields)%2 != 0 {
		return errors.New("a stream entry is not pairs of name and value")
	}
	b.stream.add(id, fields)
	return nil
}

// Group adds a consumer group.
func (b *Builder) Group(g Group) error {
	if _, exists := b.stream.groups.Get(g.Name); exists {
		return errors.New("two consumer groups have the same name")
	}
	b.group, b.consumer = b.stream.addGroup(g), 0
	return nil
}

// Consumer adds a consumer to the latest group.
func (b *Builder) Consumer(who Consumer) error {
	if b.group == nil {
		return errors.New("a consumer has no group")
	}
	if _, exists := b.group.numbers.Get(who.Name); exists {
		return errors.New("two consumers have the same name")
	}
	b.consumer = b.group.addConsumer(who)
	return nil
}

// Delivery makes an entry pending for the latest consumer.
func (b *Builder) Delivery(d Delivery) error {
	if b.consumer == 0 {
		return errors.New("a pending entry has no consumer")
	}
	if _, exists := b.group.findPending(d.ID); exists {
		return errors.New("an entry is pending twice")
	}
	b.group.assign(b.consumer, d)
	return nil
}

// Finish returns the stream, to be stored by SetCollection as a keyspace.Stream.
func (b *Builder) Finish(counters Counters) (keyspace.Collection, error) {
	if counters.LastID.less(b.stream.last().id) {
		return nil, errors.New("a stream has an entry above its last id")
	}
	b.stream.Counters = counters
	return b.stream, nil
}

// View reads a stream, until its key is next written.
type View struct{ stream *stream }

// ViewOf takes a value of type keyspace.Stream.
func ViewOf(v keyspace.Value) View { return View{v.Collection.(*stream)} }

// Len counts the entries.
func (v View) Len() int64 { return v.stream.length }

// Counters returns what Builder.Finish takes.
func (v View) Counters() Counters { return v.stream.Counters }

// Entries yields the entries in order. The slice of fields is reused.
func (v View) Entries() iter.Seq2[ID, [][]byte] {
	return func(yield func(ID, [][]byte) bool) {
		var fields [][]byte
		v.stream.ascend(ID{}, func(e entry) bool {
			fields = fields[:0]
			for range e.pairs {
				name, value := e.nextPair()
				fields = append(fields, name, value)
			}
			return yield(e.id, fields)
		})
	}
}

// Groups yields the groups in order of name.
func (v View) Groups() iter.Seq[Group] {
	return func(yield func(Group) bool) {
		v.stream.groups.Scan(func(_ string, g *group) bool { return yield(g.Group) })
	}
}

// Consumers yields a group's consumers in order of name, each with its
// deliveries in order of id.
func (v View) Consumers(groupName string) iter.Seq2[Consumer, iter.Seq[Delivery]] {
	return func(yield func(Consumer, iter.Seq[Delivery]) bool) {
		g, ok := v.stream.groups.Get(groupName)
		if !ok {
			return
		}
		g.eachConsumer(func(who consumer) bool {
			return yield(who.Consumer, func(yield func(Delivery) bool) {
				g.eachHeld(who.number, ID{}, func(p pending) bool { return yield(p.Delivery) })
			})
		})
	}
}
