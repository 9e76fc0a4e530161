package faults

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/copsedb/copse/compat_test/internal/harness"
)

func writeFile(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(harness.Dir(t), "file")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// selfSigned returns the files of a certificate for loopback that is its own authority.
func selfSigned(t *testing.T) (certFile, keyFile string) {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	template := &x509.Certificate{
		NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageDigitalSignature,
	}
	template.Subject.Organization = []string{"test"}
	cert, certErr := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	private, keyErr := x509.MarshalPKCS8PrivateKey(key)
	if err := errors.Join(certErr, keyErr); err != nil {
		t.Fatal(err)
	}
	return writeFile(t, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}))),
		writeFile(t, string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})))
}

func TestEtcdWithTLSAndAPassword(t *testing.T) {
	onlyOnEtcd(t)
	const password, wrong = "right-secret", "wrong-secret"
	cert, key := selfSigned(t)
	e := harness.NewEtcd(t, "https", 1, "--cert-file", cert, "--key-file", key, "--trusted-ca-file", cert, "--client-cert-auth", "--bcrypt-cost", "4")[0]
	e.Credentials = []string{"--cacert", cert, "--cert", cert, "--key", key}
	e.Start()
	for _, command := range []string{
		"user add root:root", "user grant-role root root", "user add copse:" + password, "role add copse",
		"role grant-permission copse readwrite " + etcdKey, "user grant-role copse copse", "auth enable",
	} {
		e.Ctl(strings.Fields(command)...)
	}
	e.Credentials = append(e.Credentials, "--user", "root:root")

	conf := writeFile(t, fmt.Sprintf("etcd https://%s %s\netcd-cacert %s\netcd-cert %s\netcd-key %s\netcd-user copse\n",
		harness.Addr(harness.FreePorts(t, 1)), e.URL, cert, cert, key))
	launch := func(password string, args ...string) *harness.Server {
		n := harness.NewNode(t, "copse", append(args, patient)...)
		n.Args, n.Env = append([]string{conf}, n.Args...), []string{"COPSE_ETCD_PASSWORD=" + password}
		n.Launch()
		return n
	}
	other, _ := selfSigned(t)
	nodes := map[string]*harness.Server{
		"invalid user ID or password": launch(password, "--etcd-password-file", writeFile(t, wrong+"\n")),
		"unknown authority":           launch(password, "--etcd-cacert", other),
		"permission denied":           launch(password, "--etcd-prefix", "/other"),
		"epoch is live":               launch(password),
	}
	for want, n := range nodes {
		awaitLog(t, want, n)
	}

	// The node's token does not outlive this.
	n := nodes["epoch is live"]
	client := n.Connect(t)
	client.Expect("+OK", "SET", "k", "v")
	e.Kill()
	awaitOut(t, n)
	e.Start()
	e.Ctl("role", "add", "another")
	client.Expect(`"v"`, "GET", "k")

	shown := client.Call("CONFIG", "GET", "*").String() + client.Call("INFO", "everything").String()
	for _, n := range nodes {
		shown += n.Output()
	}
	if strings.Contains(shown, password) || strings.Contains(shown, wrong) {
		t.Error("a password was shown")
	}
}
