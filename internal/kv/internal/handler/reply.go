package handler

import "github.com/copsedb/copse/internal/reply"

// OK replies OK.
func (c *Context) OK() { c.Call.Reply = reply.OK(c.Call.Reply) }

// Simple replies with a simple string.
func (c *Context) Simple(s string) { c.Call.Reply = reply.Simple(c.Call.Reply, s) }

// Error replies with an error, which starts with its code.
func (c *Context) Error(message string) { c.Call.Reply = reply.Error(c.Call.Reply, message) }

// Int replies with an integer.
func (c *Context) Int(n int64) { c.Call.Reply = reply.Int(c.Call.Reply, n) }

// Flag replies 1 or 0, in either protocol.
func (c *Context) Flag(b bool) { c.Call.Reply = reply.Bool(c.Call.Reply, false, b) }

// Double replies with a floating-point number.
func (c *Context) Double(f float64) { c.Call.Reply = reply.Double(c.Call.Reply, c.RESP3, f) }

// Bulk replies with a string.
func (c *Context) Bulk(b []byte) { c.Call.Reply = reply.Bulk(c.Call.Reply, b) }

// BulkString replies with a string.
func (c *Context) BulkString(s string) { c.Call.Reply = reply.BulkString(c.Call.Reply, s) }

// Null replies that there is no string.
func (c *Context) Null() { c.Call.Reply = reply.Null(c.Call.Reply, c.RESP3) }

// NullArray replies that there is no array.
func (c *Context) NullArray() { c.Call.Reply = reply.NullArray(c.Call.Reply, c.RESP3) }

// Array starts a reply of n elements.
func (c *Context) Array(n int) { c.Call.Reply = reply.Array(c.Call.Reply, n) }

// Map starts a reply of n pairs.
func (c *Context) Map(n int) { c.Call.Reply = reply.Map(c.Call.Reply, c.RESP3, n) }

// SetOf starts a reply of n elements in no order.
func (c *Context) SetOf(n int) { c.Call.Reply = reply.Set(c.Call.Reply, c.RESP3, n) }

// Mark returns the position of what is replied next, for a header that can
// only be written afterwards.
func (c *Context) Mark() int { return len(c.Call.Reply) }

// ArrayAt makes an array of the n elements replied since mark.
func (c *Context) ArrayAt(mark, n int) { c.Call.Reply = reply.InsertArray(c.Call.Reply, mark, n) }

// ScanPageAt makes the reply of a SCAN of the n elements replied since mark.
func (c *Context) ScanPageAt(mark, n int, cursor uint64) {
	header := reply.Array(reply.BulkUint(reply.Array(c.Scratch[:0], 2), cursor), n)
	c.Call.Reply, c.Scratch = reply.Insert(c.Call.Reply, mark, header), header
}
