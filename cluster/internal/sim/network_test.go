package sim

import (
	"bytes"
	"slices"
	"time"
)

type lane uint8

const (
	controlLane lane = iota
	dataLane
)

// link is one direction of one lane between two nodes.
type link struct {
	from, to *node
	lane     lane
}

// network keeps each link's messages in order, unless it is told to misbehave.
type network struct {
	// cuts counts the faults that block each link.
	cuts      map[link]int
	busyUntil map[link]time.Duration
	// The share of messages that are lost, doubled, overtaken, or held for seconds.
	loss, doubling, reordering, straggling float64
	// dataDelay is added to every message on the data lane.
	dataDelay time.Duration
}

const longestDelay = 3 * time.Second

func (w *world) node(name string) *node {
	return w.nodes[slices.IndexFunc(w.nodes, func(n *node) bool { return n.name == name })]
}

func (w *world) send(from *process, to string, lane lane, message []byte) {
	w.witness(message)
	net, l := &w.net, link{from.node, w.node(to), lane}
	if !from.connected() || !from.knows(to) || net.cuts[l] > 0 || w.chance(net.loss) {
		return
	}
	message, cluster := bytes.Clone(message), from.cluster
	deliver := func() {
		// As in the handshake, nodes of two clusters do not talk, nor those without a
		// common version. Unlike a socket, this can carry a message from one life of a
		// node to another.
		p := l.to.process
		if p == nil || cluster != "" && p.cluster != "" && cluster != p.cluster || !p.understands(from) {
			return
		}
		if lane == controlLane {
			p.planes[lane].enter(func() { p.control.Receive(from.name, from.newest, message) })
			return
		}
		p.dataBytes += len(message)
		p.planes[lane].enter(func() {
			// The transport reuses its buffer, so nothing may keep this one.
			buffer := bytes.Clone(message)
			p.data.Replica.Receive(from.name, buffer)
			clear(buffer)
		})
	}
	w.after(w.delay(l), deliver)
	if w.chance(net.doubling) {
		w.after(w.between(0, pick(w, ms, 50*ms, longestDelay)), deliver)
	}
}

func (w *world) delay(l link) time.Duration {
	net, delay := &w.net, w.between(50*us, 500*us)
	if l.lane == dataLane {
		delay += net.dataDelay
	}
	switch {
	case w.chance(net.straggling):
		return w.between(delay, longestDelay)
	case w.chance(net.reordering):
		return delay + w.between(0, 30*ms)
	}
	net.busyUntil[l] = max(net.busyUntil[l], w.now+delay)
	return net.busyUntil[l] - w.now
}

// cut blocks some links until the result is called.
func (w *world) cut(links ...link) (mend func()) {
	for _, l := range links {
		w.net.cuts[l]++
	}
	return func() {
		for _, l := range links {
			w.net.cuts[l] = max(0, w.net.cuts[l]-1)
		}
		links = nil
	}
}

// linksWhere lists the links that satisfy keep.
func (w *world) linksWhere(keep func(link) bool) (links []link) {
	for _, from := range w.nodes {
		for _, to := range w.nodes {
			for _, lane := range []lane{controlLane, dataLane} {
				if l := (link{from, to, lane}); from != to && keep(l) {
					links = append(links, l)
				}
			}
		}
	}
	return links
}

// isolate cuts a group of nodes off from the rest.
func (w *world) isolate(group ...*node) (mend func()) {
	return w.cut(w.linksWhere(func(l link) bool { return slices.Contains(group, l.from) != slices.Contains(group, l.to) })...)
}

// hangUp tells the others that a node's connections have closed.
func (w *world) hangUp(n *node) {
	for _, peer := range w.nodes {
		if p := peer.process; peer != n && p != nil && w.net.cuts[link{n, peer, controlLane}] == 0 {
			w.after(w.between(100*us, 2*ms), func() { p.planes[controlLane].enter(func() { p.control.Lost(n.name) }) })
		}
	}
}
