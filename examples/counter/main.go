// Counter replicates a state machine that is not Redis, to show package cluster
// as a library. It starts three nodes, counts on all of them, stops the primary
// and counts on.
package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"log"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/copsedb/copse/cluster"
	"github.com/copsedb/copse/statemachine"
)

// counter is one number. The operation "add" raises it; any other returns it.
type counter struct {
	value uint64
	// version is the index of the last entry that changed value.
	version uint64
}

func (m *counter) Prepare(_ *statemachine.Call, dst, op []byte) []byte { return append(dst, op...) }

func (m *counter) Apply(c *statemachine.Call, entry []byte) {
	if string(entry) == "add" {
		m.value, m.version = m.value+1, c.Index
	}
	m.Read(c, entry)
}

func (m *counter) Read(c *statemachine.Call, _ []byte) (uint64, bool) {
	c.Reply = strconv.AppendUint(c.Reply, m.value, 10)
	return m.version, true
}

func (m *counter) Readable(*statemachine.Call, []byte) bool     { return true }
func (m *counter) Tick(_ *statemachine.Call, dst []byte) []byte { return dst }
func (m *counter) GetState() statemachine.State                 { return frozen(*m) }

func (m *counter) SetState(_ *statemachine.Call, records iter.Seq[[]byte]) error {
	for record := range records {
		if len(record) != 16 {
			return errors.New("a counter's record has 16 bytes")
		}
		m.value, m.version = binary.BigEndian.Uint64(record), binary.BigEndian.Uint64(record[8:])
	}
	return nil
}

// frozen is a copy of a counter, which is small enough for one record.
type frozen counter

func (f frozen) Next(_ int, emit func([]byte)) bool {
	emit(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, f.value), f.version))
	return false
}

func (frozen) Close() {}

func main() {
	if err := run(os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(out io.Writer) (err error) {
	dir, err := os.MkdirTemp("", "counter")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	peers, err := loopbackPeers("a", "b", "c")
	if err != nil {
		return err
	}
	var nodes []*cluster.Node
	for _, peer := range peers {
		node, openErr := cluster.Open(cluster.Config{
			Node: peer.Name, Peers: peers, Dir: filepath.Join(dir, peer.Name),
			Hold: 30 * time.Second, Logger: slog.New(slog.DiscardHandler),
			NewMachine: func() statemachine.VersionedStateMachine { return new(counter) },
		})
		if openErr != nil {
			return openErr
		}
		defer func() { err = errors.Join(err, node.Close()) }()
		nodes = append(nodes, node)
	}
	if err := count(out, "three nodes", nodes); err != nil {
		return err
	}
	name := nodes[0].Status().Primary
	primary := slices.IndexFunc(peers, func(p cluster.Peer) bool { return p.Name == name })
	if err := nodes[primary].Close(); err != nil {
		return err
	}
	return count(out, "without the primary", slices.Delete(nodes, primary, primary+1))
}

// count adds one through each node, and then reads from each.
func count(out io.Writer, title string, nodes []*cluster.Node) error {
	ctx := context.Background()
	for _, node := range nodes {
		if _, err := node.Write(ctx, []byte("add")); err != nil {
			return err
		}
	}
	var values []string
	for _, node := range nodes {
		value, err := node.Read(ctx, []byte("get"))
		if err != nil {
			return err
		}
		values = append(values, string(value))
	}
	_, err := fmt.Fprintf(out, "%s: %v\n", title, values)
	return err
}

// loopbackPeers gives each name a free port.
func loopbackPeers(names ...string) (peers []cluster.Peer, err error) {
	for _, name := range names {
		l, listenErr := net.Listen("tcp", "127.0.0.1:0")
		if listenErr != nil {
			return nil, listenErr
		}
		defer func() { err = errors.Join(err, l.Close()) }()
		peers = append(peers, cluster.Peer{Name: name, Addr: l.Addr().String()})
	}
	return peers, nil
}
