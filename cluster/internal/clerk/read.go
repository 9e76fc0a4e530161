package clerk

type readOutcome uint8

const (
	readAnswered readOutcome = iota // the reply is in c.call.Reply
	readMustWait
	readNeedsLog
)

// maxKeptReply is the largest reply buffer that the clerk keeps between reads.
const maxKeptReply = 1 << 20

// read answers op from the local state, if a lease allows it. The state cannot
// change between the check and the read, so a pause between them does no harm:
// the answer was current when the clock was read.
func (c *Clerk) read(op []byte) (version uint64, outcome readOutcome) {
	call := &c.call
	call.Elapsed, call.UnixMilli = c.host.Clock()
	if c.replica.Preparing() {
		return 0, readMustWait
	}
	if !c.replica.Leased(call.Elapsed) {
		return 0, readMustWait
	}
	call.Index, call.Reply = c.replica.Last(), shrink(call.Reply, maxKeptReply)
	version, ok := c.replica.Machine().Read(call, op)
	if !ok {
		return 0, readNeedsLog
	}
	c.LocalReads++
	return version, readAnswered
}

// readPinned answers op at the entry just applied. That entry's commit vouches
// for the answer, so no lease is needed.
func (c *Clerk) readPinned(op []byte) []byte {
	call := &c.call
	call.Elapsed, call.UnixMilli = c.host.Clock()
	call.Index, call.Reply, call.Pinned = c.replica.Last(), shrink(call.Reply, maxKeptReply), true
	c.replica.Machine().Read(call, op)
	call.Pinned = false
	c.LocalReads++
	return call.Reply
}
