package sim

import (
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/copsedb/copse/cluster/internal/configservice"
	"github.com/copsedb/copse/cluster/internal/reconfig"
	"github.com/copsedb/copse/internal/version"
)

// nemesis injects faults, several at a time, each of which ends by itself.
type nemesis struct {
	*world
	faults  []fault
	undos   []func()
	stopped bool
	struck  map[string]int
}

// fault strikes at a node, and reports whether it could.
type fault struct {
	name   string
	strike func(*nemesis, *node) bool
}

func allFaults() []fault {
	return []fault{
		{"bad network", (*nemesis).badNetwork},
		{"isolation", (*nemesis).isolation},
		{"partial partition", (*nemesis).partialPartition},
		{"false hang-up", (*nemesis).falseHangUp},
		{"crash", (*nemesis).crash},
		{"crash in a job", (*nemesis).crashInJob},
		{"blackout", (*nemesis).blackout},
		{"I/O error", (*nemesis).ioError},
		{"full disk", (*nemesis).fullDisk},
		{"slow disk", (*nemesis).slowDisk},
		{"hung disk", (*nemesis).hungDisk},
		{"wipe", (*nemesis).wipe},
		{"corruption", (*nemesis).corruption},
		{"zombie", (*nemesis).zombie},
		{"pause", (*nemesis).pause},
		{"clock step", (*nemesis).clockStep},
		{"failover", (*nemesis).failover},
		{"leave", (*nemesis).leave},
		{"add or remove", (*nemesis).addOrRemove},
		{"other build", (*nemesis).otherBuild},
	}
}

// startNemesis draws a subset of the faults: a few kinds, often repeated, reach
// states that an even mix does not.
func (w *world) startNemesis() *nemesis {
	m := &nemesis{world: w, faults: allFaults(), struck: map[string]int{}}
	w.rng.Shuffle(len(m.faults), func(i, j int) { m.faults[i], m.faults[j] = m.faults[j], m.faults[i] })
	m.faults = m.faults[:pick(w, 3, 6, len(m.faults))]
	gap := pick(w, 300*ms, 700*ms, 1500*ms)
	var next func()
	next = func() {
		if !m.stopped {
			m.strike()
			w.after(w.between(0, gap), next)
		}
	}
	w.after(w.between(0, gap), next)
	// A reconfiguration is over in milliseconds, so chance alone would rarely hit one.
	aim := pick(w, 0, 0.2, 0.5)
	w.onConfig = func(*configservice.Config) {
		if w.chance(aim) {
			w.after(w.between(0, pick(w, 500*us, 5*ms)), m.strike)
		}
	}
	return m
}

func (m *nemesis) strike() {
	if m.stopped {
		return
	}
	for _, n := range m.nodes {
		if n.whole() {
			n.joined, n.damaged, n.torn = true, false, n.disk.failing
		}
	}
	victim, f := pick(m.world, m.nodes...), pick(m.world, m.faults...)
	if m.config != nil && m.config.Epoch > 0 && m.chance(0.25) {
		victim = m.primary()
	}
	if f.strike(m, victim) {
		m.logf("FAULT %s at %s", f.name, victim.name)
		m.struck[f.name]++
	}
}

// stop ends every fault.
func (m *nemesis) stop() {
	m.logf("the faults stop")
	m.stopped = true
	for _, undo := range m.undos {
		undo()
	}
	m.heal()
	m.upgradeRefused()
	m.startAll()
}

// later calls undo once: after a time around one of the protocol's timeouts, or
// when the faults stop.
func (m *nemesis) later(undo func()) bool {
	done := false
	once := func() {
		if !done {
			done = true
			undo()
		}
	}
	m.undos = append(m.undos, once)
	m.after(m.between(0, pick(m.world, 20*ms, 300*ms, time.Second, time.Second, 2*time.Second, 4*time.Second)), once)
	return true
}

func (m *nemesis) badNetwork(*node) bool {
	rate := pick(m.world, &m.net.loss, &m.net.doubling, &m.net.reordering, &m.net.straggling)
	*rate = pick(m.world, 0.05, 0.2, 0.5)
	return m.later(func() { *rate = 0 })
}

func (m *nemesis) isolation(n *node) bool {
	return m.later(m.isolate(n, pick(m.world, n, pick(m.world, m.nodes...))))
}

func (m *nemesis) partialPartition(n *node) bool {
	lane := pick(m.world, controlLane, dataLane)
	return m.later(m.cut(m.linksWhere(pick(m.world,
		func(l link) bool { return l.from == n },
		func(l link) bool { return l.to == n },
		func(l link) bool { return l.lane == lane && (l.from == n || l.to == n) },
		func(l link) bool { return l.lane == lane && l.from == n },
		func(link) bool { return m.chance(0.25) },
	))...))
}

func (m *nemesis) falseHangUp(n *node) bool {
	m.hangUp(n)
	return true
}

// mayTear and mayDamage keep within what the design survives: one node at a time
// loses data, and not while the only other log might be a trimmed one.
func (m *nemesis) mayTear(n *node) bool {
	return !slices.ContainsFunc(m.nodes, func(o *node) bool { return o != n && o.damaged })
}

func (m *nemesis) mayDamage(n *node) bool {
	return len(m.voters) > 1 && !slices.ContainsFunc(m.nodes, func(o *node) bool {
		return o != n && (o.damaged || o.torn || o.votes() && !o.joined)
	})
}

func (m *nemesis) crash(n *node) bool {
	if m.mayTear(n) {
		pick(m.world, n.kill, n.powerCut, n.tear)()
	} else {
		pick(m.world, n.kill, n.powerCut)()
	}
	return m.later(n.start)
}

// otherBuild restarts a node with a newer build or, less often, an older one.
func (m *nemesis) otherBuild(n *node) bool {
	n.maxFormat = pick(m.world, version.OldestFormat, version.Format, version.Format, version.Format)
	return m.crash(n)
}

// upgradeRefused upgrades every node, unless one runs that has held the format back all along.
func (m *nemesis) upgradeRefused() {
	holdsBack := func(n *node) bool {
		p := n.process
		return p != nil && !p.halted && p.newest < version.Format && n.maxFormat < version.Format && n.votes() && n.serves()
	}
	if slices.ContainsFunc(m.nodes, holdsBack) && !slices.ContainsFunc(m.processes(), func(p *process) bool { return p.oldest > version.OldestFormat }) {
		return
	}
	for _, n := range m.nodes {
		if n.maxFormat = version.Format; n.process != nil && n.process.newest < version.Format {
			n.kill()
		}
	}
}

func (m *nemesis) crashInJob(n *node) bool {
	if m.chance(0.3) {
		m.crash(n) // so that the second one strikes during recovery
	}
	n.interruptAt(1+m.rng.IntN(30), func() {
		if !m.mayTear(n) {
			n.powerCut()
		} else {
			n.torn = true
			pick(m.world, n.kill, n.tear, n.tear)()
		}
		m.later(n.start)
	})
	return true
}

func (m *nemesis) blackout(*node) bool {
	for _, n := range m.nodes {
		if m.chance(0.5) {
			m.crash(n)
			continue
		}
		m.crashInJob(n)
	}
	return true
}

func (m *nemesis) ioError(n *node) bool {
	if !m.mayTear(n) {
		return false
	}
	n.disk.fs.FailAt(1+m.rng.IntN(20), syscall.EIO)
	n.disk.failing, n.torn = true, true
	return true
}

func (m *nemesis) fullDisk(n *node) bool {
	d := n.disk
	d.fs.SetCapacity(pick(m.world, 1, 1+d.fs.Size(dataDir)+m.rng.Int64N(3000)))
	return m.later(func() { d.fs.SetCapacity(0) })
}

func (m *nemesis) slowDisk(n *node) bool {
	d := n.disk
	d.latency = pick(m.world, 5*ms, 50*ms, 400*ms)
	return m.later(func() { d.latency = 0 })
}

func (m *nemesis) hungDisk(n *node) bool {
	d := n.disk
	d.hangs++
	return m.later(func() { d.hangs-- })
}

func (m *nemesis) wipe(n *node) bool {
	if !m.mayDamage(n) {
		return false
	}
	n.wipe(pick(m.world, dataDir, logDir, voterFile))
	return m.later(n.start)
}

func (m *nemesis) corruption(n *node) bool {
	files := slices.DeleteFunc(n.disk.fs.Files(), func(f string) bool {
		return n.disk.fs.Size(f) == 0 || f != voterFile && !strings.HasPrefix(f, logDir+"/")
	})
	if !m.mayDamage(n) || len(files) == 0 {
		return false
	}
	n.kill()
	file := pick(m.world, files...)
	offset := m.rng.Int64N(min(n.disk.fs.Size(file), replicaLimits().Segment))
	m.logf("%s is damaged at byte %d", file, offset)
	n.disk.fs.Corrupt(file, offset)
	n.damaged = true
	return m.later(n.start)
}

func (m *nemesis) zombie(n *node) bool {
	if !m.mayDamage(n) || n.process == nil {
		return false
	}
	old := n.usurp()
	n.start()
	return m.later(old.die)
}

func (m *nemesis) pause(n *node) bool {
	p := n.process
	return p != nil && m.later(pick(m.world, p.freeze, p.planes[controlLane].pause, p.planes[dataLane].pause)())
}

func (m *nemesis) clockStep(n *node) bool {
	n.wallOffset = m.between(-time.Hour, time.Hour)
	return true
}

func (m *nemesis) ask(n *node, request reconfig.Request) bool {
	p := n.process
	if p == nil {
		return false
	}
	c, cancel := p.planes[controlLane], func() {}
	c.enter(func() { cancel = p.control.Ask(request, func(err error) { m.logf("%+v ends: %v", request, err) }) })
	return m.later(func() { c.enter(func() { cancel() }) })
}

func (m *nemesis) failover(n *node) bool {
	return m.ask(n, reconfig.Request{Action: reconfig.Failover, Name: pick(m.world, m.nodes...).name})
}

func (m *nemesis) leave(n *node) bool {
	if n.process == nil {
		return false
	}
	n.process.leave()
	return true
}

func (m *nemesis) addOrRemove(n *node) bool {
	joiners := m.nodes[len(m.voters):]
	if len(joiners) == 0 || m.config == nil {
		return false
	}
	name := pick(m.world, joiners...).name
	if _, listed := m.config.Replica(name); listed {
		return m.ask(n, reconfig.Request{Action: reconfig.Remove, Name: name})
	}
	return m.ask(n, reconfig.Request{Action: reconfig.Add, Name: name, Addr: name})
}
