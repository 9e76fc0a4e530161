// Package etcdclient reads and swaps one key of an etcd cluster.
//
// It calls etcd's gRPC API itself. etcd's own client spreads calls over all the
// members, a frozen one too, and reports a refused connection or certificate as a
// timeout. This one stays with a member for as long as that one answers.
package etcdclient

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
)

// Config says where the key is.
type Config struct {
	URLs []string
	Key  string
	// TLS serves https URLs. Nil trusts the system's authorities.
	TLS            *tls.Config
	User, Password string
	// Timeout bounds a call to one member.
	Timeout time.Duration
}

// Client is an etcd.Key. It connects when it is first used.
type Client struct {
	config Config
	ctx    context.Context
	cancel context.CancelFunc
	addrs  []string
	creds  credentials.TransportCredentials

	member int // in addrs
	conn   *grpc.ClientConn
	token  string
}

// Check reports what is wrong with c. It never repeats a URL, which may hold a password.
func (c Config) Check() error {
	_, _, err := c.parse()
	return err
}

func (c Config) parse() (addrs []string, secure bool, err error) {
	for i, text := range c.URLs {
		u, err := url.Parse(text)
		switch {
		case strings.Contains(text, "@"):
			return nil, false, fmt.Errorf("etcd URL %d holds a user or a password, which must be given apart", i+1)
		case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || u.Port() == "" ||
			strings.TrimSuffix(text, "/") != u.Scheme+"://"+u.Host:
			return nil, false, fmt.Errorf("etcd URL %d is not http://HOST:PORT or https://HOST:PORT", i+1)
		case i > 0 && secure != (u.Scheme == "https"):
			return nil, false, errors.New("the etcd URLs mix http and https")
		}
		addrs, secure = append(addrs, u.Host), u.Scheme == "https"
	}
	switch {
	case len(addrs) == 0:
		err = errors.New("no etcd URL is given")
	case c.TLS != nil && !secure:
		err = errors.New("certificates for etcd need https URLs")
	case (c.User == "") != (c.Password == ""):
		err = errors.New("etcd's user and password go together")
	}
	return addrs, secure, err
}

// New returns a client that has yet to connect.
func New(config Config) (*Client, error) {
	addrs, secure, err := config.parse()
	if err != nil {
		return nil, err
	}
	c := &Client{config: config, addrs: addrs, creds: insecure.NewCredentials()}
	if secure {
		c.creds = credentials.NewTLS(config.TLS)
	}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	return c, nil
}

// Interrupt fails the call under way, and all later ones. It is safe from any goroutine.
func (c *Client) Interrupt() { c.cancel() }

// Close ends the connection. No call may be under way.
func (c *Client) Close() {
	c.cancel()
	c.disconnect()
}

func (c *Client) disconnect() {
	if c.conn != nil {
		_ = c.conn.Close() // it fails only if it is closed already
		c.conn = nil
	}
}

// Get is a linearizable read. It returns "" if the key is missing.
func (c *Client) Get() (text string, err error) {
	// A read needs no disk, so a member that is slow with it is soon given up.
	first := c.config.Timeout
	if len(c.addrs) > 1 {
		first /= 8
	}
	var reply *pb.RangeResponse
	err = c.call(first, func(ctx context.Context, kv pb.KVClient) (err error) {
		reply, err = kv.Range(ctx, &pb.RangeRequest{Key: []byte(c.config.Key)})
		return err
	})
	if err != nil {
		return "", err
	}
	return textOf(reply)
}

// Swap stores next if the key holds old, and returns what it then holds. It may
// try more than once, which is harmless if the key never holds old again.
func (c *Client) Swap(old, next string) (text string, err error) {
	key := []byte(c.config.Key)
	holdsOld := &pb.Compare{Key: key, Target: pb.Compare_VALUE, TargetUnion: &pb.Compare_Value{Value: []byte(old)}}
	if old == "" {
		holdsOld = &pb.Compare{Key: key, Target: pb.Compare_CREATE, TargetUnion: &pb.Compare_CreateRevision{}}
	}
	request := &pb.TxnRequest{
		Compare: []*pb.Compare{holdsOld},
		Success: []*pb.RequestOp{{Request: &pb.RequestOp_RequestPut{RequestPut: &pb.PutRequest{Key: key, Value: []byte(next)}}}},
		Failure: []*pb.RequestOp{{Request: &pb.RequestOp_RequestRange{RequestRange: &pb.RangeRequest{Key: key}}}},
	}
	var reply *pb.TxnResponse
	err = c.call(c.config.Timeout, func(ctx context.Context, kv pb.KVClient) (err error) {
		reply, err = kv.Txn(ctx, request)
		return err
	})
	switch {
	case err != nil:
		return "", err
	case reply.Succeeded:
		return next, nil
	case len(reply.Responses) != 1:
		return "", errors.New("etcd's answer to a swap is malformed")
	}
	return textOf(reply.Responses[0].GetResponseRange())
}

func textOf(reply *pb.RangeResponse) (string, error) {
	switch found := reply.GetKvs(); {
	case len(found) == 0:
		return "", nil
	case len(found[0].Value) == 0:
		return "", errors.New("the key is empty; delete it, and the voters write it again")
	default:
		return string(found[0].Value), nil
	}
}

type request func(context.Context, pb.KVClient) error

// call tries each member in turn, from the one that last answered. One that had
// less than the full timeout gets another turn at the end.
func (c *Client) call(timeout time.Duration, r request) error {
	failures, turns := make([]string, len(c.addrs)), len(c.addrs)
	if timeout < c.config.Timeout {
		turns++
	}
	for range turns {
		err := c.try(timeout, r)
		if err == nil {
			return nil
		}
		failures[c.member] = c.addrs[c.member] + ": " + status.Convert(err).Message()
		c.disconnect()
		c.member, timeout = (c.member+1)%len(c.addrs), c.config.Timeout
	}
	return errors.New(strings.Join(failures, "; "))
}

func (c *Client) try(timeout time.Duration, r request) (err error) {
	if c.conn == nil {
		c.conn, err = grpc.NewClient("passthrough:///"+c.addrs[c.member], grpc.WithTransportCredentials(c.creds), grpc.WithNoProxy())
		if err != nil {
			return err
		}
	}
	ctx, cancel := context.WithTimeout(c.ctx, timeout)
	defer cancel()
	// A member that is cut off from the others then refuses at once.
	ctx = metadata.AppendToOutgoingContext(ctx, rpctypes.MetadataRequireLeaderKey, rpctypes.MetadataHasLeader)
	kv := pb.NewKVClient(c.conn)
	if c.config.User == "" {
		return r(ctx, kv)
	}
	if c.token != "" {
		// A token ends with age, with a restart, and with any change of a user or role.
		err := r(metadata.AppendToOutgoingContext(ctx, rpctypes.TokenFieldNameGRPC, c.token), kv)
		if slices.Contains([]codes.Code{codes.OK, codes.Unavailable, codes.DeadlineExceeded}, status.Code(err)) {
			return err
		}
		c.token = ""
	}
	login, err := pb.NewAuthClient(c.conn).Authenticate(ctx, &pb.AuthenticateRequest{Name: c.config.User, Password: c.config.Password})
	switch {
	case errors.Is(rpctypes.Error(err), rpctypes.ErrAuthNotEnabled):
		return r(ctx, kv) // the nodes can get their user before etcd asks for it
	case err != nil:
		return err
	}
	c.token = login.Token
	return r(metadata.AppendToOutgoingContext(ctx, rpctypes.TokenFieldNameGRPC, c.token), kv)
}
