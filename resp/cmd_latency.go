package resp

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/reply"
	"github.com/copsedb/copse/resp/internal/latency"
)

// The events of LATENCY, under Redis's names.
const (
	eventCommand     = "command"
	eventFastCommand = "fast-command"
	eventSync        = "aof-fsync-always"
)

func commandEvent(spec *command.Spec) string {
	if spec.Flags.Has(command.Fast) {
		return eventFastCommand
	}
	return eventCommand
}

// spikes holds, by event, the delays that reached latency-monitor-threshold.
type spikes map[string]*latency.History

func (s spikes) add(event string, took time.Duration) {
	if s[event] == nil {
		s[event] = new(latency.History)
	}
	s[event].Add(latency.Spike{Unix: time.Now().Unix(), Millis: took.Milliseconds()})
}

func (s spikes) events() []string { return slices.Sorted(maps.Keys(s)) }

func latencyRows() []row {
	const admin, since = anytime | command.NoScript | command.Admin, "2.8.13"
	return group("server", container("latency", since, "Reports on this node's delays.",
		newRow("doctor", 2, latencyDoctor, admin, since, "Sums up the spikes, with advice.").with(serial),
		newRow("graph", 3, latencyGraph, admin, since, "Draws an event's spikes.").with(serial),
		newRow("histogram", -2, latencyHistogram, admin, "7.0.0", "Gives the spread of times for some commands, or all.").with(serial),
		newRow("history", 3, latencyHistory, admin, since, "Lists an event's spikes.").with(serial),
		newRow("latest", 2, latencyLatest, admin, since, "Gives each event's latest and worst spike.").with(serial),
		newRow("reset", -2, latencyReset, admin, since, "Forgets the spikes of some events, or all.").with(serial),
	))
}

func latencyLatest(c *conn, dst []byte, _ [][]byte) []byte {
	all := c.server.currentSpikes()
	dst = reply.Array(dst, len(all))
	for _, event := range all.events() {
		h := all[event]
		last := h.Spikes[len(h.Spikes)-1]
		dst = reply.Int(reply.Int(reply.Int(appendBulks(reply.Array(dst, 4), event), last.Unix), last.Millis), h.Worst)
	}
	return dst
}

func latencyHistory(c *conn, dst []byte, args [][]byte) []byte {
	h := c.server.currentSpikes()[string(args[2])]
	if h == nil {
		return reply.Array(dst, 0)
	}
	dst = reply.Array(dst, len(h.Spikes))
	for _, s := range h.Spikes {
		dst = reply.Int(reply.Int(reply.Array(dst, 2), s.Unix), s.Millis)
	}
	return dst
}

func latencyGraph(c *conn, dst []byte, args [][]byte) []byte {
	event := string(args[2])
	h := c.server.currentSpikes()[event]
	if h == nil {
		return reply.Error(dst, fmt.Sprintf("ERR No samples available for event '%s'", event))
	}
	return reply.Verbatim(dst, c.resp3, "txt", h.AppendGraph(nil, event, time.Now().Unix()))
}

func latencyReset(c *conn, dst []byte, args [][]byte) []byte {
	all := c.server.currentSpikes()
	before := len(all)
	maps.DeleteFunc(all, func(event string, _ *latency.History) bool {
		return len(args) == 2 || slices.ContainsFunc(args[2:], func(arg []byte) bool { return command.Is(arg, event) })
	})
	return reply.Int(dst, int64(before-len(all)))
}

func latencyDoctor(c *conn, dst []byte, _ [][]byte) []byte {
	all, threshold := c.server.currentSpikes(), c.server.settings.SpikeThreshold
	var text []byte
	switch {
	case len(all) > 0:
	case threshold == 0:
		text = []byte("No spikes are being recorded. To start, use CONFIG SET latency-monitor-threshold <milliseconds>.\n")
	default:
		text = fmt.Appendf(nil, "Nothing on this node has taken %d ms or longer.\n", threshold.Milliseconds())
	}
	advice := map[string]string{
		eventCommand: "SLOWLOG GET names the commands. One that visits many keys or elements holds up all the others.",
		eventFastCommand: "These commands are cheap, so they waited: for a member's disk, a failover, a cache lease, " +
			"a slow command or the CPU. COPSE STATUS gives the reason for the last failover.",
		eventSync: "This node's disk was slow to sync the log, and every write in the cluster waits for that.",
	}
	for _, event := range all.events() {
		h := all[event]
		_, mean, _ := h.Range()
		text = fmt.Appendf(text, "%s: spikes %d, mean %d ms, worst %d ms, latest %d s ago.\n  %s\n",
			event, len(h.Spikes), mean, h.Worst, time.Now().Unix()-h.Spikes[len(h.Spikes)-1].Unix, advice[event])
	}
	return reply.Verbatim(dst, c.resp3, "txt", text)
}

// latencyHistogram takes a command's name to stand for its subcommands too.
func latencyHistogram(c *conn, dst []byte, args [][]byte) []byte {
	table, asked := c.server.router.table, map[string]bool{}
	for _, name := range args[2:] {
		if spec := table.LookupFull(name); spec != nil {
			asked[spec.Name] = true
			for _, sub := range spec.Subcommands {
				asked[sub.Name] = true
			}
		}
	}
	var body []byte
	var n int
	for name, stats := range c.server.usedCommands {
		if stats.histogram != nil && (len(args) == 2 || asked[name]) {
			body = appendHistogram(appendBulks(body, name), c.resp3, stats.histogram)
			n++
		}
	}
	return append(reply.Map(dst, c.resp3, n), body...)
}

// appendHistogram gives running totals at those powers of two that add to them.
func appendHistogram(dst []byte, resp3 bool, h *latency.Histogram) []byte {
	var steps []byte
	var n int
	for limit, seen := time.Microsecond, uint64(0); seen < h.Count; limit *= 2 {
		if total := h.AtMost(limit); total > seen {
			steps, seen = reply.Int(reply.Int(steps, limit.Microseconds()), int64(total)), total
			n++
		}
	}
	dst = reply.Int(appendBulks(reply.Map(dst, resp3, 2), "calls"), int64(h.Count))
	return append(reply.Map(appendBulks(dst, "histogram_usec"), resp3, n), steps...)
}
