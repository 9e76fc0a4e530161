package handler

import (
	"math/rand/v2"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
	"github.com/copsedb/copse/internal/kv/internal/setting"
	"github.com/copsedb/copse/internal/version"
	"github.com/copsedb/copse/statemachine"
)

// MaxString is the length of the longest string.
const MaxString = 512 << 20

// Context is all that a command can reach: the keyspace and its reply.
type Context struct {
	keyspace.Tx

	// Call is the machine's current call. Replies go to Call.Reply.
	Call *statemachine.Call

	// RESP3 is the protocol of the reply.
	RESP3 bool

	// Publish sends a message once the entry is committed, and counts its receivers.
	Publish func(channel, message []byte, shard bool) int64

	// Scratch is for building a value without allocating. It is good until the
	// command returns or runs another.
	Scratch []byte

	// Settings are the replicated settings. The pointer changes when they do, by Adopt.
	Settings *setting.Table

	// MaxLength is how long a command may make a string: at most MaxString.
	MaxLength int

	// Format is the data format that the replicas have agreed on. Under an older one
	// than this build's, a command must do just what the builds of that format do.
	Format int

	registry *Registry
	source   rand.PCG
	random   *rand.Rand
}

// NewContext returns a context that serves one operation after another.
func NewContext(r *Registry) *Context {
	c := &Context{registry: r, Format: version.Format}
	c.random = rand.New(&c.source)
	c.Adopt(nil)
	return c
}

// Seed fixes the random numbers of the next operation.
func (c *Context) Seed(a, b uint64) {
	// Indexes and times are close together; an odd multiplier spreads them.
	const spread = 0x9e3779b97f4a7c15
	c.source.Seed(a*spread, (b^a<<32)*spread)
}

// Rand is the only source of randomness that a command may use. For a log
// entry it gives the same numbers on every replica.
func (c *Context) Rand() *rand.Rand { return c.random }

// Run runs a request, which must not be empty, and appends its reply. An
// operation or a command may call it any number of times.
func (c *Context) Run(args [][]byte) {
	if spec, problem := c.registry.Table.Resolve(args); problem != "" {
		c.Error(problem)
	} else {
		c.RunResolved(spec, args)
	}
}

// RunResolved is Run for a request that the registry's table has resolved.
func (c *Context) RunResolved(spec *command.Spec, args [][]byte) {
	if spec.Flags.Has(command.Write) && !c.Writable() {
		c.Error("ERR a write cannot run as part of a read")
		return
	}
	c.NextCommand()
	c.registry.funcs[spec.ID](c, args)
}

// Attempt runs a write as a read, which is spoiled if it would change anything.
func (c *Context) Attempt(spec *command.Spec, args [][]byte) {
	c.Tx.Attempt(func() { c.registry.funcs[spec.ID](c, args) })
}

// Read looks up a key that must be absent or of type t, and counts a hit or a
// miss. If ok is false it has replied WRONGTYPE.
func (c *Context) Read(key []byte, t keyspace.Type) (v keyspace.Value, ok bool) {
	return c.expect(c.Get(key), t)
}

// Inspect is Read without the counting, for a command about to write the key.
func (c *Context) Inspect(key []byte, t keyspace.Type) (v keyspace.Value, ok bool) {
	return c.expect(c.Peek(key), t)
}

func (c *Context) expect(v keyspace.Value, t keyspace.Type) (keyspace.Value, bool) {
	if v.Exists() && v.Type != t {
		c.Error(command.ErrWrongType)
		return keyspace.Value{}, false
	}
	return v, true
}
