package replicas

import (
	"flag"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/copsedb/copse/internal/commandgen"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/kv/internal/kvtest"
	"github.com/copsedb/copse/internal/version"
	"github.com/copsedb/copse/statemachine"
)

var (
	seedCount = flag.Uint64("seeds", 100, "how many seeds to run")
	firstSeed = flag.Uint64("first", 0, "the seed to start from")
)

const stepsPerSeed = 400

// tally counts the checks that had something to check.
type tally struct{ laggingReads, loggedReads, leaseChecks, deferrals, reloads, evictions int }

func TestReplicasAgree(t *testing.T) {
	var total tally
	for seed := *firstSeed; seed < *firstSeed+*seedCount; seed++ {
		if !t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { newRun(t, seed, &total).play() }) {
			t.Fatalf("run it again with -first %d -seeds 1", seed)
		}
	}
	t.Logf("%+v", total)
	least := min(total.laggingReads, total.loggedReads, total.leaseChecks, total.deferrals, total.reloads, total.evictions)
	if *seedCount >= 100 && least < int(*seedCount) {
		t.Errorf("some check was hardly ever made: %+v", total)
	}
}

// run is one seed's random operations against a group.
type run struct {
	*group
	random *commandgen.Generator
	tally  *tally
	// plain says that no setting makes a logged read differ from a local one.
	plain   bool
	leasing bool
	leases  []lease
	queued  [][]string // the rest of the last line of the grammar
	dump    string     // the latest payload that DUMP gave
}

// lease is a promise that a read gives the same reply until some time.
type lease struct {
	read  []byte
	reply string
	until time.Duration
}

func oneOf[T any](r *run, choices ...T) T { return choices[r.random.IntN(len(choices))] }

func newRun(t *testing.T, seed uint64, tally *tally) *run {
	r := &run{random: commandgen.New(seed), tally: tally, plain: true, leasing: seed%2 == 0}
	r.group = newGroup(t, oneOf(r, version.OldestFormat, version.Format, version.Format))
	settings := [][2]string{{"proto-max-bulk-len", "1048576"}}
	if r.random.OneIn(3) {
		limit := r.primary.Stats().Bytes + r.random.Int64N(oneOf[int64](r, 2_000, 20_000, 200_000))
		policy := oneOf(r, "noeviction", "allkeys-lru", "allkeys-lfu", "allkeys-random", "volatile-ttl")
		r.plain, settings = false, append(settings, [2]string{"maxmemory", fmt.Sprint(limit)}, [2]string{"maxmemory-policy", policy})
	}
	if r.random.OneIn(6) {
		settings = append(settings, [2]string{"notify-keyspace-events", "KEAm"})
	}
	r.write(kv.AppendSetSettings(nil, settings))
	return r
}

func (r *run) play() {
	for range stepsPerSeed {
		r.passTime()
		r.follow(&r.reader, len(r.log)-r.random.IntN(12))
		switch n := r.random.IntN(14); {
		case n == 0:
			r.submit(r.transaction(), false)
		case n == 1:
			r.submit(r.script(), false)
		case n == 2 && r.leasing:
			r.takeLease()
		case n == 3:
			r.tick()
		default:
			args := r.command()
			r.submit(r.op(args), !strings.Contains(args[0], "RAND"))
		}
		r.checkLeases()
		r.snapshot()
	}
	r.tally.evictions += int(r.primary.Stats().Evicted)
}

// passTime moves both clocks on, and now and then steps the wall clock either way.
func (r *run) passTime() {
	millis := r.random.Int64N(4)
	r.unixMilli, r.elapsed = r.unixMilli+millis, r.elapsed+time.Duration(millis)*time.Millisecond
	if r.random.OneIn(100) {
		r.unixMilli += r.random.Int64N(300) - 50
	}
}

// command adds to the grammar what a comparison with Redis has to leave out: deadlines
// that pass, scans in pages, and payloads.
func (r *run) command() []string {
	key := r.random.Key()
	switch n := r.random.IntN(30); {
	case n < 3:
		return []string{"PEXPIRE", key, oneOf(r, "1", "30", "300")}
	case n == 3:
		scan := oneOf(r, []string{"SCAN"}, []string{"HSCAN", key}, []string{"SSCAN", key}, []string{"ZSCAN", key})
		return append(scan, strconv.Itoa(r.random.IntN(1<<24)), "COUNT", "2")
	case n == 4:
		return []string{"DUMP", key}
	case n == 5 && r.dump != "":
		return []string{"RESTORE", key, oneOf(r, "0", "30"), r.dump, "REPLACE"}
	case len(r.queued) == 0:
		r.queued = r.random.Line()
	}
	args := r.queued[0]
	r.queued = r.queued[1:]
	if r.random.OneIn(16) {
		return r.random.Spoil(args)
	}
	return args
}

func (r *run) database() int { return oneOf(r, 0, 0, 0, 0, 0, 0, 0, 1) }

func (r *run) op(args []string) []byte {
	if args[0] == "DUMP" && len(args) == 2 {
		if dump, _ := r.read(kvtest.Op(0, false, args...), true); strings.HasPrefix(dump.reply, "$") && dump.reply[1] != '-' {
			_, payload, _ := strings.Cut(dump.reply, "\r\n")
			r.dump = strings.TrimSuffix(payload, "\r\n")
		}
	}
	return kvtest.Op(r.database(), r.random.OneIn(2), args...)
}

func (r *run) transaction() []byte {
	var queue []byte
	for range 3 {
		queue = kv.AppendQueued(queue, r.op(r.command()))
	}
	return kv.AppendExec(nil, false, nil, queue)
}

// script runs a command twice, on keys that it does not declare.
func (r *run) script() []byte {
	const twice = "redis.pcall(unpack(ARGV)) return redis.pcall(unpack(ARGV))"
	return r.op(slices.Concat([]string{oneOf(r, "EVAL", "EVAL", "EVAL_RO"), twice, "0"}, r.command()))
}

// submit tries an operation as a read, and logs it if it is none, and sometimes if it is.
// A repeatable one draws no random numbers for its reply.
func (r *run) submit(op []byte, repeatable bool) {
	current, lagging := r.read(op, false)
	// The primary gives its answer as soon as that version commits, which the reader has.
	if current.ok && lagging.ok && current.version <= uint64(r.reader.applied) && r.reader.applied < len(r.log) {
		r.tally.laggingReads++
		if current.reply != lagging.reply {
			r.t.Fatalf("%.200q gave %.200q at version %d, but %.200q on a replica at entry %d",
				op, current.reply, current.version, lagging.reply, r.reader.applied)
		}
	}
	if current.ok && !r.random.OneIn(3) {
		return
	}
	switch logged := r.write(op); {
	case logged.deferred:
		r.tally.deferrals++
	case current.ok && repeatable && r.plain:
		r.tally.loggedReads++
		if logged.reply != current.reply {
			r.t.Fatalf("%.200q gave %.200q as a read, and %.200q through the log", op, current.reply, logged.reply)
		}
	}
}

func (r *run) tick() {
	call := statemachine.Call{Index: uint64(len(r.log)), UnixMilli: r.unixMilli, Elapsed: r.elapsed}
	if op := r.primary.Tick(&call, nil); len(op) > 0 {
		r.write(op)
	}
}

func (r *run) takeLease() {
	db, key, asked := r.database(), r.random.Key(), r.elapsed
	reply := r.write(kv.AppendLeaseGet(nil, db, false, []byte(key), 30*time.Millisecond, 0, kv.Holder{})).reply
	if !strings.HasPrefix(reply, "*") {
		return // the key holds no string
	}
	lines := strings.Split(reply, "\r\n")
	granted, err := strconv.Atoi(strings.TrimPrefix(lines[len(lines)-3], ":"))
	if err != nil {
		r.t.Fatalf("a lease came as %.200q", reply)
	}
	read := kvtest.Op(db, false, "GET", key)
	value, _ := r.read(read, true)
	r.leases = append(r.leases, lease{read, value.reply, asked + time.Duration(granted)*time.Millisecond})
}

func (r *run) checkLeases() {
	r.leases = slices.DeleteFunc(r.leases, func(l lease) bool { return r.elapsed >= l.until })
	for _, l := range r.leases {
		r.tally.leaseChecks++
		if value, _ := r.read(l.read, true); value.reply != l.reply {
			r.t.Fatalf("under a lease, %q went from %.200q to %.200q by entry %.200q", l.read, l.reply, value.reply, r.log[len(r.log)-1].data)
		}
	}
}

func (r *run) snapshot() {
	switch {
	case r.capture == nil && r.random.OneIn(12):
		r.startCapture()
	case r.capture != nil && r.continueCapture(1<<r.random.IntN(18)):
		r.tally.reloads++
	}
}
