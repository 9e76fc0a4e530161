package upgrade

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/wire"
	"github.com/copsedb/copse/internal/version"
)

// recordSample gives a new node of a format the same writes twice, once before its
// snapshot and once after.
func recordSample(t *testing.T, node *harness.Server, sample string, format int) {
	snapshot, tail := newPart(t, node, "snapshot"), newPart(t, node, "tail")
	snapshot.do("CONFIG SET max-cache-lease 60s")
	snapshot.do("SET @swapped v")
	snapshot.do("SWAPDB 0 4") // later it would wait for the leases
	snapshot.fill()
	if format >= version.SessionShares {
		snapshot.addDroppedReply()
	}
	snapshot.do("CONFIG SET notify-keyspace-events KEA")
	taken := snapshot.provokeSnapshot()
	tail.fill()
	tail.do("CONFIG SET busy-reply-threshold 7000")
	tail.do("SET @overdue v PX 200")

	node.Pause()
	if now := tail.snapshots(); !slices.Equal(now, taken) {
		t.Fatalf("the snapshot %v has replaced %v, and taken the tail in", now, taken)
	}
	must(t, os.MkdirAll(sample, 0o755))
	pack(t, node.Dir, sample)
	node.Resume()
	tail.awaitRemoval("@overdue")

	v := &interview{t: t, c: node.Connect(t), forms: map[string]bool{}}
	// The leases come first, since they last only a minute from each start.
	for _, lease := range slices.Concat(snapshot.leases, tail.leases) {
		if v.ask("LEASE RELEASE %s", lease) != "1" {
			t.Fatalf("the lease %s has run out", lease)
		}
	}
	v.askAboutKeys()
	for _, name := range []string{"max-cache-lease", "notify-keyspace-events", "busy-reply-threshold", "maxmemory", "maxmemory-policy"} {
		v.ask("CONFIG GET %s", name)
	}
	v.ask("ACL USERS")
	for _, p := range []*part{snapshot, tail} {
		v.requireEveryForm(p.name)
		for _, question := range p.questions {
			v.ask("%s", question)
		}
	}
	must(t, os.WriteFile(filepath.Join(sample, repliesFile), []byte(v.lines.String()), 0o644))
	node.Kill()
}

// part writes one of everything, under names of its own.
type part struct {
	t         *testing.T
	node      *harness.Server
	c         *harness.Client
	name      string
	leases    []string // key and id
	questions []string // that show what no key does
}

func newPart(t *testing.T, node *harness.Server, name string) *part {
	return &part{t: t, node: node, c: node.Connect(t), name: name}
}

// expand turns "@key" into a name of this part's.
func (p *part) expand(words string) string {
	return strings.ReplaceAll(strings.ReplaceAll(words, " @", " "+p.name+":"), "PART", p.name)
}

// do runs the words of a command and any further arguments, and takes no error.
func (p *part) do(words string, more ...string) wire.Value {
	p.t.Helper()
	reply := p.c.Call(append(strings.Fields(p.expand(words)), more...)...)
	if reply.Kind == wire.Error {
		p.t.Fatalf("%s: %s", words, reply)
	}
	return reply
}

func (p *part) askLater(questions ...string) {
	for _, q := range questions {
		p.questions = append(p.questions, p.expand(q))
	}
}

func (p *part) awaitRemoval(key string) {
	harness.Await(p.t, key+" to go", func() bool { return p.do("EXISTS "+key).Int() == 0 })
}

func (p *part) fill() {
	text, err := os.ReadFile("testdata/writes.txt")
	must(p.t, err)
	for line := range strings.Lines(string(text)) {
		if strings.TrimSpace(line) != "" && line[0] != '#' {
			p.do(line)
		}
	}
	p.awaitRemoval("@expired")
	p.do("RESTORE @restored 0", p.do("DUMP @hash").Text)
	p.addLargeValues()
	p.addEviction()
	p.addWaiters()
	p.addScripts()
	p.addUsers()
	p.addSessions()
	p.addLeases()
	p.addTrackedScript()
}

// series formats the numbers below n, and splits the result into words.
func series(n int, format string) (words []string) {
	for i := range n {
		words = append(words, strings.Fields(fmt.Sprintf(format, i))...)
	}
	return words
}

// addLargeValues makes the large forms, each over several records of a snapshot.
func (p *part) addLargeValues() {
	padding := strings.Repeat("-", 600)
	p.do("SET @string:binary", "\x00\xff\r\n")
	p.do("SET @string:empty", "")
	p.do("SET @string:page", strings.Repeat("page", 2000))
	p.do("SET @string:chunks", strings.Repeat("chunk", 30_000))
	p.do("PFADD @hll:dense", series(2500, "%d")...)
	p.do("RPUSH @list:large", series(150, "%[1]d %[1]d"+padding)...)
	p.do("SADD @set:large", series(150, "%[1]d %[1]d"+padding)...)
	p.do("HSET @hash:large", series(150, "f%[1]d v long%[1]d "+padding)...)
	p.do("ZADD @zset:large", series(150, "%[1]d m%[1]d %[1]d.5 %[1]d"+padding)...)
	for i := range 130 {
		p.do("XADD @stream:large", strconv.Itoa(i+1), "n", strconv.Itoa(i), "f"+strconv.Itoa(i/50), padding)
	}
	p.do("XGROUP CREATE @stream:large g 0")
	p.do("XREADGROUP GROUP g c COUNT 20 STREAMS @stream:large >")
}

// addEviction logs a victim, which has the nearest deadline, and a refusal for want of memory.
func (p *part) addEviction() {
	const size = 1 << 20
	keys := p.do("DBSIZE").Text
	p.do("SET @evicted", string(make([]byte, size)), "EX", "100000")
	used, err := strconv.Atoi(p.node.Info()["used_memory"])
	must(p.t, err)
	p.do("CONFIG SET maxmemory-policy volatile-ttl maxmemory", strconv.Itoa(used-size/2))
	p.awaitRemoval("@evicted")
	p.c.Expect(keys, "DBSIZE")
	p.do("CONFIG SET maxmemory-policy noeviction maxmemory 1")
	if reply := p.c.Call("RPUSH", p.name+":refused", "v"); !strings.HasPrefix(reply.Text, "OOM ") {
		p.t.Fatalf("a write over the limit gave %s", reply)
	}
	p.do("CONFIG SET maxmemory-policy allkeys-lfu maxmemory 1gb")
}

// addWaiters logs a watched transaction, a message, and a pop that has to wait.
func (p *part) addWaiters() {
	for _, words := range []string{"WATCH @int", "MULTI", "INCR @int", "RPUSH @list exec", "EXEC"} {
		p.do(words)
	}
	other := p.node.Connect(p.t)
	must(p.t, other.Send("BLMOVE", p.name+":queue", p.name+":served", "LEFT", "LEFT", "0"))
	harness.Await(p.t, "the pop to wait", func() bool { return p.node.Info()["blocked_clients"] == "1" })
	p.do("RPUSH @queue first second")
	_, err := other.Receive()
	must(p.t, err)
	other.Call("SUBSCRIBE", "news")
	p.do("PUBLISH news hello")
	other.Close()
}

func (p *part) addScripts() {
	p.do("EVAL", `redis.call('SET', KEYS[1], redis.call('TIME')[1]); return redis.call('SPOP', KEYS[2])`,
		"2", p.name+":scripted", p.name+":set")
	sha := p.do("SCRIPT LOAD", p.expand(`return 'script of the PART'`)).Text
	for _, name := range []string{p.name, p.name + "_deleted"} {
		p.do("FUNCTION LOAD", "#!lua name="+name+"\nredis.register_function('"+name+"', function(k) return redis.call('INCR', k[1]) end)")
	}
	p.do("FUNCTION DELETE PART_deleted")
	p.do("FCALL PART 1 @called")
	p.askLater("EVALSHA "+sha+" 0", "FCALL PART 1 @called", "FUNCTION LIST LIBRARYNAME PART* WITHCODE")
}

func (p *part) addUsers() {
	p.do("ACL SETUSER PART on >secret ~PART:* %R~shared:* &news +get +incr +session +once +auth", "(+set ~other:*)")
	p.do("ACL SETUSER PART_deleted on")
	p.do("ACL DELUSER PART_deleted")
	p.do("AUTH PART secret")
	id := p.do("SESSION OPEN").Text
	p.do("ONCE " + id + " 1 0 INCR @owned")
	p.do("AUTH default any")
	p.askLater("ACL GETUSER PART", "ONCE "+id+" 1 0 INCR @owned",
		"AUTH PART secret", "ONCE "+id+" 1 0 INCR @owned", "GET @owned", "AUTH default any")
}

func (p *part) addSessions() {
	id, closed := p.do("SESSION OPEN").Text, p.do("SESSION OPEN").Text
	p.do("SESSION CLOSE", closed)
	writes := []string{"ONCE " + id + " 1 0 INCR @once", "ONCE " + id + " 2 0 INCR @once", "ONCE " + id + " 4 1 INCR @once"}
	for _, words := range writes {
		p.do(words)
	}
	p.askLater(append(writes, "ONCE "+id+" 3 1 INCR @once", "ONCE "+closed+" 1 0 INCR @once")...)
}

// addDroppedReply runs a write whose reply is larger than the table of sessions.
func (p *part) addDroppedReply() {
	id := p.do("SESSION OPEN").Text
	p.do("SET @mebibyte", string(make([]byte, 1<<20)))
	p.do("MULTI")
	p.do("MGET" + strings.Repeat(" @mebibyte", 130))
	p.do("DEL @mebibyte")
	p.do("ONCE " + id + " 1 0 EXEC")
	p.askLater("ONCE " + id + " 1 0 INCR @never")
}

func (p *part) addTrackedScript() {
	p.do("CLIENT TRACKING ON")
	p.do("EVAL", p.expand(`return redis.call('SET', 'PART:tracked', redis.call('STRLEN', 'PART:embstr'))`), "0")
	p.do("CLIENT TRACKING OFF")
}

func (p *part) addLeases() {
	released := p.name + ":embstr " + p.do("LEASE GET @embstr 60000").Items[2].Text
	p.do("LEASE RELEASE " + released)
	p.askLater("LEASE RELEASE " + released)
	p.do("LEASE GET @outwaited 100")
	p.do("SET @outwaited v")
	for _, key := range []string{p.name + ":int", p.name + ":absent"} {
		p.leases = append(p.leases, key+" "+p.do("LEASE GET", key, "60000").Items[2].Text)
	}
}

func (p *part) snapshots() []string {
	paths, err := filepath.Glob(filepath.Join(p.node.Dir, "log", "*.snap"))
	must(p.t, err)
	return paths
}

// provokeSnapshot writes zeros until the log is worth replacing, and returns the snapshot's file.
func (p *part) provokeSnapshot() []string {
	zeros := string(make([]byte, 1<<20))
	for range 33 {
		p.do("SET filler", zeros)
	}
	harness.Await(p.t, "a snapshot", func() bool { return len(p.snapshots()) > 0 })
	p.do("DEL filler")
	return p.snapshots()
}
