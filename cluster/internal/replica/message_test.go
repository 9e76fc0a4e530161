package replica

import (
	"bytes"
	"reflect"
	"testing"

	"github.com/copsedb/copse/internal/wal"
)

func sampleMessages() []message {
	at, data := wal.Position{Epoch: 2, Index: 9}, []byte("\x01a")
	return []message{
		{kind: kindAppend, epoch: 1, first: 2, count: 3, commit: 4, probe: true, full: true, data: data},
		{kind: kindAck, epoch: 1, received: 2, durable: 3, gap: true, full: true, data: []byte{}},
		{kind: kindForward, epoch: 1, boot: 2, previous: 3, data: data},
		{kind: kindFetch, epoch: 1, id: 2, log: *outline([]uint64{0, 1, 1, 3}, 1), damaged: at, snapshot: at, offset: 3, data: []byte{}},
		{kind: kindEntries, epoch: 1, id: 2, commit: 3, match: 4, end: 5, drained: true,
			batches: []wal.Batch{{Epoch: 1, First: 5, Count: 1, Data: data}}, data: []byte{}},
		{kind: kindChunk, epoch: 1, id: 2, snapshot: at, offset: 3, size: 4, data: data},
	}
}

func TestMessagesRoundTrip(t *testing.T) {
	for _, want := range sampleMessages() {
		var got message
		if !got.decode(want.append(nil)) || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}

func FuzzMessage(f *testing.F) {
	for _, m := range sampleMessages() {
		f.Add(m.append(nil))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		var first, second message
		if !first.decode(input) {
			return
		}
		if !second.decode(first.append(nil)) || !bytes.Equal(first.append(nil), second.append(nil)) {
			t.Errorf("%+v came back as %+v", first, second)
		}
		// A feeder compares whatever history it is sent with its own.
		own := outline([]uint64{0, 1, 1, 2, 4, 4}, 1)
		if index, ok := own.match(&first.log); ok && (index < own.base.Index || index > own.last.Index) {
			t.Errorf("%+v matches at %d, outside the log", first.log, index)
		}
	})
}
