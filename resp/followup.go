package resp

import "bytes"

// followUp is the rest of a command that needs the result of its operation.
type followUp struct {
	then    func(result)
	result  result
	arrived bool
}

// result is what a stream gave for an operation: a reply or an error.
type result struct {
	reply []byte
	err   error
}

// await passes the stream's next result to then, in place of the client, and
// holds back later commands until it has run. The stream must be idle, and gets
// one operation next. Then runs outside the sink, so it may do all that a
// handler may, and answers by calling deliver or say.
func (c *conn) await(then func(result)) { c.followUp = &followUp{then: then} }

// intercept keeps a result that a follow-up waits for, and reports whether it did.
func (c *conn) intercept(reply []byte, err error) bool {
	f := c.followUp
	if f == nil {
		return false
	}
	f.result, f.arrived = result{bytes.Clone(reply), err}, true
	c.touch()
	return true
}

func (c *conn) runFollowUp() {
	f := c.followUp
	c.followUp = nil
	f.then(f.result)
	if held := c.heldPushes; len(held) > 0 {
		c.heldPushes = nil
		c.send(held)
	}
}

// deliver gives the client a result as it is.
func (c *conn) deliver(r result) {
	if r.err != nil {
		c.Fail(r.err)
	} else {
		c.answer(r.reply)
	}
}
