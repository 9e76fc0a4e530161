package fifo

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

func TestMatchesBytesBuffer(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	rng := rand.New(random)
	var q Queue
	var model bytes.Buffer
	for step := range 3000 {
		if rng.IntN(2) == 0 {
			p := make([]byte, rng.IntN(1<<rng.IntN(20)))
			_, _ = random.Read(p)
			q.Append(p)
			model.Write(p)
		} else {
			n := rng.IntN(q.Len() + 1)
			q.Drop(n)
			model.Next(n)
		}
		if !bytes.Equal(q.Bytes(), model.Bytes()) {
			t.Fatalf("step %d: contents differ", step)
		}
	}
}

func TestShrinks(t *testing.T) {
	var q Queue
	q.Append(make([]byte, 8<<20))
	q.Drop(8<<20 - 10)
	if q.Len() != 10 || q.Cap() > keepSize {
		t.Fatalf("%d bytes are kept in an array of %d", q.Len(), q.Cap())
	}
	q.Drop(10)
	q.Trim()
	if q.Cap() != 0 {
		t.Fatalf("a trimmed queue holds %d bytes", q.Cap())
	}
}
