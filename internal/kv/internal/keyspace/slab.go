package keyspace

import (
	"encoding/binary"
	"math/bits"
)

const (
	pageSize  = 32 << 10
	maxRecord = 4096
	classes   = 64
)

// sizeClass rounds n up: to a multiple of 8 until 256, then to one of eight
// steps per doubling.
func sizeClass(n int) (class, size int) {
	if n <= 256 {
		return (n - 1) / 8, (n + 7) &^ 7
	}
	shift := bits.Len(uint(n-1)) - 4
	steps := (n-1)>>shift + 1
	return 32 + (shift-5)*8 + steps - 9, steps << shift
}

// ref is the address of a cell. The zero value is no cell.
type ref struct{ page, offset uint32 }

// slab hands out cells from pages that hold no pointers. Each page serves one size
// class, and is given up when it empties. Only compaction moves a cell.
type slab struct {
	pages   []page          // pages[0] is not used
	vacant  []uint32        // numbers of pages given up
	partial [classes]uint32 // for each class, a list of its pages with room

	used, held int64          // the bytes of the cells in use, and of all cells
	spare      [classes]int64 // the difference, by class
}

type page struct {
	data       *[pageSize]byte
	prev, next uint32
	size       uint16 // of a cell
	live       uint16
	fresh      uint16 // the offset from which no cell has been used
	freed      uint16 // 1 + the offset of a freed cell, which starts with the next such number
}

func (p *page) full() bool { return p.freed == 0 && int(p.fresh)+int(p.size) > pageSize }

func (s *slab) cell(at ref) []byte {
	p := &s.pages[at.page]
	end := at.offset + uint32(p.size)
	return p.data[at.offset:end:end]
}

func (s *slab) alloc(n int) ref {
	class, size := sizeClass(n)
	if s.partial[class] == 0 {
		s.link(class, s.newPage(size))
		s.held += pageCells(size)
		s.spare[class] += pageCells(size)
	}
	at := ref{page: s.partial[class]}
	p := &s.pages[at.page]
	if p.freed != 0 {
		at.offset = uint32(p.freed - 1)
		p.freed = binary.LittleEndian.Uint16(p.data[at.offset:])
	} else {
		at.offset = uint32(p.fresh)
		p.fresh += p.size
	}
	p.live++
	s.used += int64(size)
	s.spare[class] -= int64(size)
	if p.full() {
		s.unlink(class, at.page)
	}
	return at
}

func (s *slab) free(at ref) {
	p := &s.pages[at.page]
	class, size := sizeClass(int(p.size))
	if p.full() {
		s.link(class, at.page)
	}
	binary.LittleEndian.PutUint16(p.data[at.offset:], p.freed)
	p.freed = uint16(at.offset + 1)
	p.live--
	s.used -= int64(size)
	s.spare[class] += int64(size)
	// A class keeps its last page, or one key coming and going would allocate.
	if p.live == 0 && (p.prev != 0 || p.next != 0) {
		s.unlink(class, at.page)
		s.release(class, at.page)
	}
}

// pageCells is how much of a page its cells cover.
func pageCells(size int) int64 { return int64(pageSize - pageSize%size) }

// release gives up a page that is empty and on no list.
func (s *slab) release(class int, number uint32) {
	cells := pageCells(int(s.pages[number].size))
	s.held -= cells
	s.spare[class] -= cells
	s.pages[number] = page{}
	s.vacant = append(s.vacant, number)
}

func (s *slab) newPage(size int) uint32 {
	p := page{data: new([pageSize]byte), size: uint16(size)}
	if n := len(s.vacant); n > 0 {
		number := s.vacant[n-1]
		s.vacant, s.pages[number] = s.vacant[:n-1], p
		return number
	}
	if s.pages == nil {
		s.pages = make([]page, 1, 8)
	}
	s.pages = append(s.pages, p)
	return uint32(len(s.pages) - 1)
}

func (s *slab) link(class int, number uint32) {
	head := s.partial[class]
	s.pages[number].prev, s.pages[number].next = 0, head
	if head != 0 {
		s.pages[head].prev = number
	}
	s.partial[class] = number
}

func (s *slab) unlink(class int, number uint32) {
	p := &s.pages[number]
	if p.prev != 0 {
		s.pages[p.prev].next = p.next
	} else {
		s.partial[class] = p.next
	}
	if p.next != 0 {
		s.pages[p.next].prev = p.prev
	}
	p.prev, p.next = 0, 0
}
