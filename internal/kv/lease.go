package kv

import (
	"time"

	"github.com/copsedb/copse/internal/codec"
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
	"github.com/copsedb/copse/internal/kv/internal/lease"
	"github.com/copsedb/copse/statemachine"
)

// MaxLease is the longest lease that a store grants.
const MaxLease = lease.MaxLength

// endBatch is the most leases that one entry ends.
const endBatch = 4096

// Holder names the connection that holds a lease: a number that its server
// picked at random, and the connection's own. The zero value is never asked to
// give a lease back.
type Holder = lease.Holder

// leaseOp is the body of an operation of kindLease.
type leaseOp struct {
	release bool
	owner   uint64
	id      uint64 // to release
	millis  uint64 // to grant
	holder  Holder
	key     []byte
}

func (o *leaseOp) code(c *codec.Coder) {
	c.Uint(&o.owner)
	if c.Bool(&o.release); o.release {
		c.Uint(&o.id)
	} else {
		c.Uint(&o.millis)
		o.holder.Code(c)
	}
	c.Rest(&o.key)
}

func (o *leaseOp) append(dst []byte, head byte) []byte {
	c := codec.Encoder(append(dst, head))
	o.code(&c)
	return c.Encoded()
}

func (o *leaseOp) decode(op []byte) bool {
	c := codec.Decoder(op[1:])
	o.code(&c)
	return c.Done()
}

// AppendLeaseGet appends the write that reads a string and leases its key for
// up to length. Its reply is that of LEASE GET. Only the same owner can release it.
func AppendLeaseGet(dst []byte, db int, resp3 bool, key []byte, length time.Duration, owner uint64, holder Holder) []byte {
	o := leaseOp{owner: owner, millis: uint64(max(length.Milliseconds(), 0)), holder: holder, key: key}
	return o.append(dst, head(kindLease, db, resp3))
}

// AppendLeaseRelease appends the write that ends a lease, in whichever database.
func AppendLeaseRelease(dst, key []byte, owner, id uint64) []byte {
	o := leaseOp{release: true, owner: owner, id: id, key: key}
	return o.append(dst, kindLease)
}

// Leases returns how many cache leases exist.
func (s *Store) Leases() int { return s.leases.Len() }

// prepareEnded appends the list of leases that have run out on this clock.
func (s *Store) prepareEnded(dst []byte, now time.Duration) []byte {
	if s.ended == nil {
		s.ended = make([]uint64, 0, endBatch)
	}
	ids := s.leases.AppendDue(s.ended, now)
	c := codec.Encoder(append(dst, kindEnded))
	codec.List(&c, &ids, codeID)
	return c.Encoded()
}

func codeID(id *uint64, c *codec.Coder) { c.Uint(id) }

// applyEnded ends the leases that an entry lists, and returns its operation.
func (s *Store) applyEnded(call *statemachine.Call, entry []byte) (op []byte) {
	var ids []uint64
	c := codec.Decoder(entry[1:])
	codec.List(&c, &ids, codeID)
	if c.Rest(&op); !c.Done() {
		return nil
	}
	for _, id := range ids {
		s.leases.End(id, call.Effects)
	}
	return op
}

// prepareLease takes the grant out of a request for a key that a writer waits for.
func (s *Store) prepareLease(dst, op []byte, now time.Duration) []byte {
	var o leaseOp
	if !o.decode(op) || o.release || !s.leases.Wanted(dbOf(op), o.key, now) {
		return append(dst, op...)
	}
	o.millis = 0
	return o.append(dst, op[0])
}

func (s *Store) applyLease(call *statemachine.Call, op []byte) {
	c := s.context
	var o leaseOp
	if !o.decode(op) {
		c.Error(errMalformed)
		return
	}
	if o.release {
		c.Flag(s.leases.Release(o.owner, o.id, o.key, call.Effects))
		return
	}
	v, ok := c.Read(o.key, keyspace.String)
	if !ok {
		return
	}
	c.Array(3)
	if v.Exists() {
		c.Bulk(v.Bytes)
	} else {
		c.Null()
	}
	length := time.Duration(min(o.millis, uint64(MaxLease.Milliseconds()))) * time.Millisecond
	length = min(length, time.Duration(c.Settings.Int("max-cache-lease", MaxLease.Milliseconds()))*time.Millisecond)
	if deadline := c.Deadline(o.key); deadline != keyspace.NoDeadline {
		left := time.Duration(min(max(deadline-c.Now, 0), 2*MaxLease.Milliseconds())) * time.Millisecond
		length = min(length, lease.Within(left).Truncate(time.Millisecond))
	}
	granted := lease.Lease{ID: call.Index, DB: c.DB, Key: string(o.key), Length: length, Owner: o.owner, Holder: o.holder}
	if length == 0 || !s.leases.Add(granted, call.Elapsed) {
		granted = lease.Lease{}
	}
	c.Int(granted.Length.Milliseconds())
	c.Int(int64(granted.ID))
}

// admit reports whether no lease is in the way of op, and otherwise defers it.
func (s *Store) admit(c *statemachine.Call, op []byte) bool {
	s.stakeClaim(op)
	defer s.dropClaim()
	return s.leases.Admit(c, op, &s.claim, s.revoke)
}

// stakeClaim fills s.claim with all that op is known to change.
func (s *Store) stakeClaim(op []byte) {
	for db, spec := range s.commands(op) {
		if spec.Flags.Has(command.Write | command.MayReplicate) {
			s.addClaim(db, spec)
		}
	}
}

func (s *Store) dropClaim() {
	clear(s.claim.Keys)
	if s.claim = (lease.Claim{Keys: s.claim.Keys[:0]}); cap(s.claim.Keys) > keptArgs {
		s.claim.Keys = nil
	}
}

// addClaim notes what the write in s.args may change, going by its row. A
// WholeDB row that names keys, as SORT does, only reads the others.
func (s *Store) addClaim(db int, spec *command.Spec) {
	first, last := db, db
	namesKeys := spec.Keys.First != 0 || spec.FindKeys != nil
	if spec.Flags.Has(command.AnyDB) {
		first, last = 0, Databases-1
	}
	s.keys = spec.AppendKeys(s.keys[:0], s.args)
	for db := first; db <= last; db++ {
		if !namesKeys && spec.Flags.Has(command.WholeDB) {
			s.claim.DBs[db] = true
		}
		for _, key := range s.keys {
			if key.Access.Writes() {
				s.claim.Keys = append(s.claim.Keys, lease.Name{DB: db, Key: s.args[key.Index]})
			}
		}
	}
}

func (s *Store) revoke(l *lease.Lease) {
	if l.Holder != (Holder{}) {
		s.emit(Effect{Kind: LeaseRevoked, DB: uint8(l.DB), Key: []byte(l.Key), Lease: l.ID, Holder: l.Holder})
	}
}
