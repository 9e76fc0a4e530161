package rpc

import (
	"strings"
	"testing"

	"github.com/copsedb/copse/internal/version"
)

func TestALaterBuildTalksToThisOne(t *testing.T) {
	secret := []byte("secret")
	this := start(t, Config{Node: "this", Secret: secret})
	later := start(t, Config{Node: "later", Secret: secret, speaks: versions{version.Protocol, version.Protocol + 1}})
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
