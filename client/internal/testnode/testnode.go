// Package testnode runs a Copse node inside a test or an example.
package testnode

import (
	"context"
	"errors"
	"log/slog"
	"os"

	"github.com/copsedb/copse/cluster"
	"github.com/copsedb/copse/resp"
)

// Start runs an empty node on loopback, with pairs of setting and value. It panics
// on failure, since an example has no test to fail.
func Start(settings ...[2]string) (addr string, stop func()) {
	return StartWith(nil, settings...)
}

// StartWith also takes directives, which may have several arguments.
func StartWith(directives []resp.Directive, settings ...[2]string) (addr string, stop func()) {
	dir, err := os.MkdirTemp("", "copse-client-")
	if err != nil {
		panic(err)
	}
	server, err := resp.Start(resp.Config{
		Cluster:    cluster.Config{Dir: dir},
		Directives: directives,
		Settings:   append([][2]string{{"bind", "127.0.0.1"}, {"port", "any"}}, settings...),
		Logger:     slog.New(slog.DiscardHandler),
	})
	if err != nil {
		panic(err)
	}
	return server.Addrs()[0].String(), func() {
		if err := errors.Join(server.Shutdown(context.Background()), os.RemoveAll(dir)); err != nil {
			panic(err)
		}
	}
}
