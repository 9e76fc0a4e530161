package client

import (
	"bytes"
	"context"
	"io"
	"net"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"
)

// rawError is an error reply that a raw command has taken for its value.
type rawError string

func (e rawError) Error() string { return string(e) }
func (rawError) RedisError()     {}

// resultOf is a command's error, also if it is a raw command and has not noticed.
func resultOf(cmd redis.Cmder) error {
	if wrapped, ok := cmd.(once); ok {
		cmd = wrapped.Cmder
	}
	if raw, ok := cmd.(*redis.RawCmd); ok && raw.Err() == nil {
		if text, failed := bytes.CutPrefix(raw.Val(), []byte("-")); failed {
			return rawError(bytes.TrimSuffix(text, []byte("\r\n")))
		}
	}
	return cmd.Err()
}

// setErrorReply leaves a command as if it had read an error reply itself.
func setErrorReply(cmd redis.Cmder, reply error) {
	if raw, ok := cmd.(*redis.RawCmd); ok {
		raw.SetVal([]byte("-" + reply.Error() + "\r\n"))
		reply = nil
	}
	cmd.SetErr(reply)
}

func isStreaming(cmd redis.Cmder) bool {
	_, ok := cmd.(*redis.RawWriteToCmd)
	return ok
}

// buffered replaces each command that streams its reply with one that keeps it. The
// caller's writer would otherwise get the replies to all attempts, whole or in part.
func buffered(ctx context.Context, cmds []redis.Cmder) []redis.Cmder {
	if !slices.ContainsFunc(cmds, isStreaming) {
		return cmds
	}
	cmds = slices.Clone(cmds)
	for i, cmd := range cmds {
		if isStreaming(cmd) {
			cmds[i] = redis.NewRawCmd(ctx, cmd.Args()...)
		}
	}
	return cmds
}

// replay has a streaming command read a reply from memory. Its writer is private to
// go-redis, which feeds it only from a connection.
func replay(cmd redis.Cmder, reply []byte) error {
	rdb := redis.NewClient(&redis.Options{
		Protocol: 2, DisableIdentity: true, MaxRetries: -1, PipelinePoolSize: -1, PoolSize: 1,
		Dialer: func(context.Context, string, string) (net.Conn, error) {
			conn, _ := net.Pipe()
			return recording{conn, io.MultiReader(strings.NewReader("-ERR no HELLO\r\n"), bytes.NewReader(reply))}, nil
		},
	})
	defer func() { _ = rdb.Close() }()
	return rdb.Process(context.Background(), cmd)
}

// recording is a connection that plays its replies, whatever is written to it.
type recording struct {
	net.Conn
	replies io.Reader
}

func (r recording) Read(p []byte) (int, error) { return r.replies.Read(p) }
func (recording) Write(p []byte) (int, error)  { return len(p), nil }
