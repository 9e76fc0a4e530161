package rpc

import (
	"strings"
	"testing"

	"github.com/copsedb/copse/internal/version"
)

func TestALaterBuildTalksToThisOne(t *testing.T) {
	secret := []byte("secret")
	this := start(t, Config{Node: "this", Secret: secret})
	later := start(t, Config{Node: "later", Secret: secret, Oldest: version.Format, Newest: version.Format + 1})
	for from, to := range map[*node]*node{this: later, later: this} {
		from.dial(to)
		from.awaitConnected(t, to.cfg.Node)
		from.Send(to.cfg.Node, Data, []byte("hello"))
		from.Flush()
		expect(t, to.received[Data], from.cfg.Node+":hello")
	}
}

func TestBothEndsChooseTheNewestCommonVersion(t *testing.T) {
	for _, c := range []struct {
		a, b versions
		want uint16 // zero for none
	}{
		{versions{1, 1}, versions{1, 2}, 1},
		{versions{1, 2}, versions{1, 2}, 2},
		{versions{1, 3}, versions{2, 5}, 3},
		{versions{1, 1}, versions{2, 3}, 0},
		{versions{1, 3}, versions{3, 1}, 0},
	} {
		for _, ends := range [][2]versions{{c.a, c.b}, {c.b, c.a}} {
			if got, ok := ends[0].common(ends[1]); ok != (c.want != 0) || ok && got != c.want {
				t.Errorf("%v and %v give %d, %v; want %d", ends[0], ends[1], got, ok, c.want)
			}
		}
	}
}

// Released builds read these bytes, so no later build may change them.
func TestTheHelloIsFixed(t *testing.T) {
	h := hello{speaks: versions{1, 2}, lane: Data, from: "a", to: "bb", cluster: "ccc"}
	want := "COPSERPC\x01\x00\x02\x00\x01" + strings.Repeat("\x00", 32) + "\x01a\x02bb\x03ccc"
	if got := string(h.encode()); got != want {
		t.Errorf("encoded as %q, want %q", got, want)
	}
	if got, err := readHello(strings.NewReader(want)); got != h || err != nil {
		t.Errorf("read as %+v, %v", got, err)
	}
}

func TestRequireCutsOffOnlyOlderPeers(t *testing.T) {
	newest := make(chan int, 1)
	this := start(t, Config{Node: "this", Oldest: 1, Newest: 2, Receive: func(from Sender, _ [][]byte) { newest <- from.Newest }})
	older, later := start(t, Config{Node: "older", Oldest: 1, Newest: 1}), start(t, Config{Node: "later", Oldest: 1, Newest: 3})
	this.SetPeers(map[string]string{"older": older.Addr().String(), "later": later.Addr().String()})
	for _, peer := range []*node{older, later} {
		peer.dial(this)
		peer.awaitConnected(t, "this")
		this.awaitConnected(t, peer.cfg.Node)
		peer.Send("this", Control, []byte("hello"))
		peer.Flush()
		if got := <-newest; got != peer.cfg.Newest {
			t.Errorf("%s is said to speak up to version %d", peer.cfg.Node, got)
		}
	}
	kept := this.connection("later", Data)

	this.Require(2)
	for _, to := range []string{"older", "later"} {
		this.Send(to, Data, []byte("new"))
	}
	this.Flush()
	expect(t, later.received[Data], "this:new")
	expect(t, this.lost, "older")
	await(t, "the refusal", func() bool { return this.logged(`\"older\" speaks protocol version 1 and this node version 2`) > 0 })
	if len(older.received[Data]) > 0 || this.connection("later", Data) != kept {
		t.Error("the older peer got a message, or the later one lost its connection")
	}
}
