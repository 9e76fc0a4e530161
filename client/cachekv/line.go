package cachekv

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"net"
	"slices"
	"strconv"
	"sync"
	"time"
)

// maxRequests is how many replies a line may be waiting for. Past it, reads go
// without a lease and leases are left to run out.
const maxRequests = 1 << 16

var errProtocol = errors.New("unexpected reply")

// request is a command that awaits its reply.
type request struct {
	lease  *lease
	sent   time.Duration
	result chan *entry // for LEASE GET alone
}

// line is the connection on which leases are obtained. It has its own reader,
// because go-redis notices a push only when it next uses the connection.
type line struct {
	holder *holder
	ctx    context.Context
	hangUp context.CancelFunc
	wake   chan struct{} // there is output

	mu        sync.Mutex
	out       []byte
	requests  []request
	leases    map[int64]*lease // granted and not ended; each has an entry, which bounds them
	finishing bool
}

func newLine(h *holder) *line {
	ctx, cancel := context.WithCancel(h.ctx)
	return &line{holder: h, ctx: ctx, hangUp: cancel, wake: make(chan struct{}, 1), leases: map[int64]*lease{}}
}

// request asks for a lease. The result is nil if the request fails.
func (l *line) request(key string, length time.Duration) <-chan *entry {
	r := request{lease: &lease{key: key, line: l}, sent: l.holder.now(), result: make(chan *entry, 1)}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.finishing || !l.send(r, "get", length.Milliseconds()) {
		r.result <- nil
	}
	return r.result
}

func (l *line) send(r request, verb string, n int64) bool {
	if l.ctx.Err() != nil || len(l.requests) >= maxRequests {
		return false
	}
	l.requests = append(l.requests, r)
	l.out = appendCommand(l.out, "lease", verb, r.lease.key, strconv.FormatInt(n, 10))
	select {
	case l.wake <- struct{}{}:
	default:
	}
	return true
}

func (l *line) release(held *lease) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.releaseLocked(held)
}

func (l *line) releaseLocked(held *lease) {
	held.ended.Store(true)
	if l.leases[held.id] != held || l.ctx.Err() != nil {
		return // what is left on a dead line goes back another way
	}
	delete(l.leases, held.id)
	if !held.expired() {
		l.send(request{lease: held}, "release", held.id)
	}
}

// finish hangs up once every reply is in, so that no grant goes unseen.
func (l *line) finish() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.finishing = true; len(l.requests) == 0 {
		l.hangUp()
	}
}

// run serves the line until it breaks, and returns the leases left to give back.
func (l *line) run() (left []*lease) {
	o := l.holder.rdb.Options()
	if conn, err := o.Dialer(l.ctx, o.Network, o.Addr); err == nil {
		context.AfterFunc(l.ctx, func() { _ = conn.Close() })
		_ = l.serve(conn) // whatever broke it, the next miss dials again
	}
	l.hangUp()
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, r := range l.requests {
		if r.result != nil {
			r.result <- nil
		} else {
			left = append(left, r.lease)
		}
	}
	for _, held := range l.leases {
		held.ended.Store(true)
		left = append(left, held)
	}
	l.requests, l.leases, l.out = nil, nil, nil
	return left
}

func (l *line) serve(conn net.Conn) error {
	in := bufio.NewReader(conn)
	if err := l.greet(conn, in); err != nil {
		return err
	}
	l.holder.running.Go(func() { l.write(conn) })
	for {
		v, err := readValue(in, 0)
		if err == nil {
			err = l.receive(v)
		}
		if err != nil {
			return err
		}
	}
}

func (l *line) greet(conn net.Conn, in *bufio.Reader) (err error) {
	o := l.holder.rdb.Options()
	user, password := o.Username, o.Password
	if o.CredentialsProviderContext != nil {
		if user, password, err = o.CredentialsProviderContext(l.ctx); err != nil {
			return err
		}
	} else if o.CredentialsProvider != nil {
		user, password = o.CredentialsProvider()
	}
	hello := []string{"hello", "3"}
	if user != "" || password != "" {
		hello = append(hello, "auth", cmp.Or(user, "default"), password)
	}
	commands := [][]string{hello}
	if o.DB != 0 {
		commands = append(commands, []string{"select", strconv.Itoa(o.DB)})
	}
	for _, args := range commands {
		if _, err := conn.Write(appendCommand(nil, args...)); err != nil {
			return err
		}
		if v, err := readValue(in, 0); err != nil || v.kind == '-' {
			return cmp.Or(err, errProtocol)
		}
	}
	return nil
}

func (l *line) write(conn net.Conn) {
	defer l.hangUp()
	for {
		select {
		case <-l.ctx.Done():
			return
		case <-l.wake:
		}
		l.mu.Lock()
		out := l.out
		l.out = nil
		l.mu.Unlock()
		if _, err := conn.Write(out); err != nil {
			return
		}
	}
}

func (l *line) receive(v value) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if v.kind == '>' {
		if len(v.items) == 3 && v.items[0].text == "lease-revoke" {
			l.revoke(v.items[1].text, v.items[2].number)
		}
		return nil
	}
	// A node that cannot serve cannot revoke either, so it is better left.
	if len(l.requests) == 0 || v.kind == '-' && !v.isError("WRONGTYPE") && !v.isError("NOPERM") {
		return errProtocol
	}
	r := l.requests[0]
	l.requests[0], l.requests = request{}, l.requests[1:]
	if r.result != nil {
		r.result <- l.accept(r, v)
	}
	if l.finishing && len(l.requests) == 0 {
		l.hangUp()
	}
	return nil
}

func (l *line) accept(r request, v value) *entry {
	if v.kind != '*' || len(v.items) != 3 {
		return nil
	}
	held := r.lease
	if granted := time.Duration(v.items[1].number) * time.Millisecond; granted > 0 {
		held.id, held.deadline = v.items[2].number, r.sent+granted
		l.leases[held.id] = held
		l.holder.obtained.Add(1)
		if held.ended.Load() {
			l.releaseLocked(held)
		}
	}
	return &entry{value: v.items[0].text, exists: v.items[0].kind == '$', lease: held}
}

func (l *line) revoke(key string, id int64) {
	if held := l.leases[id]; held != nil {
		l.holder.revoked.Add(1)
		l.releaseLocked(held)
		return
	}
	// The push may concern a grant that has yet to arrive.
	awaited := func(r request) bool { return r.result != nil && r.lease.key == key }
	if i := slices.IndexFunc(l.requests, awaited); i >= 0 {
		l.requests[i].lease.ended.Store(true)
	}
}
