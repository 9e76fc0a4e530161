package resp

import "github.com/copsedb/copse/resp/internal/request"

// maxPrefetch keeps what is fetched ahead small enough to stay in the cache.
const maxPrefetch = 512

// upcoming is the keys of commands that are about to run. They are fetched together,
// and the commands then run one by one.
type upcoming struct {
	keys [maxPrefetch][]byte
	n    int
	db   int
}

// Expect notes the keys of input that is about to be received.
func (c *conn) Expect(input []byte) {
	u := &c.server.upcoming
	if c.expected = true; c.in.Buffered() == 0 && (u.n == 0 || u.db == c.db) {
		u.n, u.db = len(request.AppendKeys(u.keys[:u.n], input)), c.db
	}
}

// prefetch comes before input runs.
func (c *conn) prefetch(input []byte) {
	if !c.expected {
		c.Expect(input)
	}
	u := &c.server.upcoming
	if c.expected = false; u.n > 1 {
		if store := c.server.store(); store != nil {
			store.Prefetch(u.db, u.keys[:u.n])
		}
	}
	clear(u.keys[:u.n])
	u.n = 0
}
