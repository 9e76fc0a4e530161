package settings

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// TLS is what the tls- settings and their files came to when they were read.
type TLS struct {
	// Clients is for tls-port, and Peers for the peer port.
	Clients, Peers *tls.Config
	// Identity is shown to the peers that this node dials, which must show a
	// certificate signed by Authorities.
	Identity    *tls.Certificate
	Authorities *x509.CertPool
}

// PeerTLS reports whether peers talk over TLS.
func (v *Values) PeerTLS() bool { return v.Bool("tls-replication") || v.Bool("tls-cluster") }

// LoadTLS reads the certificates. It returns nil if nothing uses TLS.
func (v *Values) LoadTLS() (*TLS, error) {
	if v.Text("tls-port") == "0" && !v.PeerTLS() {
		return nil, nil
	}
	own, err := v.keyPair("tls-cert-file", "tls-key-file")
	if err != nil {
		return nil, err
	}
	t := &TLS{Identity: own}
	if v.Text("tls-client-cert-file") != "" || v.Text("tls-client-key-file") != "" {
		if t.Identity, err = v.keyPair("tls-client-cert-file", "tls-client-key-file"); err != nil {
			return nil, err
		}
	}
	auth := map[string]tls.ClientAuthType{
		"yes": tls.RequireAndVerifyClientCert, "optional": tls.VerifyClientCertIfGiven, "no": tls.NoClientCert,
	}[v.Text("tls-auth-clients")]
	if auth != tls.NoClientCert || v.PeerTLS() {
		if t.Authorities, err = v.authorities(); err != nil {
			return nil, err
		}
	}
	t.Clients = &tls.Config{
		Certificates: []tls.Certificate{*own}, ClientCAs: t.Authorities, ClientAuth: auth,
		SessionTicketsDisabled: true, // a resumed session would outlive a change of authorities
	}
	t.Peers = t.Clients.Clone()
	t.Peers.ClientAuth, t.Peers.MinVersion = tls.RequireAndVerifyClientCert, tls.VersionTLS13
	// Both were checked when they were set.
	t.Clients.MinVersion, t.Clients.MaxVersion, _ = parseProtocols(v.Text("tls-protocols"))
	t.Clients.CipherSuites, _ = parseCiphers(v.Text("tls-ciphers"))
	return t, nil
}

func (v *Values) keyPair(certName, keyName string) (*tls.Certificate, error) {
	if v.Text(certName) == "" || v.Text(keyName) == "" {
		return nil, fmt.Errorf("TLS needs both %s and %s", certName, keyName)
	}
	pair, err := tls.LoadX509KeyPair(v.Path(certName), v.Path(keyName))
	if err != nil {
		return nil, fmt.Errorf("loading %s and %s: %w", certName, keyName, err)
	}
	return &pair, nil
}

// authorities never falls back on the system's, which would let anybody in.
func (v *Values) authorities() (*x509.CertPool, error) {
	file, dir, pool := v.Path("tls-ca-cert-file"), v.Path("tls-ca-cert-dir"), x509.NewCertPool()
	if file != "" {
		pem, err := os.ReadFile(file)
		if err != nil {
			return nil, fmt.Errorf("reading tls-ca-cert-file: %w", err)
		}
		if !pool.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("tls-ca-cert-file %s holds no certificate", file)
		}
	}
	if dir != "" {
		// OpenSSL trusts only the files that "openssl rehash" names, not all that lie there.
		paths, _ := filepath.Glob(filepath.Join(dir, strings.Repeat("[0-9a-f]", 8)+".[0-9]*"))
		if len(paths) == 0 {
			return nil, fmt.Errorf("tls-ca-cert-dir %s has no files named by openssl rehash", dir)
		}
		for _, path := range paths {
			pem, err := os.ReadFile(path)
			if err != nil {
				return nil, fmt.Errorf("reading tls-ca-cert-dir: %w", err)
			}
			pool.AppendCertsFromPEM(pem)
		}
	}
	if file == "" && dir == "" {
		return nil, errors.New("checking the certificates of clients or peers needs tls-ca-cert-file or tls-ca-cert-dir")
	}
	return pool, nil
}

func protocols(s string) (string, error) {
	_, _, err := parseProtocols(s)
	return s, err
}

func parseProtocols(s string) (lowest, highest uint16, err error) {
	var versions []uint16
	for _, word := range strings.Fields(strings.ToLower(s)) {
		i := slices.Index([]string{"tlsv1", "tlsv1.1", "tlsv1.2", "tlsv1.3"}, word)
		if i < 0 {
			return 0, 0, errors.New("argument must list some of TLSv1, TLSv1.1, TLSv1.2 and TLSv1.3")
		}
		versions = append(versions, tls.VersionTLS10+uint16(i))
	}
	if len(versions) == 0 {
		return tls.VersionTLS12, tls.VersionTLS13, nil
	}
	slices.Sort(versions)
	versions = slices.Compact(versions)
	if lowest, highest = versions[0], versions[len(versions)-1]; int(highest-lowest) >= len(versions) {
		return 0, 0, errors.New("the versions must be consecutive")
	}
	return lowest, highest, nil
}

func ciphers(s string) (string, error) {
	_, err := parseCiphers(s)
	return s, err
}

// parseCiphers takes OpenSSL's names of single suites, and not its expressions.
func parseCiphers(s string) (suites []uint16, err error) {
	for name := range strings.FieldsFuncSeq(s, func(r rune) bool { return r == ':' || r == ',' || r == ' ' }) {
		suite, known := map[string]uint16{
			"ECDHE-ECDSA-AES128-GCM-SHA256": tls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256,
			"ECDHE-ECDSA-AES256-GCM-SHA384": tls.TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384,
			"ECDHE-ECDSA-CHACHA20-POLY1305": tls.TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256,
			"ECDHE-RSA-AES128-GCM-SHA256":   tls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256,
			"ECDHE-RSA-AES256-GCM-SHA384":   tls.TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384,
			"ECDHE-RSA-CHACHA20-POLY1305":   tls.TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256,
		}[name]
		if !known {
			return nil, fmt.Errorf("%q is not supported: name ECDHE suites with GCM or CHACHA20, one by one", name)
		}
		suites = append(suites, suite)
	}
	return suites, nil
}
