package resp

import (
	"fmt"
	"strings"
	"testing"

	"github.com/copsedb/copse/internal/kv"
)

func (c *client) awaitInfo(field, want string) {
	c.t.Helper()
	eventually(c.t, field+" is "+want, func() bool { return c.info(field) == want })
}

func (c *client) openSession() string { return c.do("session open")[1:] }

func requireEqualReplicas(t *testing.T, s *Server) {
	t.Helper()
	if v, err := s.node.Verify(t.Context()); err != nil || !v.Agree {
		t.Fatalf("the replicas differ: %+v, %v", v, err)
	}
}

func TestMessagesOnThreeNodes(t *testing.T) {
	t.Parallel()
	primary, a, b := byRole(t, threeNodes(t))
	onPrimary, onA, onB := dial(t, primary), dial3(t, a), dial(t, b)
	onPrimary.script("subscribe news -> *3 subscribe news :1")
	onA.script("psubscribe n* -> >3 psubscribe n* :1")
	onB.script("ssubscribe news -> *3 ssubscribe news :1")

	// The count is of the publisher's node, and a repeat keeps the first one.
	viaA, viaB := dial(t, a), dial(t, b)
	id := viaA.openSession()
	viaA.script("once " + id + " 1 0 publish news first -> :1")
	viaB.script("once " + id + ` 1 0 publish news first -> :1
		multi -> +OK
		publish news second -> +QUEUED
		spublish news third -> +QUEUED
		once ` + id + " 2 0 exec -> *2 :0 :1")
	onPrimary.expect("*3 message news first", "*3 message news second")
	onA.expect(">4 pmessage n* news first", ">4 pmessage n* news second")
	onB.expect("*3 smessage news third")
	requireEqualReplicas(t, primary)

	// A backup may hear of the commit after the publisher has.
	late, viaPrimary := dial(t, b), dial(t, primary)
	for range 20 {
		viaPrimary.script("publish late old -> :0")
		late.script("subscribe late -> *3 subscribe late :1")
		viaPrimary.script("publish late new -> :0")
		late.expect("*3 message late new")
		late.script("unsubscribe -> *3 unsubscribe late :0")
	}

	const messages = 200
	for i := range messages {
		if viaB.send(fmt.Sprint("publish news ", i)); i == messages/2 {
			crash(t, primary)
		}
	}
	for i := range messages {
		viaB.expect(":0")
		onA.expect(fmt.Sprint(">4 pmessage n* news ", i))
	}
	onA.script("ping -> +PONG")
}

func TestReplayPublishesNothing(t *testing.T) {
	config := testConfig(t)
	s := launch(t, newPortable, config)
	dial(t, s).script("publish news old -> :0")
	crash(t, s)
	s = launch(t, newPortable, config)
	c := dial(t, s)
	c.script("subscribe news -> *3 subscribe news :1")
	dial(t, s).script("publish news new -> :1")
	c.expect("*3 message news new")
}

func TestMissedEffectsAreMadeKnown(t *testing.T) {
	s := serve(t, newPortable)
	subscriber, reader := dial(t, s), dial3(t, s)
	subscriber.script("subscribe news -> *3 subscribe news :1")
	reader.script("client tracking on -> +OK")
	s.locked(s.missedEffects)
	subscriber.expectEOF()
	reader.expect(">2 invalidate _")
}

func TestSlowSubscriberIsClosed(t *testing.T) {
	s := serve(t, newPortable, "client-output-buffer-limit pubsub 1mb 0 0")
	dial(t, s).script("subscribe news -> *3 subscribe news :1")
	c := dial(t, s)
	message := encode("publish", "news", strings.Repeat("x", 512<<10))
	eventually(t, "the subscriber is gone", func() bool {
		c.write(message)
		return c.read() == ":0"
	})
	c.awaitInfo("client_output_buffer_limit_disconnections", "1")
	c.awaitInfo("pubsub_channels", "0")
}

func TestKeyspaceNotificationsOnThreeNodes(t *testing.T) {
	t.Parallel()
	primary, a, b := byRole(t, threeNodes(t))
	notify := func(flags string) {
		_, err := primary.node.Write(t.Context(), kv.AppendSetSettings(nil, [][2]string{{"notify-keyspace-events", flags}}))
		must(t, err)
	}
	subscriber, writer := dial(t, a), dial(t, b)
	subscriber.script("psubscribe _* -> *3 psubscribe _* :1")
	writer.script("set unheard v -> +OK")
	notify("AKE")
	writer.script("select 2 -> +OK\n set k v -> +OK")
	subscriber.expect("*4 pmessage _* __keyspace@2__:k set", "*4 pmessage _* __keyevent@2__:set k")
	notify("xnE")
	writer.script("set brief v px 1 -> +OK")
	subscriber.expect("*4 pmessage _* __keyevent@2__:new brief", "*4 pmessage _* __keyevent@2__:expired brief")
}
