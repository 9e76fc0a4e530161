package sim

import (
	"encoding/binary"
	"errors"
	"iter"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/copsedb/copse/internal/codec"
	"github.com/copsedb/copse/statemachine"
)

const keys = 3

type verb uint8

const (
	get      verb = iota
	put           // sets the key to the command's id
	add           // mixes the id into the key, so that a repeat shows
	putAging      // a put after which reads soon need the log, as for an expired key
	putHeld       // a put after which writes are deferred for a while, as under a cache lease
	release       // the machine's own: it ends the effect of the last two
)

// command is an operation of the machine. Each replies with the key's old value.
type command struct {
	verb verb
	key  uint8
	id   uint64
}

func (c command) encode() []byte { return binary.AppendUvarint([]byte{byte(c.verb), c.key}, c.id) }

func decodeCommand(op []byte) command {
	id, _ := binary.Uvarint(op[2:])
	return command{verb(op[0]), op[1], id}
}

// next is the whole specification: the value that the command leaves.
func (c command) next(old uint64) uint64 {
	switch c.verb {
	case get, release:
		return old
	case add:
		return old*0x9e3779b97f4a7c15 + c.id<<32
	}
	return c.id
}

// valueTag tells the machine's replies from the text of the wrapper's.
const valueTag = 0

func appendValue(dst []byte, v uint64) []byte { return binary.AppendUvarint(append(dst, valueTag), v) }

func decodeValue(reply []byte) (v uint64, ok bool) {
	if len(reply) == 0 || reply[0] != valueTag {
		return 0, false
	}
	v, _ = binary.Uvarint(reply[1:])
	return v, true
}

type cell struct {
	value, version uint64
	staleAt        int64 // on the wall clock; zero for never
	held           bool
}

func (c *cell) stale(call *statemachine.Call) bool {
	return c.staleAt != 0 && call.UnixMilli >= c.staleAt
}

type contents struct {
	cells [keys]cell
	// head is a hash of every write so far. The world keeps the links, so the
	// final head yields the whole committed sequence while the state stays tiny.
	head uint64
}

type machine struct {
	contents
	process   *process
	releaseAt [keys]time.Duration
	slices    int // that the operation being prepared has had
}

// scribble is what a long operation does to key 0 until it finishes. No client may see it.
const scribble = 1 << 62

// Prepare adds something that only the primary knows. Some operations take it
// several slices, and the world's endless one takes until it is interrupted.
func (m *machine) Prepare(c *statemachine.Call, dst, op []byte) []byte {
	id := decodeCommand(op).id
	endless := id != 0 && id == m.process.world.endless
	if m.slices == 0 && (endless || id%13 == 12) {
		m.cells[0].value ^= scribble
		m.slices = 1
	}
	switch {
	case m.slices == 0:
	case c.Long.Interrupted:
		c.Long.Spoiled = true
	case endless || m.slices < 3:
		m.slices++
		c.Long = statemachine.Long{Unfinished: true, Idle: endless, Overdue: m.slices > 400}
	default:
		m.cells[0].value ^= scribble
		m.slices = 0
	}
	dst = append(append(dst, op...), byte(c.Elapsed))
	if w := m.process.world; id != 0 && id == w.bulky || w.bulkyOften && id%31 == 30 {
		dst = append(dst, make([]byte, 3*replicaLimits().Segment/2)...)
	}
	return dst
}

func (m *machine) Apply(c *statemachine.Call, entry []byte) {
	cmd := decodeCommand(entry)
	cell := &m.cells[cmd.key]
	token := uint64(cmd.key) + 1
	switch {
	case cmd.verb == get:
		cell.staleAt = 0
		c.Reply = appendValue(c.Reply, cell.value)
	case cmd.verb == release:
		cell.staleAt, cell.held = 0, false
		if c.Effects != nil {
			c.Effects.Wake(token)
		}
	case cell.held:
		c.Deferral = statemachine.Deferral{Token: token, Retry: 200 * ms}
	default:
		m.write(c, cmd, entry)
	}
}

func (m *machine) write(c *statemachine.Call, cmd command, entry []byte) {
	old, parent := m.cells[cmd.key].value, m.head
	m.process.world.checkFirstTime(cmd.id, c.Index, parent)
	next := cell{value: cmd.next(old), version: c.Index, held: cmd.verb == putHeld}
	if cmd.verb == putAging {
		next.staleAt = c.UnixMilli + 2
	}
	m.cells[cmd.key], m.releaseAt[cmd.key] = next, c.Elapsed+15*ms
	m.head = xxh3.HashSeed(entry, parent+c.Index)
	m.process.world.writes[m.head] = write{command: cmd, parent: parent, index: c.Index, old: old}
	c.Reply = appendValue(c.Reply, old)
	if c.Effects != nil {
		c.Effects.Emit(binary.AppendUvarint(nil, m.head))
	}
}

func (m *machine) Read(c *statemachine.Call, op []byte) (uint64, bool) {
	if hook := m.process.onRead; hook != nil {
		m.process.onRead = nil
		hook()
	}
	cell := &m.cells[decodeCommand(op).key]
	c.Reply = appendValue(c.Reply, cell.value)
	return cell.version, c.Pinned || !cell.stale(c)
}

func (m *machine) Readable(c *statemachine.Call, op []byte) bool {
	return !m.cells[decodeCommand(op).key].stale(c)
}

func (m *machine) Tick(c *statemachine.Call, dst []byte) []byte {
	for key := range m.cells {
		if cell := &m.cells[key]; (cell.held || cell.stale(c)) && c.Elapsed >= m.releaseAt[key] {
			return append(dst, command{verb: release, key: uint8(key)}.encode()...)
		}
	}
	return dst
}

// code codes one record: a key's cell, or after the last key the head.
func (s *contents) code(c *codec.Coder, n *uint8) {
	if c.Byte(n); *n >= keys {
		c.Fixed(&s.head)
		return
	}
	cell := &s.cells[*n]
	c.Fixed(&cell.value)
	c.Fixed(&cell.version)
	c.Int(&cell.staleAt)
	c.Bool(&cell.held)
}

type capture struct {
	contents
	next uint8
}

func (m *machine) GetState() statemachine.State { return &capture{contents: m.contents} }

func (s *capture) Next(_ int, emit func([]byte)) bool {
	c := codec.Encoder(nil)
	s.code(&c, &s.next)
	emit(c.Encoded())
	s.next++
	return s.next <= keys
}

func (s *capture) Close() {}

func (m *machine) SetState(_ *statemachine.Call, records iter.Seq[[]byte]) error {
	for record := range records {
		c := codec.Decoder(record)
		if m.code(&c, new(uint8)); !c.Done() {
			return errors.New("malformed record")
		}
	}
	return nil
}
