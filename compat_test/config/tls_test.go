package config

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/wire"
)

// identity is a certificate for 127.0.0.1 that is its own authority.
type identity struct {
	cert, key string
	pair      tls.Certificate
}

func newIdentity(t *testing.T) identity {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: rand.Text()}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true,
	}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	must(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, err)
	dir := harness.Dir(t)
	id := identity{
		cert: writeFile(t, dir, "cert.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}))),
		key:  writeFile(t, dir, "key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}))),
	}
	id.pair, err = tls.LoadX509KeyPair(id.cert, id.key)
	must(t, err)
	return id
}

func (id identity) flags(more ...string) []string {
	return append([]string{"--tls-cert-file", id.cert, "--tls-key-file", id.key, "--tls-ca-cert-file", id.cert}, more...)
}

// pings reports whether a client that trusts server, and shows own if it is not nil, gets an answer.
func pings(addr string, server identity, own *identity, maxVersion uint16) bool {
	config := &tls.Config{RootCAs: x509.NewCertPool(), MaxVersion: maxVersion}
	config.RootCAs.AddCert(server.pair.Leaf)
	if own != nil {
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &own.pair, nil }
	}
	conn, err := tls.Dial("tcp", addr, config)
	if err != nil {
		return false
	}
	c := wire.NewConn(conn)
	defer c.Close()
	reply, err := c.Do("PING")
	return err == nil && reply.Text == "PONG"
}

func TestClientTLS(t *testing.T) {
	t.Parallel()
	first, second, port := newIdentity(t), newIdentity(t), harness.FreePorts(t, 1)
	addr := harness.Addr(port)
	admin := harness.StartLone(t, first.flags("--tls-port", strconv.Itoa(port))...).Connect(t)
	expect := func(want bool, server identity, own *identity, maxVersion uint16) {
		t.Helper()
		if pings(addr, server, own, maxVersion) != want {
			t.Fatalf("want served = %v", want)
		}
	}
	expect(true, first, &first, tls.VersionTLS12)
	expect(false, first, nil, 0)
	expect(false, first, &second, 0)
	if output, status := harness.Copse(t, "cluster", "health", "--addr", addr, "--cacert", first.cert, "--cert", first.cert, "--key", first.key); status != 0 {
		t.Fatalf("status %d: %s", status, output)
	}

	admin.Expect("+OK", "CONFIG", "SET", "tls-auth-clients", "optional", "tls-protocols", "TLSv1.3")
	expect(true, first, nil, 0)
	expect(false, first, &second, 0)
	expect(false, first, nil, tls.VersionTLS12)

	expectIn(t, admin.Call("CONFIG", "SET", "tls-cert-file", second.cert).String(), "Unable to update TLS configuration")
	expect(true, first, nil, 0)
	admin.Expect("+OK", "CONFIG", "SET", "tls-cert-file", second.cert, "tls-key-file", second.key)
	expect(true, second, nil, 0)

	output, _ := harness.NewProcess(t, "redis-cli", harness.Need(t, "redis-cli"), "--tls", "--cacert", second.cert, "-p", strconv.Itoa(port), "incr", "k").Run()
	expectIn(t, output, "1\n")
}

func TestPeerTLS(t *testing.T) {
	t.Parallel()
	ours, foreign := newIdentity(t), newIdentity(t)
	cluster := harness.StartCluster(t, ours.flags("--tls-replication", "yes", "--hold", harness.Patience.String())...)
	outsider, value := cluster.Backup(), strings.Repeat("v", 4<<20)
	outsider.Connect(t).Expect("+OK", "SET", "k", value)
	for _, n := range cluster.Nodes {
		n.Connect(t).Expect(strconv.Itoa(len(value)), "STRLEN", "k")
	}

	outsider.Kill()
	args := outsider.Args
	outsider.Args = append(args, "--tls-cert-file", foreign.cert, "--tls-key-file", foreign.key)
	outsider.Launch()
	other := cluster.Others(outsider)[0]
	harness.Await(t, "the refusal in both directions", func() bool {
		var dialled, accepted bool
		for line := range strings.Lines(other.Output()) {
			if strings.Contains(line, "unknown authority") {
				dialled = dialled || strings.Contains(line, "cannot use peer")
				accepted = accepted || strings.Contains(line, "refused a peer connection")
			}
		}
		return dialled && accepted
	})
	if role := outsider.Role(); role == "primary" || role == "backup" {
		t.Fatalf("a node with a foreign certificate is %s", role)
	}
	outsider.Kill()
	outsider.Args = args
	cluster.Start()
}
