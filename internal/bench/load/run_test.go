package load

import (
	"context"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tidwall/redcon"
)

// fake answers each command with the bytes listed under its name.
type fake struct {
	addr       string
	gets, sets atomic.Uint64
}

func startFake(t *testing.T, replies map[string]string) *fake {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	f := &fake{addr: listener.Addr().String()}
	go func() {
		_ = redcon.Serve(listener, func(conn redcon.Conn, cmd redcon.Command) {
			name := string(cmd.Args[0])
			switch name {
			case "GET":
				f.gets.Add(1)
			case "SET":
				f.sets.Add(1)
			}
			if reply, listed := replies[name]; listed {
				conn.WriteRaw([]byte(reply))
			} else {
				_ = conn.Close()
			}
		}, nil, nil)
	}()
	return f
}

func small(addrs ...string) Config {
	return Config{
		Addrs: addrs, Clients: 4, Pipeline: 16, WritePercent: 50, Keys: 100, ValueSize: 13,
		Duration: 30 * time.Millisecond, Timeout: time.Minute,
	}
}

func eachDriver(t *testing.T, test func(*testing.T, func(Config) (Result, error))) {
	for name, drive := range map[string]func(context.Context, *run) error{"native": driveNative, "portable": drivePortable} {
		t.Run(name, func(t *testing.T) {
			test(t, func(cfg Config) (Result, error) { return runWith(t.Context(), cfg, drive) })
		})
	}
}

func TestCountsMatchTheServers(t *testing.T) {
	eachDriver(t, func(t *testing.T, run func(Config) (Result, error)) {
		primary := startFake(t, map[string]string{"GET": "$2\r\n\r\n\r\n", "SET": "+OK\r\n", "WAIT": ":2\r\n", "AUTH": "+OK\r\n"})
		replica := startFake(t, map[string]string{"GET": "$-1\r\n", "AUTH": "+OK\r\n"})
		cfg := small(primary.addr, replica.addr)
		cfg.WriteAddr, cfg.Wait, cfg.Password, cfg.Zipfian = primary.addr, 2, "word", true
		got, err := run(cfg)
		if err != nil {
			t.Fatal(err)
		}
		if got.Misses == 0 || got.Misses != replica.gets.Load() || got.Reads.Count != got.Misses+primary.gets.Load() ||
			got.Writes.Count != primary.sets.Load() || got.All.Count != got.Issued {
			t.Errorf("got %+v for %d+%d GET and %d SET", got, primary.gets.Load(), replica.gets.Load(), primary.sets.Load())
		}
	})
}

func TestBatchLargerThanTheSocketBuffer(t *testing.T) {
	eachDriver(t, func(t *testing.T, run func(Config) (Result, error)) {
		cfg := small(startFake(t, map[string]string{"SET": "+OK\r\n"}).addr)
		cfg.Fill, cfg.Keys, cfg.Pipeline, cfg.ValueSize = true, 301, 300, 32<<10
		if got, err := run(cfg); err != nil || got.Writes.Count != 301 {
			t.Errorf("got %+v, %v", got, err)
		}
	})
}

func TestFailuresEndTheRun(t *testing.T) {
	eachDriver(t, func(t *testing.T, run func(Config) (Result, error)) {
		const ok = "+OK\r\n"
		for want, replies := range map[string]map[string]string{
			"WRONGPASS":        {"AUTH": "-WRONGPASS no\r\n"},
			"error reply: OOM": {"AUTH": ok, "SET": "-OOM full\r\n", "WAIT": ":2\r\n"},
			"1 of 2 replicas":  {"AUTH": ok, "SET": ok, "WAIT": ":1\r\n"},
			"unexpected reply": {"AUTH": ok, "SET": "$x\r\n", "WAIT": ""},
			"reading from":     {"AUTH": ok, "SET": ""},
			"no reply for":     {"SET": "", "WAIT": ""},
		} {
			cfg := small(startFake(t, replies).addr)
			cfg.WritePercent, cfg.Wait, cfg.Pipeline = 100, 2, 1
			if cfg.Password = "word"; replies["AUTH"] == "" {
				cfg.Password, cfg.Timeout = "", 500*time.Millisecond
			}
			if _, err := run(cfg); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
	})
}

func TestToleratedErrorsAreNotThroughput(t *testing.T) {
	server := startFake(t, map[string]string{"SET": "-OOM full\r\n", "WAIT": ":1\r\n"})
	cfg := small(server.addr)
	cfg.WritePercent, cfg.Wait, cfg.TolerateErrors = 100, 1, true
	got, err := Run(t.Context(), cfg)
	if err != nil || got.All.Count != 0 || got.Errors != server.sets.Load() || got.FirstError != "OOM full" {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestRepliesSplitAnywhereCostNoAllocation(t *testing.T) {
	for reply, writes := range map[string]float64{"$5\r\na\r\nbc\r\n": 0, "+OK\r\n": 100} {
		cfg := small("unused:0")
		cfg.Pipeline, cfg.WritePercent, cfg.Zipfian = 1, writes, true
		r, l := &run{cfg: cfg, workload: newWorkload(cfg)}, new(link)
		l.client = &client{reads: l, writes: l, links: []*link{l}}
		r.issue(l.client, 0)
		data := []byte(reply)
		allocations := testing.AllocsPerRun(10, func() {
			for cut := range data {
				early, _ := r.receive(l, data[:cut], 1)
				if done, err := r.receive(l, data[cut:], 1); early || !done {
					t.Fatalf("%q cut at %d: early %v, done %v, %v", reply, cut, early, done, err)
				}
			}
		})
		if allocations != 0 {
			t.Errorf("%q: %v allocations", reply, allocations)
		}
	}
}
