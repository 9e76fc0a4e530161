package resp

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"time"
)

const tlsHandshakeTimeout = 10 * time.Second

// clientTLS gives each new connection the certificates that are current.
func (s *Server) clientTLS() *tls.Config {
	return &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
		return s.certificates.Load().Clients, nil
	}}
}

// handshake closes a connection that does not complete its own in time.
func (s *Server) handshake(nc *tls.Conn) {
	ctx, cancel := context.WithTimeout(s.running, tlsHandshakeTimeout)
	defer cancel()
	if err := nc.HandshakeContext(ctx); err != nil && !errors.Is(err, net.ErrClosed) {
		s.log.Debug("a client's TLS handshake failed", "addr", nc.RemoteAddr().String(), "err", err)
	}
}

// peerTLS serves both ends of peer connections, or is nil.
func (s *Server) peerTLS() *tls.Config {
	if !s.settings.PeerTLS() {
		return nil
	}
	return &tls.Config{
		MinVersion:         tls.VersionTLS13,
		GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return s.certificates.Load().Peers, nil },
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return s.certificates.Load().Identity, nil
		},
		// Redis checks the chain and not the host name, so certificates made for it
		// often name no host. The peer protocol checks which node has answered.
		InsecureSkipVerify: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			options := x509.VerifyOptions{Roots: s.certificates.Load().Authorities, Intermediates: x509.NewCertPool()}
			for _, link := range state.PeerCertificates[1:] {
				options.Intermediates.AddCert(link)
			}
			_, err := state.PeerCertificates[0].Verify(options)
			return err
		},
	}
}
