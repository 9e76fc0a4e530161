package sim

import (
	"cmp"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/copsedb/copse/cluster/internal/clerk"
	"github.com/copsedb/copse/cluster/internal/configservice"
	"github.com/copsedb/copse/cluster/internal/control"
	"github.com/copsedb/copse/cluster/internal/data"
	"github.com/copsedb/copse/cluster/internal/invariant"
	"github.com/copsedb/copse/cluster/internal/paxos"
	"github.com/copsedb/copse/cluster/internal/replica"
	"github.com/copsedb/copse/internal/exactlyonce"
	"github.com/copsedb/copse/internal/memfs"
	"github.com/copsedb/copse/internal/version"
	"github.com/copsedb/copse/internal/wal"
)

const (
	dataDir   = "data"
	logDir    = dataDir + "/log"
	voterFile = dataDir + "/voter"
	hold      = 2500 * ms
)

// The limits are tiny, so that a few hundred operations reach all of them.
func replicaLimits() replica.Limits {
	return replica.Limits{Segment: 2 << 10, Snapshot: 2 << 10, Keep: 2 << 10, Chunk: 160, Step: 48}
}

func clerkLimits() clerk.Limits { return clerk.Limits{Window: 1600, StreamOps: 6, StreamBytes: 2000} }

func sessionLimits() exactlyonce.Limits {
	return exactlyonce.Limits{Sessions: 3, Replies: 3, SessionBytes: 200, TotalBytes: 320}
}

// disk outlives the processes that use it.
type disk struct {
	fs        *memfs.FS
	latency   time.Duration
	hangs     int
	bulkHangs bool // only the jobs that do not touch the log hang
	failing   bool // an I/O error is planned
	// interrupt, if set, happens when the filesystem reaches call interruptAt.
	interrupt   func()
	interruptAt int
}

func newDisk() *disk {
	d := &disk{fs: memfs.New()}
	d.fs.SetSectorSize(32)
	return d
}

// node is one machine.
type node struct {
	world      *world
	name       string
	disk       *disk
	process    *process // nil while it is down
	driftPPM   int
	wallOffset time.Duration
	maxFormat  int   // of its next boot
	failure    error // why its last process stopped by itself
	// damaged says that it may lack something that it once had on disk, and torn
	// that its log may end in a partial write.
	damaged, torn bool
	joined        bool // it has been seen whole
}

func newNode(w *world, name string) *node {
	return &node{world: w, name: name, disk: newDisk(), maxFormat: version.Format, driftPPM: pick(w, -10_000, 10_000, w.rng.IntN(20_001)-10_000)}
}

// process is one boot of a node, wired as package cluster wires it.
type process struct {
	*node
	disk             *disk
	bootedAt, origin time.Duration
	data             *data.Plane
	control          *control.Plane
	planes           [2]*plane
	halted, dead     bool

	// What its transport would know.
	cluster string
	// oldest and newest are the protocol versions that it speaks.
	oldest, newest int
	replicas       []configservice.Replica

	streams   []*stream
	effects   effectCursor
	loads     int
	dataBytes int    // received
	onRead    func() // runs once, between the next lease check and its read
}

// start boots the node, if it is down.
func (n *node) start() {
	if n.process != nil {
		return
	}
	w := n.world
	w.logf("%s starts", n.name)
	p := &process{node: n, disk: n.disk, newest: n.maxFormat, bootedAt: w.now, origin: w.between(0, time.Second)}
	p.planes[controlLane] = &plane{process: p, lane: controlLane, flush: func() { p.control.Flush() }}
	p.planes[dataLane] = &plane{process: p, lane: dataLane, flush: func() { p.data.Flush() }}
	n.process, n.failure = p, nil
	err := p.open()
	switch {
	case p.interrupted():
	case err != nil:
		p.exit(err)
	default:
		p.data.Start()
		p.planes[dataLane].tickWith(p.data.Tick)
		p.planes[controlLane].tickWith(p.control.Tick)
		if w.onBoot != nil {
			w.onBoot(p)
		}
	}
}

func (p *process) open() (err error) {
	w, fs := p.world, p.disk.fs
	if _, err := wal.Lock(fs, dataDir); err != nil {
		return err
	}
	if p.oldest, err = replica.SurveyFormat(fs, logDir, p.newest); err != nil {
		return err
	}
	require := func(format int) { p.oldest = max(p.oldest, format) }
	alone, limits := len(w.nodes) == 1, replicaLimits()
	limits.Snapshot = cmp.Or(w.snapshotAfter, limits.Snapshot)
	if alone {
		limits.Keep = 0
	}
	putStatus := mailbox(p.planes[controlLane], func(s replica.Status) { p.control.SetStatus(s) })
	putView := mailbox(p.planes[dataLane], func(v replica.View) { p.data.Replica.SetView(v) })
	p.data, err = data.Open(p.planes[dataLane], replica.Options{
		Name: p.name, FS: fs, Dir: logDir, Refill: len(w.voters) > 1 || !p.votes(), Limits: limits, Logger: p.logger(),
		NewMachine: func() *exactlyonce.Machine {
			return exactlyonce.Wrap(&machine{process: p}, sessionLimits(), w.rng.Uint64)
		},
		MaxFormat: p.newest, OnFormat: require,
		Report:   func(s replica.Status) { p.checkStatus(s); putStatus(s) },
		OnEffect: p.checkEffect,
		OnReload: func() { p.loads++; p.effects.continuous = false },
	}, clerk.Options{Name: p.name, Limits: clerkLimits(), Hold: hold, Alone: alone})
	if err != nil {
		return err
	}
	p.control, err = control.Open(p.planes[controlLane], control.Options{
		Name: p.name, Voters: w.voters, MinReplicas: min(2, len(w.voters)), Logger: p.logger(),
		Store: paxos.Store{FS: fs, Path: voterFile}, Cluster: p.data.Replica.Cluster(), Status: p.data.Replica.Status(),
		Format: p.oldest, MaxFormat: p.newest, OnFormat: require,
		SetView: func(v replica.View) { w.checkConfig(v.Config); putView(v) },
		OnPeers: func(cluster string, replicas []configservice.Replica) { p.cluster, p.replicas = cluster, replicas },
	})
	if err == nil {
		p.cluster = p.control.Cluster
	}
	return err
}

func (n *node) votes() bool { return slices.Contains(n.world.voters, n.name) }

func (p *process) connected() bool { return p.process == p && !p.halted }

func (p *process) understands(other *process) bool {
	return min(p.newest, other.newest) >= max(p.oldest, other.oldest)
}

func (p *process) knows(name string) bool {
	return slices.Contains(p.world.voters, name) ||
		slices.ContainsFunc(p.replicas, func(r configservice.Replica) bool { return r.Name == name })
}

func (p *process) leased() bool { return p.data.Replica.Leased(p.planes[dataLane].Now()) }

// halt is a process stopping by itself: it answers its clients, and closes its files.
func (p *process) halt(err error) {
	if p.halted {
		return
	}
	p.halted = true
	p.world.after(p.world.between(0, ms), func() {
		p.planes[dataLane].enter(func() {
			p.data.Stop()
			p.world.after(p.world.between(0, 5*ms), func() {
				if !p.dead {
					_ = p.data.Replica.Close() // the disk may well be broken
					p.exit(err)
				}
			})
		})
	})
}

func (p *process) exit(err error) {
	w, n := p.world, p.node
	w.logf("%s exits: %v", p.name, err)
	// Only a node that has yet to make its files needs free space to run.
	injected := errors.Is(err, syscall.EIO) || errors.Is(err, syscall.ENOSPC) && !n.joined
	switch {
	case errors.Is(err, invariant.ErrBroken):
		w.failf("invariant", "%s stopped: %v", p.name, err)
	case errors.Is(err, replica.ErrAboveMaxFormat):
		n.maxFormat = version.Format // as its operator would, on reading the error
	case err != nil && !injected && !n.damaged:
		w.failf("crash", "%s stopped although its disk is sound: %v", p.name, err)
	}
	if n.process != p {
		p.die()
		return
	}
	n.kill()
	n.failure = err
	if w.supervised {
		w.after(w.between(50*ms, time.Second), n.start)
	}
}

func (p *process) die() {
	p.dead = true
	for _, s := range p.streams {
		s.abandon()
	}
}

// interrupted carries out a crash that was planned for the middle of a job.
func (p *process) interrupted() bool {
	d := p.disk
	if d.interrupt == nil || d.fs.Calls() < d.interruptAt {
		return false
	}
	d.interrupt()
	return true
}

// interruptAt plans for crash to happen in place of the nth filesystem call from now.
func (n *node) interruptAt(call int, crash func()) {
	n.disk.fs.StopAt(call)
	n.disk.interrupt, n.disk.interruptAt = crash, n.disk.fs.Calls()+call
}

func (n *node) stopOn(fs *memfs.FS) {
	if n.process != nil {
		n.process.die()
	}
	n.process, n.disk.fs, n.disk.interrupt, n.disk.failing = nil, fs, nil, false
}

// kill is kill -9: unsynced data stays in the page cache, and peers see the sockets close.
func (n *node) kill() {
	n.world.logf("%s is killed", n.name)
	n.stopOn(n.disk.fs.Kill())
	n.world.hangUp(n)
}

// powerCut loses all that is unsynced.
func (n *node) powerCut() {
	n.world.logf("%s loses power", n.name)
	n.stopOn(n.disk.fs.Crash(nil))
}

// tear is a power cut that leaves any part of what is unsynced.
func (n *node) tear() {
	n.world.logf("%s loses power, tearing its writes", n.name)
	n.torn = true
	n.stopOn(n.disk.fs.Crash(n.world.rng))
}

// wipe kills the node and deletes some of its files.
func (n *node) wipe(path string) {
	n.kill()
	n.world.logf("%s loses %s", n.name, path)
	n.damaged = true
	n.disk.fs.RemoveAll(path)
}

// usurp gives the node an empty disk, while its process runs on with the old
// one, cut off from the cluster but not from its clients.
func (n *node) usurp() (zombie *process) {
	n.world.logf("%s is replaced while it runs", n.name)
	zombie = n.process
	zombie.disk.fs.StopAt(0)
	zombie.disk.interrupt = nil
	n.world.zombies = append(n.world.zombies, zombie)
	n.process, n.disk, n.damaged = nil, newDisk(), true
	return zombie
}

// leave is SIGTERM.
func (p *process) leave() {
	p.world.logf("%s is asked to leave", p.name)
	c := p.planes[controlLane]
	var poll func()
	poll = func() {
		c.enter(func() {
			if p.control.Left() {
				p.halt(nil)
			} else {
				p.world.after(5*ms, poll)
			}
		})
	}
	c.enter(p.control.Leave)
	poll()
}

// freeze is SIGSTOP.
func (p *process) freeze() (thaw func()) {
	p.world.logf("%s is frozen", p.name)
	first, second := p.planes[controlLane].pause(), p.planes[dataLane].pause()
	if p.world.chance(0.5) {
		first, second = second, first
	}
	return func() { first(); second() }
}

func (p *process) logger() *slog.Logger {
	if p.world.trace == nil {
		return slog.New(slog.DiscardHandler)
	}
	return slog.New(slog.NewTextHandler(p, &slog.HandlerOptions{Level: slog.LevelDebug}))
}

// Write passes a log line to the trace, without its real time.
func (p *process) Write(line []byte) (int, error) {
	_, text, _ := strings.Cut(strings.TrimSpace(string(line)), " msg=")
	p.world.logf("%s: %s", p.name, text)
	return len(line), nil
}
