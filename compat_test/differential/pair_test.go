package differential

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/wire"
)

const databases = 16

// side is the connections to one server.
type side struct {
	t                *testing.T
	commands, events *harness.Client
}

func connect(t *testing.T, s *harness.Server) *side {
	t.Helper()
	d := &side{t: t, commands: s.Connect(t), events: s.Connect(t)}
	d.commands.Expect("+OK", "CONFIG", "SET", "notify-keyspace-events", "EAn")
	d.events.Call("PSUBSCRIBE", "[^+]*") // not +switch-master, which follows a failover at its own pace
	return d
}

func (d *side) send(commands []command) {
	var request []byte
	for _, c := range commands {
		request = wire.AppendCommand(request, c...)
	}
	request = wire.AppendCommand(request, "PUBLISH", "end", "") // follows the last event
	if err := d.commands.Write(request); err != nil {
		d.t.Fatal(err)
	}
}

func (d *side) receive(commands []command) (replies []wire.Value, events []string) {
	next := func(from *harness.Client, what command) wire.Value {
		v, err := from.Receive()
		if err != nil {
			d.t.Fatalf("waiting for the reply to %s: %v", what, err)
		}
		return v
	}
	for _, c := range commands {
		replies = append(replies, next(d.commands, c))
	}
	next(d.commands, command{"PUBLISH"})
	for {
		message := next(d.events, command{"PSUBSCRIBE"}).Items
		if message[2].Text == "end" {
			return replies, events
		}
		events = append(events, strings.TrimPrefix(message[2].Text, "__keyevent")+" "+message[3].Text)
	}
}

// pair sends the same commands to Redis and to Copse.
type pair struct {
	redis, copse *side
	protocol     string
	compared     int // replies
	events       int
}

// outcome is how a run of commands ended.
type outcome struct {
	verdict
	subject, detail string // of a difference
	at              command
}

// run sends steps as one pipeline, and stops comparing at the first difference.
func (p *pair) run(steps ...step) (replies []wire.Value, o outcome) {
	commands := slices.Concat(steps...)
	p.redis.send(commands)
	p.copse.send(commands)
	want, wantEvents := p.redis.receive(commands)
	got, gotEvents := p.copse.receive(commands)
	var j judge
	for i, c := range commands {
		p.compared++
		if v := j.compare(c, want[i], got[i]); v != same {
			return nil, outcome{v, j.subject, fmt.Sprintf("%.300s\n%s", c, contrast(want[i].String(), got[i].String())), c}
		}
	}
	for i := range max(len(wantEvents), len(gotEvents)) {
		if w, g := command(wantEvents).arg(i), command(gotEvents).arg(i); w != g {
			name := func(event string) string { return strings.Fields(event[strings.Index(event, ":")+1:] + " none")[0] }
			return nil, outcome{different, "events " + name(w) + " and " + name(g),
				fmt.Sprintf("events from number %d\nRedis: %.200s\nCopse: %.200s", i, command(wantEvents[i:]).head(), command(gotEvents[i:]).head()), strings.Fields(w + " " + g)}
		}
	}
	p.events += len(wantEvents)
	return want, outcome{}
}

// reset empties both servers and sets the protocol.
func (p *pair) reset() {
	p.redis.commands.Call("FLUSHALL")
	p.copse.commands.Call("FLUSHALL")
	p.hello()
}

func (p *pair) hello() {
	for _, d := range []*side{p.redis, p.copse} {
		d.commands.Call("HELLO", p.protocol)
		d.commands.Expect("+OK", "SELECT", "0")
	}
}

// compareState reads all that the servers hold.
func (p *pair) compareState() outcome {
	defer func(n int) { p.compared = n }(p.compared) // only generated commands count
	var listings, reads []step
	for db := range databases {
		listings = append(listings, step{{"SELECT", strconv.Itoa(db)}, {"KEYS", "*"}})
	}
	replies, o := p.run(listings...)
	if o.verdict != same {
		return o
	}
	for db := range databases {
		reads = append(reads, listings[db][:1])
		for _, item := range replies[2*db+1].Items {
			key := item.Text
			reads = append(reads, step{{"TYPE", key}, {"PEXPIRETIME", key}, {"GET", key}, {"LRANGE", key, "0", "-1"},
				{"ZRANGE", key, "0", "-1", "WITHSCORES"}, {"XINFO", "STREAM", key, "FULL", "COUNT", "0"}},
				surround(command{"HGETALL", key}), surround(command{"SMEMBERS", key}))
		}
	}
	_, o = p.run(reads...)
	return o
}

// replay runs steps on empty servers.
func (p *pair) replay(steps []step) outcome {
	p.reset()
	if _, o := p.run(steps...); o.verdict != same {
		return o
	}
	return p.compareState()
}

// shrink leaves out steps for as long as some difference remains.
func (p *pair) shrink(steps []step, o outcome) ([]step, outcome) {
	defer func(n int) { p.compared = n }(p.compared)
	tries := 60
	try := func(fewer []step) {
		tries--
		if again := p.replay(fewer); again.verdict == different && again.subject == o.subject {
			steps, o = fewer, again
		}
	}
	try(slices.DeleteFunc(slices.Clone(steps), func(s step) bool { // those that share no key with the difference
		return !slices.ContainsFunc(slices.Concat(s...), func(arg string) bool {
			return len(arg) > 4 && arg[0] >= 'a' && slices.Contains(o.at, arg)
		})
	}))
	for size := (len(steps) + 1) / 2; size > 0; size /= 2 {
		for end := len(steps); end > 0 && tries > 0; end -= size {
			try(slices.Concat(steps[:max(0, end-size)], steps[end:]))
		}
	}
	return steps, o
}

// contrast shows two replies from shortly before they differ.
func contrast(want, got string) string {
	i := 0
	for i < min(len(want), len(got)) && want[i] == got[i] {
		i++
	}
	i = max(0, i-100)
	return fmt.Sprintf("Redis: %.400s\nCopse: %.400s", want[i:], got[i:])
}

func (c command) head() command { return c[:min(len(c), 4)] }

// String writes the command as a line of a script.
func (c command) String() string {
	words := slices.Clone(c)
	for i, arg := range c {
		switch quoted := strconv.QuoteToASCII(arg); {
		case len(arg) > 40 && strings.Count(arg, arg[:1]) == len(arg):
			words[i] = fmt.Sprintf("%q*%d", arg[:1], len(arg))
		case arg == "" || len(quoted) != len(arg)+2 || strings.ContainsAny(arg, " $"):
			words[i] = quoted
		}
	}
	return strings.Join(words, " ")
}
