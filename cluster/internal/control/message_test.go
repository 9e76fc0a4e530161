package control

import (
	"bytes"
	"reflect"
	"testing"

	"github.com/copsedb/copse/cluster/internal/configservice"
	"github.com/copsedb/copse/cluster/internal/health"
	"github.com/copsedb/copse/cluster/internal/reconfig"
	"github.com/copsedb/copse/cluster/internal/replica"
	"github.com/copsedb/copse/internal/codec"
	"github.com/copsedb/copse/internal/wal"
)

func sampleMessages() []message {
	member := configservice.Member{Name: "n1", Disk: 1, Boot: 2}
	status := replica.Status{
		Member: member, Epoch: 1, Sealed: 2, Seen: 3, Last: wal.Position{Epoch: 4, Index: 5}, Commit: 6, Progress: 7,
		Trimmed: true, Loading: true, Stalled: true, Fetching: true, CaughtUp: true,
		Silent: []string{"n2"}, Digest: replica.Digest{Index: 8, Sum: 9},
	}
	return []message{
		{kind: kindPaxos, cluster: "c"},
		{kind: kindEtcd, cluster: "c", etcdKey: "k"},
		{kind: kindHeartbeat, cluster: "c", askedAt: 1,
			report:  health.Report{Status: status, Seq: 2, Busy: 3, Lease: 4, Leaving: true, Votes: true},
			request: reconfig.Request{Action: reconfig.Add, Name: "n4", Addr: "a", ID: 5, Version: 6}},
		{kind: kindDirective, config: "{}", granted: true, boot: 1, askedAt: 2, refused: 3, refusal: "no",
			plan: replica.Plan{Epoch: 4, Source: member, Members: []configservice.Member{member}}},
	}
}

func encode(m message) []byte {
	c := codec.Encoder(nil)
	m.code(&c)
	return c.Encoded()
}

func decode(encoded []byte) (m message, ok bool) {
	c := codec.Decoder(encoded)
	m.code(&c)
	return m, c.Done()
}

func TestMessagesRoundTrip(t *testing.T) {
	for _, want := range sampleMessages() {
		if got, ok := decode(encode(want)); !ok || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}

// This covers the messages of packages paxos and etcd too, which travel inside these.
func FuzzMessage(f *testing.F) {
	for _, m := range sampleMessages() {
		f.Add(encode(m))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		first, ok := decode(input)
		if !ok {
			return
		}
		if second, ok := decode(encode(first)); !ok || !bytes.Equal(encode(first), encode(second)) {
			t.Errorf("%+v came back as %+v", first, second)
		}
	})
}
