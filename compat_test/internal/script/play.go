package script

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/copsedb/copse/compat_test/internal/wire"
)

// patience bounds the wait for one reply, and for one @until.
const patience = 15 * time.Second

// Target is a server to play scripts against.
type Target struct {
	Addr string
	// Redis says that the server is the oracle, so no intended difference applies.
	Redis bool
}

// Play runs each case in each protocol as a subtest. The server must have no
// other user meanwhile.
func (f *File) Play(t *testing.T, target Target) {
	for _, c := range f.cases {
		if c.copseOnly && target.Redis {
			continue
		}
		for _, protocol := range c.protocols {
			t.Run(fmt.Sprintf("%s/resp%d", c.title, protocol), func(t *testing.T) {
				if err := f.check(c, target, protocol); err != nil {
					t.Error("\n", err)
				}
			})
		}
	}
}

// check plays a case and returns every mismatch.
func (f *File) check(c *testCase, target Target, protocol int) error {
	var wrong []error
	r := &run{file: f, target: target, protocol: protocol}
	err := r.play(c, func(s *step, got wire.Value) {
		if !r.fits(s, got) {
			wrong = append(wrong, r.mismatch(s, got))
		}
	})
	return errors.Join(append(wrong, err)...)
}

// run is one case being played in one protocol.
type run struct {
	file     *File
	target   Target
	protocol int
	conns    map[string]*wire.Conn
	captured map[string]string
}

func (r *run) play(c *testCase, visit func(*step, wire.Value)) error {
	r.conns, r.captured = map[string]*wire.Conn{}, map[string]string{}
	defer func() {
		for _, conn := range r.conns {
			conn.Close()
		}
	}()
	if err := r.flush(); err != nil {
		return fmt.Errorf("emptying the server: %w", err)
	}
	for _, s := range c.steps {
		got, err := r.exchange(s)
		for deadline := time.Now().Add(patience); s.until && err == nil && !r.fits(s, got) && time.Now().Before(deadline); {
			time.Sleep(2 * time.Millisecond)
			got, err = r.exchange(s)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", r.where(s), err)
		}
		if !s.send {
			visit(s, got)
		}
	}
	return nil
}

func (r *run) flush() error {
	conn, err := wire.Dial(r.target.Addr)
	if err != nil {
		return err
	}
	defer conn.Close()
	return prepare(conn, wire.Simple, "FLUSHALL")
}

func prepare(conn *wire.Conn, want wire.Kind, args ...string) error {
	reply, err := conn.Do(args...)
	if err == nil && reply.Kind != want {
		err = fmt.Errorf("%s gave %s", args, reply)
	}
	return err
}

func (r *run) connection(name string) (*wire.Conn, error) {
	if conn := r.conns[name]; conn != nil {
		return conn, nil
	}
	conn, err := wire.Dial(r.target.Addr)
	if err != nil {
		return nil, err
	}
	conn.Timeout, r.conns[name] = patience, conn
	if r.protocol == 3 {
		err = prepare(conn, wire.Map, "HELLO", "3")
	}
	return conn, err
}

func (r *run) exchange(s *step) (got wire.Value, err error) {
	conn, err := r.connection(s.conn)
	if err != nil {
		return got, err
	}
	if !s.recv {
		err = r.send(conn, s)
	}
	// A server that has hung up may have replied first.
	if !s.send && (err == nil || wire.IsClosed(err)) {
		if got, err = conn.Receive(); wire.IsClosed(err) {
			return wire.Value{Kind: wire.Closed}, nil
		}
	}
	if s.sortStride > 0 {
		sortItems(got, s.sortDepth, s.sortStride)
	}
	return got, err
}

func (r *run) send(conn *wire.Conn, s *step) error {
	var args []string
	var raw []byte
	for _, arg := range s.args {
		text, ok := arg.text, true
		if arg.variable {
			text, ok = r.captured[arg.text]
		}
		if !ok {
			return fmt.Errorf("%s was not captured", arg.text)
		}
		args, raw = append(args, text), append(raw, text...)
	}
	if s.raw {
		return conn.Write(raw)
	}
	return conn.Send(args...)
}

// expected picks the most specific expectation, and says whether it was
// written for RESP3.
func (r *run) expected(s *step) (e *expectation, forRESP3 bool) {
	switch copse := !r.target.Redis; {
	case copse && r.protocol == 3 && s.copse3 != nil:
		return s.copse3, true
	case copse && s.copse != nil:
		return s.copse, false
	case r.protocol == 3 && s.reply3 != nil:
		return s.reply3, true
	}
	return s.reply, false
}

func (r *run) fits(s *step, got wire.Value) bool {
	e, forRESP3 := r.expected(s)
	return e != nil && e.matches(got, &matching{nilIsNull: r.protocol == 3 && !forRESP3, captured: r.captured})
}

func (r *run) where(s *step) string {
	return fmt.Sprintf("%s:%d: %.200s", r.file.path, s.line+1, s.source)
}

func (r *run) mismatch(s *step, got wire.Value) error {
	want := "nothing yet: record the script with -record"
	if e, _ := r.expected(s); e != nil {
		want = e.text
	}
	return fmt.Errorf("%s\n     got %.1000s\n    want %.1000s", r.where(s), got, want)
}
