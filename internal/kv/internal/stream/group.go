package stream

import "github.com/tidwall/btree"

const (
	// Unknown is the EntriesRead of a group that cannot tell.
	Unknown = -1

	// Never is the Active time of a consumer that has been given nothing.
	Never = -1
)

// Group is the position of a consumer group.
type Group struct {
	Name        string
	LastID      ID    // of the last entry delivered
	EntriesRead int64 // how many entries the stream had taken up to that one
}

// Consumer is a member of a group. Times are Unix milliseconds.
type Consumer struct {
	Name   string
	Seen   int64 // when it last asked for entries
	Active int64 // when it last got any
}

// Delivery is an entry that a consumer has been given and has not acknowledged.
type Delivery struct {
	ID    ID
	Time  int64 // of the latest delivery
	Count int64 // of deliveries
}

// consumerNumber stands for a consumer in the pending lists, which so hold no
// pointers. It differs between replicas, and must never show.
type consumerNumber uint64

type consumer struct {
	Consumer
	number  consumerNumber
	pending int64
}

type pending struct {
	Delivery
	holder consumerNumber
}

type holding struct {
	holder consumerNumber
	id     ID
}

type group struct {
	Group
	owner *owner
	bytes int64

	numbers    *btree.Map[string, consumerNumber]
	consumers  *btree.Map[consumerNumber, consumer]
	lastNumber consumerNumber

	pending *btree.BTreeG[pending] // by id
	held    *btree.BTreeG[holding] // the same entries by consumer, then id
}

// Estimates of the bytes in use.
const (
	groupBytes    = 512
	consumerBytes = 128
	pendingBytes  = 128
)

func (s *stream) group(name []byte) *group {
	if s == nil {
		return nil
	}
	g, _ := s.groups.Get(string(name))
	return g
}

func (s *stream) addGroup(position Group) *group {
	g := &group{
		Group:     position,
		owner:     s.owner,
		numbers:   new(btree.Map[string, consumerNumber]),
		consumers: new(btree.Map[consumerNumber, consumer]),
		pending:   newTree(func(a, b pending) bool { return a.ID.less(b.ID) }),
		held: newTree(func(a, b holding) bool {
			return a.holder < b.holder || a.holder == b.holder && a.id.less(b.id)
		}),
	}
	s.groups.Set(g.Name, g)
	g.grow(groupBytes + len(g.Name))
	return g
}

func (s *stream) removeGroup(g *group) {
	s.groups.Delete(g.Name)
	s.owner.bytes -= g.bytes
}

// ownGroup returns g, or the copy that replaces it, for changing.
func (s *stream) ownGroup(g *group) *group {
	if g.owner == s.owner {
		return g
	}
	own := *g
	own.owner = s.owner
	own.numbers, own.consumers = g.numbers.Copy(), g.consumers.Copy()
	own.pending, own.held = g.pending.Copy(), g.held.Copy()
	s.groups.Set(g.Name, &own)
	return &own
}

func (g *group) grow(bytes int) {
	g.bytes += int64(bytes)
	g.owner.bytes += int64(bytes)
}

func (g *group) consumer(name []byte) (who consumer, ok bool) {
	number, ok := g.numbers.Get(string(name))
	return g.numbered(number), ok
}

func (g *group) numbered(number consumerNumber) consumer {
	who, _ := g.consumers.Get(number)
	return who
}

// eachConsumer visits the consumers in order of name.
func (g *group) eachConsumer(visit func(consumer) bool) {
	g.numbers.Scan(func(_ string, number consumerNumber) bool { return visit(g.numbered(number)) })
}

func (g *group) addConsumer(who Consumer) consumerNumber {
	g.lastNumber++
	g.numbers.Set(who.Name, g.lastNumber)
	g.consumers.Set(g.lastNumber, consumer{Consumer: who, number: g.lastNumber})
	g.grow(consumerBytes + len(who.Name))
	return g.lastNumber
}

func (g *group) removeConsumer(who consumer) {
	for p, ok := g.nextHeld(who.number, ID{}); ok; p, ok = g.nextHeld(who.number, p.ID) {
		g.release(p.ID)
	}
	g.numbers.Delete(who.Name)
	g.consumers.Delete(who.number)
	g.grow(-consumerBytes - len(who.Name))
}

func (g *group) markActive(number consumerNumber, now int64) {
	who := g.numbered(number)
	who.Active = now
	g.consumers.Set(number, who)
}

func (g *group) findPending(id ID) (p pending, ok bool) {
	return g.pending.Get(pending{Delivery: Delivery{ID: id}})
}

// eachPending visits the pending entries from start on. Visit must change none.
func (g *group) eachPending(start ID, visit func(pending) bool) {
	g.pending.Ascend(pending{Delivery: Delivery{ID: start}}, visit)
}

// eachHeld is eachPending for those of one consumer.
func (g *group) eachHeld(number consumerNumber, start ID, visit func(pending) bool) {
	g.held.Ascend(holding{number, start}, func(h holding) bool {
		if h.holder != number {
			return false
		}
		p, _ := g.findPending(h.id)
		return visit(p)
	})
}

// nextPending returns the first pending entry from start on.
func (g *group) nextPending(start ID) (next pending, ok bool) {
	g.eachPending(start, func(p pending) bool { next, ok = p, true; return false })
	return next, ok
}

// nextHeld is nextPending for those of one consumer.
func (g *group) nextHeld(number consumerNumber, start ID) (next pending, ok bool) {
	g.eachHeld(number, start, func(p pending) bool { next, ok = p, true; return false })
	return next, ok
}

// assign makes an entry pending for a consumer, taking it from any other.
func (g *group) assign(number consumerNumber, d Delivery) {
	old, replaced := g.pending.Set(pending{d, number})
	if replaced && old.holder == number {
		return
	}
	if replaced {
		g.unhold(old)
	}
	g.held.Set(holding{number, d.ID})
	g.countHeld(number, 1)
}

// release takes an entry off the pending lists, and reports whether it was on.
func (g *group) release(id ID) bool {
	p, ok := g.pending.Delete(pending{Delivery: Delivery{ID: id}})
	if ok {
		g.unhold(p)
	}
	return ok
}

func (g *group) unhold(p pending) {
	g.held.Delete(holding{p.holder, p.ID})
	g.countHeld(p.holder, -1)
}

func (g *group) countHeld(number consumerNumber, change int) {
	who := g.numbered(number)
	who.pending += int64(change)
	g.consumers.Set(number, who)
	g.grow(change * pendingBytes)
}
