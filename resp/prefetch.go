package resp

import (
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/resp/internal/request"
)

// maxPrefetch keeps what is fetched ahead small enough to stay in the cache.
const maxPrefetch = 256

// prefetch has the keys of a pipeline fetched together, before its commands run one by one.
func (c *conn) prefetch(input []byte) {
	s := c.server
	keys := request.AppendKeys(s.upcoming[:0], input)
	if len(keys) > 1 {
		if store, ok := s.node.Machine().(*kv.Store); ok {
			store.Prefetch(c.db, keys)
		}
	}
	clear(keys)
}
