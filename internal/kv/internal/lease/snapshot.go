package lease

import (
	"errors"
	"slices"
	"time"

	"github.com/copsedb/copse/internal/codec"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
	"github.com/copsedb/copse/statemachine"
)

// recordLease starts a lease's record, and none of the keyspace's.
const recordLease = 0x40

// Code reads or writes the holder.
func (h *Holder) Code(c *codec.Coder) {
	c.Fixed(&h.Server)
	c.Uint(&h.Conn)
}

func (l *Lease) code(c *codec.Coder) {
	db := uint8(l.DB)
	c.Byte(&db)
	l.DB = int(db)
	c.Uint(&l.ID)
	c.Duration(&l.Length)
	c.Uint(&l.Owner)
	l.Holder.Code(c)
	c.String(&l.Key)
}

// state is the leases at one moment, followed by the rest of a store's state.
type state struct {
	statemachine.State
	leases []*timed
	record []byte
}

// Capture puts the leases in front of rest. It copies one pointer for each.
func (t *Table) Capture(rest statemachine.State) statemachine.State {
	return &state{State: rest, leases: slices.Clone(t.byEnd)}
}

func (s *state) Next(budget int, emit func([]byte)) bool {
	for budget = max(budget, 1); len(s.leases) > 0 && budget > 0; s.leases = s.leases[1:] {
		c := codec.Encoder(append(s.record[:0], recordLease))
		s.leases[0].code(&c)
		s.record = c.Encoded()
		emit(s.record)
		budget -= len(s.record)
	}
	return budget <= 0 || s.State.Next(budget, emit)
}

// IsRecord reports whether a record is one for Load.
func IsRecord(record []byte) bool { return len(record) > 0 && record[0] == recordLease }

// Load adds a captured lease. Nothing says how much of it is left, so it runs
// in full from now.
func (t *Table) Load(record []byte, now time.Duration) error {
	var l Lease
	c := codec.Decoder(record[1:])
	l.code(&c)
	if !c.Done() || l.DB >= keyspace.Databases || l.Length <= 0 || l.Length > MaxLength {
		return errors.New("malformed lease record")
	}
	if !t.Add(l, now) {
		return errors.New("a lease appears twice, or there are too many")
	}
	return nil
}
