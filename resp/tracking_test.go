package resp

import "testing"

func TestTrackingOnThreeNodes(t *testing.T) {
	t.Parallel()
	primary, a, b := byRole(t, threeNodes(t))
	reader, broadcast, writer := dial3(t, a), dial3(t, b), dial(t, primary)
	reader.script("client tracking on noloop -> +OK")
	broadcast.script("client tracking on bcast prefix p: -> +OK")

	// NOLOOP hides the write, and must not forget the read behind it.
	reader.send("set k own", "get k")
	reader.expect("+OK", "own")
	writer.script("mset k other p:1 1 p:2 2 -> +OK")
	reader.expect(">2 invalidate *1 k")
	broadcast.expect(">2 invalidate *2 p:1 p:2")

	reader.script("get k -> other")
	writer.script("swapdb 0 1 -> +OK")
	reader.expect(">2 invalidate _")
	broadcast.expect(">2 invalidate _")

	// A node that is cut off hears of no write.
	reader.script("get k -> _")
	crash(t, primary)
	crash(t, b)
	reader.expect(">2 invalidate _")
}

func TestInvalidationNeverOvertakesItsReply(t *testing.T) {
	s := serve(t, newPortable, longLeases)
	reader, holder, writer := dial3(t, s), dial3(t, s), dial(t, s)
	reader.script("client tracking on -> +OK\n get k -> _")
	lease := holder.lease("leased", 60000)
	reader.send("multi", "set leased 1", "get k", "ping", "exec")
	reader.expect("+OK", "+QUEUED", "+QUEUED", "+QUEUED")
	holder.expect(revocation(lease))
	writer.script("set k 1 -> +OK")
	holder.script("lease release " + lease + " -> :1")
	reader.expect("*3 +OK 1 +PONG", ">2 invalidate *1 k")
}

func TestTrackingEndsWithItsConnection(t *testing.T) {
	s := serve(t, newPortable)
	reader, target, c := dial3(t, s), dial(t, s), dial(t, s)
	id := target.do("client id")[1:]
	reader.script("client tracking on redirect " + id + " -> +OK\n mget a b -> *2 _ _")
	must(t, target.Close())
	c.awaitInfo("connected_clients", "2")
	c.script("set a 1 -> +OK")
	reader.expect(">2 tracking-redir-broken :" + id)
	c.awaitInfo("tracking_total_keys", "1")
	must(t, reader.Close())
	c.awaitInfo("tracking_clients", "0")
	c.awaitInfo("tracking_total_keys", "0")
}

func TestTrackingTableKeepsToItsLimit(t *testing.T) {
	s := serve(t, newPortable)
	reader, c := dial3(t, s), dial(t, s)
	c.script("config set tracking-table-max-keys 1 -> +OK")
	reader.script("client tracking on -> +OK\n get a -> _")
	reader.send("get b")
	c.awaitInfo("keyspace_misses", "2")
	c.awaitInfo("tracking_total_keys", "1")
}

func TestTrackingFollowsWhatAScriptReads(t *testing.T) {
	t.Parallel()
	primary, a, b := byRole(t, threeNodes(t))
	writer := dial(t, b)
	const reads = `"redis.call('get', 'u') return 1" 1 declared`
	writer.script("eval " + reads + " -> :1") // known from now on, so that eval_ro is a local read
	for _, s := range []*Server{primary, a} {
		reader := dial3(t, s)
		reader.script("client tracking on -> +OK")
		for _, steps := range []string{
			"eval " + reads + " -> :1",
			"eval_ro " + reads + " -> :1",
			"multi -> +OK\n eval " + reads + " -> +QUEUED\n exec -> *1 :1",
			`eval "redis.call('set', 'u', 1) return redis.call('get', 'u')" 1 declared -> 1`,
		} {
			reader.script(steps)
			writer.script("set declared 1 -> +OK\n set u 1 -> +OK")
			reader.expect(">2 invalidate *1 u")
		}

		// A change right behind the script, in the same batch of the log, is not missed.
		reader.send("eval "+reads, "set u 2")
		reader.expect(":1", "+OK", ">2 invalidate *1 u")

		reader.script("client tracking off -> +OK\n client tracking on optin -> +OK\n eval " + reads + " -> :1")
		reader.script("client caching yes -> +OK\n" + `eval "return redis.call('exists', 'wanted')" 0 -> :0`)
		writer.script("set u 1 -> +OK\n set wanted 1 -> +OK\n del wanted -> :1")
		reader.expect(">2 invalidate *1 wanted")
	}
}

func TestAScriptsReadsKeepToTheLimitsOfTheTable(t *testing.T) {
	s := serve(t, newPortable)
	reader, c := dial3(t, s), dial(t, s)
	c.script("config set tracking-table-max-keys 2 -> +OK")
	reader.script("client tracking on -> +OK\n" + `eval "return redis.call('exists', 'a', 'b', 'c')" 0 -> :0`)
	reader.expect(">2 invalidate *1 ...")
	c.awaitInfo("tracking_total_keys", "2")

	s.locked(func() { s.tracker.bytes = maxTrackedBytes })
	reader.script(`eval "return redis.call('exists', 'd')" 0 -> :0`)
	reader.expect(">2 invalidate _")
}
