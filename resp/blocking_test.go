package resp

import (
	"fmt"
	"strconv"
	"testing"
)

// block sends a command on a new connection, and returns when it is blocked.
func block(t *testing.T, s *Server, commands ...string) *client {
	t.Helper()
	c := dial(t, s)
	own := connOf(s, c)
	c.send(commands...)
	awaitLocked(t, s, "the client is blocked", own.isBlocked)
	return c
}

func (c *client) forwarded() int {
	n, err := strconv.Atoi(c.info("copse_forwarded_writes"))
	must(c.t, err)
	return n
}

func TestWaitersOnThreeNodes(t *testing.T) {
	t.Parallel()
	primary, a, b := byRole(t, threeNodes(t))
	viaA, viaB := dial(t, a), dial(t, b)
	var waiters []*client
	for range 8 {
		waiters = append(waiters, block(t, a, "blpop other q 0"))
	}

	before := viaA.forwarded()
	viaB.script("rpush q 0 -> :1")
	waiters[0].expect("*2 q 0")
	if n := viaA.forwarded() - before; n != 1 {
		t.Errorf("one push caused %d writes", n)
	}

	viaA.send("rpush q 1 2 3", "lpop q", "rpush q 4", "llen q")
	viaA.expect(":3", "$-1", ":1", ":0")
	for i := 1; i <= 4; i++ {
		waiters[i].expect(fmt.Sprint("*2 q ", i))
	}

	// A newcomer that arrives with the push does not get ahead.
	newcomer := dial(t, a)
	viaB.send("rpush q 5")
	newcomer.send("blpop q 0")
	viaB.expect(":1")
	waiters[5].expect("*2 q 5")

	reader := block(t, a, "xread block 0 streams s $")
	crash(t, primary)
	viaB.script("rpush q 6 7 8 -> :3\n xadd s 1 f v -> 1-0")
	waiters[6].expect("*2 q 6")
	waiters[7].expect("*2 q 7")
	newcomer.expect("*2 q 8")
	reader.expect("*1 *2 s *1 *2 1-0 *2 f v")
}

func TestChainOfWaitersGoesBeforeThePusher(t *testing.T) {
	s := serve(t, newPortable)
	first, second := block(t, s, "blmove a b left left 0"), block(t, s, "blmove b c left left 0")
	c := dial(t, s)
	c.send("multi", "lpush a x", "exec", "lrange c 0 -1")
	c.expect("+OK", "+QUEUED", "*1 :1", "*1 x")
	first.expect("x")
	second.expect("x")
}

func TestDisconnectedWaiterTakesNothing(t *testing.T) {
	eachDriver(t, func(t *testing.T, driver newDriver) {
		s := serve(t, driver, longLeases)
		c := dial(t, s)
		must(t, block(t, s, "blpop q 0", "blpop q 0").Close())
		c.awaitInfo("connected_clients", "1")
		c.script("rpush q x -> :1\n llen q -> :1")

		// This one's try is held up by a lease when it disconnects.
		holder := dial3(t, s)
		lease := holder.lease("to", 60000)
		mover := dial(t, s)
		mover.send("blmove q to left left 0")
		holder.expect(revocation(lease))
		must(t, mover.Close())
		c.awaitInfo("connected_clients", "2")
		holder.script("lease release " + lease + " -> :1")
		c.script("rpush q y -> :2\n exists to -> :0")
	})
}

func TestTimeoutDeliversWhatATryHasTaken(t *testing.T) {
	s := serve(t, newPortable)
	c := dial(t, s)
	own := connOf(s, c)
	c.send("blpop q 0")
	awaitLocked(t, s, "the client is blocked", own.isBlocked)
	holder := dial3(t, s)
	holder.script("config set max-cache-lease 60s -> +OK")
	lease := holder.lease("to", 60000)

	mover := dial(t, s)
	id := mover.do("client id")[1:]
	holder.script("rpush from x -> :1")
	mover.send("blmove from to left left 0.001")
	holder.expect(revocation(lease))
	holder.do("client unblock " + id + " error") // unless the timeout came first
	holder.script("lease release " + lease + " -> :1")
	mover.expect("x")

	holder.script(fmt.Sprint("client unblock ", own.id, " -> :1"))
	c.expect("*-1")
}

func TestBlockingInsideOnce(t *testing.T) {
	t.Parallel()
	primary, a, b := byRole(t, threeNodes(t))
	c := dial(t, primary)
	once := "once " + c.openSession()

	// The attempt on b stands behind another waiter, and still gets the answer.
	abandoned := block(t, a, once+" 1 0 blpop q 0")
	other, retry := block(t, b, "blmove q to left left 0"), block(t, b, once+" 1 0 blpop q 0")
	c.script("rpush q x -> :1")
	eventually(t, "the element is taken", func() bool { return c.do("llen q") == ":0" })
	c.script("rpush q x -> :1")
	abandoned.expect("*2 q x")
	retry.expect("*2 q x")
	other.expect("x")
	c.script("rpush q y -> :1\n" + once + " 1 0 blpop q 0 -> *2 q x\n lpop q -> y")

	// A timeout is the answer for every attempt.
	abandoned = block(t, a, once+" 2 0 brpoplpush q to 0")
	c.script(once + " 2 0 brpoplpush q to 0.01 -> *-1")
	abandoned.expect("*-1")
	c.script("rpush q z -> :1\n" + once + " 2 0 brpoplpush q to 0 -> *-1\n llen q -> :1")
	requireEqualReplicas(t, primary)
}

func TestGroupReadersWait(t *testing.T) {
	s := serve(t, newPortable)
	c := dial(t, s)
	c.script("xgroup create s g $ mkstream -> +OK")
	var readers []*client
	for i := range 8 {
		readers = append(readers, block(t, s, fmt.Sprint("xreadgroup group g c", i, " block 9223372036854775807 streams s >")))
	}
	index := func() int {
		n, err := strconv.Atoi(c.info("copse_commit_index"))
		must(t, err)
		return n
	}
	before := index()
	c.script("xadd s 1 f v -> 1-0")
	readers[0].expect("*1 *2 s *1 *2 1-0 *2 f v")
	if n := index() - before; n > 3 {
		t.Errorf("one entry caused %d writes", n)
	}
	c.script("xgroup setid s g 0 -> +OK")
	readers[1].expect("*1 *2 s *1 *2 1-0 *2 f v")
	c.script("del s -> :1")
	for _, r := range readers[2:] {
		r.expect("-NOGROUP ...")
	}
	c.awaitInfo("total_blocking_keys", "0")
}
