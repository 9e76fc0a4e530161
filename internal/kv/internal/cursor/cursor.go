// Package cursor cuts a walk in the order of 32-bit hashes into the pages of SCAN
// and its kin.
//
// A cursor is a place in that order, so it means the same on every replica and at
// any size of a table, and an element that stays is returned exactly once.
package cursor

import (
	"math"

	"github.com/copsedb/copse/internal/version"
)

// A short cursor is the top 24 bits of a hash, and a whole hash is the cursor of
// older formats. Programs parse cursors as signed 32-bit integers, so 31 bits would
// do. With 24, all but one in 256 of the older cursors can still be told apart.
const (
	shortShift = 8
	shortLimit = 1 << (32 - shortShift)
)

// Page decides where one call's part of the walk ends.
type Page struct {
	from, latest uint32
	left         int
	shift        uint8
	pastEnd      bool
	next         uint64
}

// NewPage returns the page of about count elements that starts at a cursor.
func NewPage(cursor uint64, count, format int) Page {
	p := Page{left: count, pastEnd: cursor > math.MaxUint32}
	if format >= version.ShortCursors {
		if p.shift = shortShift; cursor < shortLimit {
			cursor <<= shortShift
		}
	}
	p.from, p.latest = uint32(cursor), uint32(cursor)
	return p
}

// From returns the hash at which the walk starts.
func (p *Page) From() uint32 { return p.from }

// Takes reports whether the walk's next element is on the page. The walk ends at the
// first that is not. A page never ends between elements that share a cursor.
func (p *Page) Takes(hash uint32) bool {
	if p.pastEnd {
		return false
	}
	if p.left <= 0 && hash>>p.shift != p.latest>>p.shift {
		p.next = uint64(hash >> p.shift)
		return false
	}
	p.left, p.latest = p.left-1, hash
	return true
}

// Next returns the cursor of the following page, or 0 if the walk has ended.
func (p *Page) Next() uint64 { return p.next }
