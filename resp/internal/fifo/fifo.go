// Package fifo is a queue of bytes that gives memory back after a burst.
package fifo

const (
	minSize = 512
	// keepSize is the largest array that an empty queue holds on to.
	keepSize = 256 << 10
	// Past doubleSize an array grows by a quarter, so that a 512 MB value does
	// not take a gigabyte.
	doubleSize = 64 << 20
)

// Queue is contiguous, so that a parser can slice it. The zero value is empty.
type Queue struct {
	buf  []byte
	head int
}

// Len returns the number of bytes queued.
func (q *Queue) Len() int { return len(q.buf) - q.head }

// Cap returns the number of bytes allocated.
func (q *Queue) Cap() int { return cap(q.buf) }

// Bytes returns what is queued. It is valid until the queue next changes.
func (q *Queue) Bytes() []byte { return q.buf[q.head:] }

// Append copies p to the back of the queue.
func (q *Queue) Append(p []byte) {
	if len(p) > cap(q.buf)-len(q.buf) {
		q.makeRoom(len(p))
	}
	q.buf = append(q.buf, p...)
}

func (q *Queue) makeRoom(n int) {
	live := q.Bytes()
	need := len(live) + n
	switch {
	case need <= cap(q.buf) && q.head >= len(live):
		// Sliding moves no more than was dropped, which keeps the total linear.
		q.buf, q.head = append(q.buf[:0], live...), 0
	case len(live) < doubleSize:
		q.resize(need + len(live))
	default:
		q.resize(need + len(live)/4)
	}
}

func (q *Queue) resize(size int) {
	q.buf, q.head = append(make([]byte, 0, max(size, minSize)), q.Bytes()...), 0
}

// Drop removes n bytes from the front.
func (q *Queue) Drop(n int) {
	q.head += n
	switch live := q.Len(); {
	case cap(q.buf) > keepSize && live < cap(q.buf)/8:
		q.resize(2 * live)
	case live == 0:
		q.buf, q.head = q.buf[:0], 0
	}
}

// Trim frees the array of an empty queue.
func (q *Queue) Trim() {
	if q.Len() == 0 {
		*q = Queue{}
	}
}
