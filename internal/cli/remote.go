package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/spf13/pflag"
)

const (
	passwordVariable = "COPSE_PASSWORD"
	userVariable     = "COPSE_USER"
)

// remote is a running node, reached on its client port.
type remote struct {
	addr, user, password string
	timeout              time.Duration
	tls                  tlsFlags
}

func (r *remote) register(flags *pflag.FlagSet, timeout time.Duration) {
	flags.StringVar(&r.addr, "addr", "127.0.0.1:6379", "`HOST:PORT` on which a node serves clients")
	flags.StringVar(&r.user, "user", "", "the ACL user's `name` (default $"+userVariable+", or the default user)")
	flags.StringVarP(&r.password, "password", "a", "", "the node's `password` (default $"+passwordVariable+")")
	flags.DurationVar(&r.timeout, "timeout", timeout, "how long to wait for the answer")
	r.tls.register(flags)
}

// call sends one command, once: a change to the cluster is not safe to resend.
func (r *remote) call(ctx context.Context, words ...string) (string, error) {
	if _, _, err := net.SplitHostPort(r.addr); err != nil {
		return "", fmt.Errorf("--addr %q is not HOST:PORT", r.addr)
	}
	secure, err := r.tls.config()
	if err != nil {
		return "", err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, r.timeout, fmt.Errorf("gave up after %v", r.timeout))
	defer cancel()
	logging.Disable() // it would print each error that is also returned
	client := redis.NewClient(&redis.Options{
		Addr: r.addr, TLSConfig: secure,
		Username: cmp.Or(r.user, os.Getenv(userVariable)), Password: cmp.Or(r.password, os.Getenv(passwordVariable)),
		Protocol: 2, DisableIdentity: true, MaxRetries: -1, DialerRetries: 1, ReadTimeout: -1,
	})
	// Closing the client is what interrupts a read.
	context.AfterFunc(ctx, func() { _ = client.Close() })
	args := make([]any, len(words))
	for i, word := range words {
		args[i] = word
	}
	reply, err := client.Do(ctx, args...).Text()
	switch {
	case err == nil:
		return reply, nil
	case ctx.Err() != nil:
		return "", fmt.Errorf("no answer from %s: %w", r.addr, context.Cause(ctx))
	}
	return "", fmt.Errorf("%s: %w", r.addr, err)
}

// fetch decodes the JSON reply to a COPSE subcommand.
func fetch[T any](ctx context.Context, r *remote, subcommand string) (result T, err error) {
	reply, err := r.call(ctx, "COPSE", subcommand)
	if err != nil {
		return result, err
	}
	if err := json.Unmarshal([]byte(reply), &result); err != nil {
		return result, fmt.Errorf("reading the answer of %s: %w", r.addr, err)
	}
	return result, nil
}

// health returns the node's role, or an error unless it is primary or backup.
func (r *remote) health(ctx context.Context) (string, error) {
	info, err := r.call(ctx, "INFO", "copse")
	if err != nil {
		return "", err
	}
	_, rest, found := strings.Cut(info, "\ncopse_role:")
	role, _, _ := strings.Cut(rest, "\r")
	switch {
	case !found:
		return "", fmt.Errorf("%s is not a Copse node", r.addr)
	case role != "primary" && role != "backup":
		return "", fmt.Errorf("%s is not serving: its role is %s", r.addr, role)
	}
	return role, nil
}
