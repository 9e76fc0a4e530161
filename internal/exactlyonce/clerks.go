package exactlyonce

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/copsedb/copse/internal/codec"
)

// maxClerks is far above the number of nodes in a cluster, so the row that gets
// evicted belongs to a node that was removed long ago.
const maxClerks = 256

// clerk is what is known of one node's requests. A node's next life takes the
// row over: the caller sees to it that requests of the old life stop first.
type clerk struct {
	name []byte
	boot uint64
	last uint64
	// used is the index of the clerk's latest entry.
	used uint64
	// deferred lists, in order, the deferred requests that may still be named as After.
	deferred []uint64
}

func (k *clerk) code(c *codec.Coder) {
	c.Bytes(&k.name)
	c.Fixed(&k.boot)
	c.Uint(&k.last)
	c.Uint(&k.used)
	codec.List(c, &k.deferred, func(v *uint64, c *codec.Coder) { c.Uint(v) })
}

type clerks []clerk

type verdict uint8

const (
	proceed  verdict = iota
	repeated         // applied before, or overtaken
	follows          // comes after a deferred request
)

func (t clerks) named(name []byte) *clerk {
	for i := range t {
		if bytes.Equal(t[i].name, name) {
			return &t[i]
		}
	}
	return nil
}

func (t clerks) find(name []byte, boot uint64) *clerk {
	if row := t.named(name); row != nil && row.boot == boot {
		return row
	}
	return nil
}

func (t clerks) judge(r *Request) verdict {
	row := t.find(r.Clerk, r.Boot)
	if row == nil {
		return proceed
	}
	if r.Seq <= row.last {
		return repeated
	}
	if _, found := slices.BinarySearch(row.deferred, r.After); found {
		return follows
	}
	return proceed
}

func (t *clerks) record(r *Request, index uint64, deferred bool) {
	if len(r.Clerk) == 0 {
		return
	}
	row := t.named(r.Clerk)
	if row == nil {
		row = t.add(r.Clerk)
	}
	if row.boot != r.Boot {
		row.boot, row.deferred = r.Boot, nil
	}
	row.last, row.used = r.Seq, index
	for len(row.deferred) > 0 && row.deferred[0] <= r.Done {
		row.deferred = row.deferred[1:]
	}
	if deferred {
		row.deferred = append(row.deferred, r.Seq)
	}
}

func (t *clerks) add(name []byte) *clerk {
	if len(*t) >= maxClerks {
		slices.SortFunc(*t, func(a, b clerk) int { return cmp.Compare(b.used, a.used) })
		*t = (*t)[:maxClerks-1]
	}
	*t = append(*t, clerk{name: bytes.Clone(name)})
	return &(*t)[len(*t)-1]
}
