package load

import (
	"context"
	"fmt"
	"net"
	"time"
)

// A request is the type byte of the reply that it expects.
type request byte

const (
	get  request = '$'
	set  request = '+'
	wait request = ':'
)

// client has one batch in flight, over one link or two.
type client struct {
	reads, writes *link   // may be the same
	links         []*link // each once
	sentAt        time.Duration
	awaited       int
}

// link is one connection. The I/O loop sends out and feeds run.receive.
type link struct {
	client   *client
	addr     string
	conn     net.Conn
	out      []byte
	requests []request
	answered int
	refused  bool // the SET before the coming WAIT failed
	scanner  scanner
	index    int // in run.links
}

func (r *run) connect(ctx context.Context) error {
	for i := range r.cfg.Clients {
		c := new(client)
		addr := r.cfg.Addrs[i%len(r.cfg.Addrs)]
		var err error
		if c.reads, err = r.dial(ctx, c, addr); err != nil {
			return err
		}
		c.writes = c.reads
		if r.cfg.WriteAddr != "" && r.cfg.WriteAddr != addr {
			if c.writes, err = r.dial(ctx, c, r.cfg.WriteAddr); err != nil {
				return err
			}
		}
		r.clients = append(r.clients, c)
	}
	return nil
}

func (r *run) dial(ctx context.Context, c *client, addr string) (*link, error) {
	conn, err := (&net.Dialer{Timeout: r.cfg.Timeout}).DialContext(ctx, "tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("connecting: %w", err)
	}
	l := &link{client: c, addr: addr, conn: conn, index: len(r.links)}
	r.links, c.links = append(r.links, l), append(c.links, l)
	if r.cfg.Password != "" {
		ctx, cancel := context.WithTimeout(ctx, r.cfg.Timeout)
		defer cancel()
		defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
		if err := l.authenticate(r.cfg.Password); err != nil {
			return nil, fmt.Errorf("authenticating with %s: %w", addr, err)
		}
	}
	return l, nil
}

func (l *link) authenticate(password string) error {
	if _, err := l.conn.Write(encode(2, "AUTH", password)); err != nil {
		return err
	}
	buffer := make([]byte, 256)
	for done := false; !done; {
		n, err := l.conn.Read(buffer)
		if err != nil {
			return err
		}
		if _, done, err = l.scanner.scan(buffer[:n]); err != nil {
			return err
		}
	}
	if l.scanner.line[0] != '+' {
		return fmt.Errorf("%s", l.scanner.line[1:])
	}
	return nil
}

// issue prepares the client's next batch, or retires it if the run is over.
func (r *run) issue(c *client, now time.Duration) {
	for _, l := range c.links {
		l.out, l.requests, l.answered = l.out[:0], l.requests[:0], 0
	}
	batch := r.cfg.Pipeline
	if r.cfg.Fill {
		batch = min(batch, r.cfg.Keys-int(r.issued))
	} else if now >= r.cfg.Warmup+r.cfg.Duration {
		batch = 0
	}
	if batch == 0 {
		r.retired++
	}
	c.sentAt = now
	for range batch {
		key, write := r.issued, true
		if !r.cfg.Fill {
			key, write = r.workload.next()
		}
		r.issued++
		c.awaited++
		if !write {
			c.reads.out = appendKeyed(c.reads.out, r.workload.get, key)
			c.reads.requests = append(c.reads.requests, get)
			continue
		}
		c.writes.out = r.workload.appendSet(c.writes.out, key)
		c.writes.requests = append(c.writes.requests, set)
		if r.cfg.Wait > 0 {
			c.writes.requests = append(c.writes.requests, wait)
			c.awaited++
		}
	}
}

// receive takes bytes from a link, and reports whether they completed its
// client's batch, in which case the client's links hold the next.
func (r *run) receive(l *link, data []byte, now time.Duration) (reissued bool, err error) {
	r.heardAt = now
	for len(data) > 0 {
		if l.answered == len(l.requests) {
			return false, fmt.Errorf("%s sent a reply that nothing asked for", l.addr)
		}
		var done bool
		if data, done, err = l.scanner.scan(data); err == nil && done {
			err = r.settle(l, now)
		}
		if err != nil {
			return false, fmt.Errorf("%s: %w", l.addr, err)
		}
	}
	if l.client.awaited > 0 {
		return false, nil
	}
	r.issue(l.client, now)
	return true, nil
}

// settle accounts for the reply in the link's scanner. A SET and its WAIT are
// one command.
func (r *run) settle(l *link, now time.Duration) error {
	asked, line := l.requests[l.answered], l.scanner.line
	l.answered++
	l.client.awaited--
	switch {
	case l.refused:
		l.refused = false
	case line[0] == '-':
		l.refused = asked == set && r.cfg.Wait > 0
		return r.fail(line[1:], now)
	case request(line[0]) != asked:
		return fmt.Errorf("unexpected reply %.80q", line)
	case asked == wait && l.scanner.number < r.cfg.Wait:
		return r.fail(fmt.Appendf(nil, "WAIT reached %d of %d replicas", l.scanner.number, r.cfg.Wait), now)
	case now < r.cfg.Warmup:
	case asked == get:
		r.reads.record(now - l.client.sentAt)
		r.sample(now).Reads++
		if l.scanner.number < 0 {
			r.result.Misses++
		}
	case asked == wait || r.cfg.Wait == 0:
		r.writes.record(now - l.client.sentAt)
		r.sample(now).Writes++
	}
	return nil
}
