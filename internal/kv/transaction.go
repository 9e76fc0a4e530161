package kv

import (
	"iter"

	"github.com/copsedb/copse/internal/codec"
	"github.com/copsedb/copse/internal/command"
)

// Watch is a key and the version that it must still have.
type Watch struct {
	DB      uint8
	Key     []byte
	Version uint64
}

func (w *Watch) code(c *codec.Coder) {
	c.Byte(&w.DB)
	c.Bytes(&w.Key)
	c.Uint(&w.Version)
}

// AppendWatch appends the read whose reply is an array of the keys' versions.
// They mean the same on every replica.
func AppendWatch(dst []byte, db int, keys [][]byte) []byte {
	return appendStrings(dst, head(kindWatch, db, false), keys)
}

// AppendQueued adds an operation made by AppendOp to the queue of a transaction.
func AppendQueued(queue, op []byte) []byte {
	c := codec.Encoder(queue)
	c.Bytes(&op)
	return c.Encoded()
}

// AppendExec appends the operation that runs a queue, unless a watched key has
// changed. Its reply is that of EXEC. It is a read if all of the queue is.
func AppendExec(dst []byte, resp3 bool, watches []Watch, queue []byte) []byte {
	c := codec.Encoder(append(dst, head(kindExec, 0, resp3)))
	codec.List(&c, &watches, (*Watch).code)
	c.Rest(&queue)
	return c.Encoded()
}

// transaction is a decoded operation of kindExec, which it points into.
type transaction struct {
	watches []Watch
	queue   []byte
	length  int
}

func decodeTransaction(op []byte) (t transaction, ok bool) {
	c := codec.Decoder(op[1:])
	codec.List(&c, &t.watches, (*Watch).code)
	c.Rest(&t.queue)
	for rest := t.queue; len(rest) > 0; t.length++ {
		if _, rest, ok = cutString(rest); !ok {
			return transaction{}, false
		}
	}
	for _, w := range t.watches {
		if w.DB >= Databases {
			return transaction{}, false
		}
	}
	return t, c.Done()
}

// commands yields the database and row of each well-formed command in an
// operation, with its arguments in s.args.
func (s *Store) commands(op []byte) iter.Seq2[int, *command.Spec] {
	return func(yield func(int, *command.Spec) bool) {
		var t transaction
		if kindOf(op) == kindExec {
			t, _ = decodeTransaction(op)
			op, t.queue, _ = cutString(t.queue)
		}
		for more := true; more; op, t.queue, more = cutString(t.queue) {
			if spec, problem := s.decode(op); problem == "" && !yield(dbOf(op), spec) {
				return
			}
		}
	}
}

// watchDue reports whether a transaction watches a key that is past its deadline.
func (s *Store) watchDue(op []byte, now int64) bool {
	t, _ := decodeTransaction(op)
	for _, w := range t.watches {
		if s.keyspace.KeyDue(int(w.DB), w.Key, now) {
			return true
		}
	}
	return false
}

func (s *Store) watch(op []byte) {
	s.args = appendArgs(s.args[:0], op[1:])
	s.context.Array(len(s.args))
	for _, key := range s.args {
		s.context.Int(int64(s.context.Version(key)))
	}
}

// exec runs a transaction, and reports whether it came upon a write.
func (s *Store) exec(op []byte) (writes bool) {
	c := s.context
	t, ok := decodeTransaction(op)
	if !ok {
		c.Error(errMalformed)
		return false
	}
	for _, w := range t.watches {
		if c.DB = int(w.DB); s.job.version(w.Key) != w.Version {
			c.NullArray()
			return false
		}
	}
	c.Array(t.length)
	for range t.length {
		op, t.queue, _ = cutString(t.queue)
		c.DB = dbOf(op)
		writes = s.command(op, false) || writes
	}
	return writes
}
