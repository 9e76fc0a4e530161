package rpc

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
)

// secure returns what to read and write in place of conn: conn itself without
// TLS. Side is tls.Client or tls.Server. Closing is still done on conn, which
// never blocks.
func (t *Transport) secure(conn net.Conn, side func(net.Conn, *tls.Config) *tls.Conn) (net.Conn, error) {
	if t.cfg.TLS == nil {
		return conn, nil
	}
	stream := side(conn, t.cfg.TLS)
	err := stream.Handshake()
	if _, isNetwork := errors.AsType[net.Error](err); err == nil || isNetwork || errors.Is(err, io.EOF) {
		return stream, err
	}
	return nil, fmt.Errorf("%w: %w", errRefused, err)
}
