package resp

import (
	"io"
	"net"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/tidwall/redcon"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/resp/internal/netio"
)

const benchValueSize = 128

// mute is a socket that takes all output at once.
type mute struct{ netio.Conn }

func (mute) Write([]byte) {}
func (mute) Flush()       {}
func (mute) Pending() int { return 0 }

// instant is a stream that answers at once.
type instant struct {
	stream
	sink  *conn
	reply []byte
}

func (i instant) Read([]byte)       { i.sink.Reply(i.reply) }
func (i instant) Write([]byte)      { i.sink.Reply(i.reply) }
func (instant) TryRead([]byte) bool { return false }
func (instant) Ready() bool         { return true }
func (instant) Idle() bool          { return true }

func TestNoAllocationPerCommand(t *testing.T) {
	s := serve(t, netio.NewNative)
	input := []byte(encode("SET", "k", strings.Repeat("v", benchValueSize)) + encode("GET", "k") + "PING\r\n")
	const runs = 1000
	var allocs float64
	var commands int64
	s.locked(func() {
		c := s.newConn("", "")
		c.io, c.stream = mute{}, instant{sink: c, reply: []byte("+OK\r\n")}
		allocs = testing.AllocsPerRun(runs, func() {
			c.Received(input)
			s.settleTouched()
		})
		commands = s.counters.commands
	})
	if allocs != 0 || commands != 3*(runs+1) {
		t.Fatalf("%v allocations for every three of %d commands", allocs, commands)
	}
}

// serveRedcon is the baseline: redcon's server in front of a map.
func serveRedcon(b *testing.B) net.Addr {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(b, err)
	var mu sync.Mutex
	data := make(map[string][]byte)
	var serving sync.WaitGroup
	serving.Go(func() {
		_ = redcon.Serve(listener, func(c redcon.Conn, cmd redcon.Command) {
			mu.Lock()
			defer mu.Unlock()
			if command.Is(cmd.Args[0], "set") {
				data[string(cmd.Args[1])] = cmd.Args[2]
				c.WriteString("OK")
			} else {
				c.WriteBulk(data[string(cmd.Args[1])])
			}
		}, nil, nil)
	})
	b.Cleanup(func() {
		must(b, listener.Close())
		serving.Wait()
	})
	return listener.Addr()
}

// BenchmarkGet has 50 clients in this process read one key over loopback. An
// operation is one command, and includes the client's work.
func BenchmarkGet(b *testing.B) {
	for _, server := range []struct {
		name  string
		start func(*testing.B) net.Addr
	}{
		{"native", func(b *testing.B) net.Addr { return serve(b, netio.NewNative).Addrs()[0] }},
		{"portable", func(b *testing.B) net.Addr { return serve(b, newPortable).Addrs()[0] }},
		{"redcon", serveRedcon},
	} {
		for _, depth := range []int{1, 16} {
			b.Run(server.name+"/pipeline="+strconv.Itoa(depth), func(b *testing.B) { benchmarkGet(b, server.start(b), depth) })
		}
	}
}

func benchmarkGet(b *testing.B, addr net.Addr, depth int) {
	value := strings.Repeat("v", benchValueSize)
	request := []byte(strings.Repeat(encode("GET", "k"), depth))
	clients := make([]*client, 50)
	for i := range clients {
		nc, err := net.Dial("tcp", addr.String())
		must(b, err)
		clients[i] = newClient(b, nc)
		clients[i].script("set k " + value + " -> +OK")
	}
	b.ReportAllocs()
	b.ResetTimer()
	var running sync.WaitGroup
	for _, c := range clients {
		running.Go(func() {
			replies := make([]byte, depth*len(appendBulks(nil, value)))
			for range b.N/(depth*len(clients)) + 1 {
				_, err := c.Write(request)
				if err == nil {
					_, err = io.ReadFull(c, replies)
				}
				if err != nil {
					b.Error(err)
					return
				}
			}
		})
	}
	running.Wait()
}
