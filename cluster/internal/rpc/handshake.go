package rpc

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"
)

const (
	magic            = "COPSERPC"
	maxName          = 255
	handshakeTimeout = 2 * time.Second
)

// errRefused marks a handshake that failed on what was said, not on the network.
var errRefused = errors.New("handshake refused")

// versions is the range of protocol versions that a node speaks.
type versions struct{ oldest, newest uint16 }

func (v versions) String() string {
	if v.oldest == v.newest {
		return fmt.Sprintf("version %d", v.newest)
	}
	return fmt.Sprintf("versions %d to %d", v.oldest, v.newest)
}

// common returns the version of a connection: the newest that both ends speak.
func (v versions) common(other versions) (version uint16, ok bool) {
	version = min(v.newest, other.newest)
	return version, version >= max(v.oldest, other.oldest)
}

// understands refuses a peer that has no version in common with v.
func (v versions) understands(peer hello) error {
	if _, ok := v.common(peer.speaks); ok {
		return nil
	}
	return fmt.Errorf("%w: %q speaks protocol %v and this node %v; upgrade the older one, or raise its --max-format",
		errRefused, peer.from, peer.speaks, v)
}

// hello opens the handshake, which goes:
//
//	dialler:  hello
//	acceptor: hello
//	dialler:  HMAC-SHA256(secret, "dialler" | both hellos)
//	acceptor: HMAC-SHA256(secret, "acceptor" | both hellos)
//
// The acceptor proves nothing until the dialler has, so that merely connecting
// yields nothing to guess the secret against. A hello is
//
//	magic | oldest version u16 | newest version u16 | lane u8 | nonce [32] | from | to | cluster
//
// with one length byte before each name. Afterwards the acceptor sends only
// its cluster id, in the same form, when that changes.
//
// The handshake is the same in every version, so that any two builds can find
// their common version, or say why they have none.
type hello struct {
	speaks            versions
	lane              Lane
	nonce             [32]byte
	from, to, cluster string
}

func newHello(speaks versions, lane Lane, from, to, cluster string) hello {
	h := hello{speaks: speaks, lane: lane, from: from, to: to, cluster: cluster}
	_, _ = rand.Read(h.nonce[:]) // documented never to fail
	return h
}

func (h hello) encode() []byte {
	b := binary.LittleEndian.AppendUint16([]byte(magic), h.speaks.oldest)
	b = binary.LittleEndian.AppendUint16(b, h.speaks.newest)
	b = append(append(b, byte(h.lane)), h.nonce[:]...)
	return appendName(appendName(appendName(b, h.from), h.to), h.cluster)
}

func appendName(b []byte, name string) []byte {
	name = name[:min(len(name), maxName)]
	return append(append(b, byte(len(name))), name...)
}

func readName(r io.Reader) (string, error) {
	var b [maxName]byte
	if _, err := io.ReadFull(r, b[:1]); err != nil {
		return "", err
	}
	name := b[:b[0]]
	_, err := io.ReadFull(r, name)
	return string(name), err
}

func readHello(r io.Reader) (h hello, err error) {
	var head [len(magic) + 5]byte
	if _, err := io.ReadFull(r, head[:]); err != nil {
		return h, err
	}
	if string(head[:len(magic)]) != magic {
		return h, fmt.Errorf("%w: the other side does not speak the peer protocol", errRefused)
	}
	h.speaks = versions{binary.LittleEndian.Uint16(head[len(magic):]), binary.LittleEndian.Uint16(head[len(magic)+2:])}
	h.lane = Lane(head[len(head)-1])
	if _, err := io.ReadFull(r, h.nonce[:]); err != nil {
		return h, err
	}
	for _, name := range []*string{&h.from, &h.to, &h.cluster} {
		if *name, err = readName(r); err != nil {
			return h, err
		}
	}
	return h, nil
}

func clustersDiffer(a, b string) bool { return a != "" && b != "" && a != b }

// agree checks the peer's hello against this node's.
func agree(ours, theirs hello) error {
	if err := ours.speaks.understands(theirs); err != nil {
		return err
	}
	switch {
	case theirs.lane >= laneCount:
		return fmt.Errorf("%w: unknown lane %d", errRefused, theirs.lane)
	case theirs.from != ours.to:
		return fmt.Errorf("%w: node %q is at the address of %q", errRefused, theirs.from, ours.to)
	case theirs.to != ours.from:
		return fmt.Errorf("%w: %q wants node %q, but this is %q", errRefused, theirs.from, theirs.to, ours.from)
	case theirs.from == "" || theirs.from == ours.from:
		return fmt.Errorf("%w: the peer may not call itself %q", errRefused, theirs.from)
	case theirs.lane != ours.lane:
		return fmt.Errorf("%w: the peer answered for the %s lane", errRefused, theirs.lane)
	case clustersDiffer(ours.cluster, theirs.cluster):
		return fmt.Errorf("%w: %q belongs to cluster %q, this node to %q", errRefused, theirs.from, theirs.cluster, ours.cluster)
	}
	return nil
}

func proof(secret []byte, role string, dialler, acceptor hello) []byte {
	mac := hmac.New(sha256.New, secret)
	mac.Write([]byte(role))
	mac.Write(dialler.encode())
	mac.Write(acceptor.encode())
	return mac.Sum(nil)
}

func expectProof(r io.Reader, want []byte) error {
	got := make([]byte, len(want))
	if _, err := io.ReadFull(r, got); err != nil {
		return err
	}
	if !hmac.Equal(got, want) {
		return fmt.Errorf("%w: the cluster secrets differ", errRefused)
	}
	return nil
}

// greet is the dialler's side of the handshake.
func greet(conn io.ReadWriter, secret []byte, ours hello) (theirs hello, err error) {
	if _, err := conn.Write(ours.encode()); err != nil {
		return theirs, err
	}
	if theirs, err = readHello(conn); err != nil {
		return theirs, err
	}
	if err := agree(ours, theirs); err != nil {
		return theirs, err
	}
	if _, err := conn.Write(proof(secret, "dialler", ours, theirs)); err != nil {
		return theirs, err
	}
	return theirs, expectProof(conn, proof(secret, "acceptor", ours, theirs))
}

// answer is the acceptor's side. It replies even when it refuses, so that the
// dialler can log the reason too.
func answer(conn io.ReadWriter, secret []byte, speaks versions, node, cluster string) (theirs hello, err error) {
	theirs, err = readHello(conn)
	ours := newHello(speaks, theirs.lane, node, theirs.from, cluster)
	_, writeErr := conn.Write(ours.encode())
	if err != nil {
		return theirs, err
	}
	if err := errors.Join(agree(ours, theirs), writeErr); err != nil {
		return theirs, err
	}
	if err := expectProof(conn, proof(secret, "dialler", theirs, ours)); err != nil {
		_, _ = conn.Write(make([]byte, sha256.Size))
		return theirs, err
	}
	_, err = conn.Write(proof(secret, "acceptor", theirs, ours))
	return theirs, err
}
