package resp

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"

	"github.com/copsedb/copse/resp/internal/netio"
)

// pipeline is commands that a client sends at once, through the whole server and
// its log. A PING marks the end of their replies.
type pipeline struct {
	*client
	request, replies []byte
}

func newPipeline(c *client, commands ...string) *pipeline {
	return &pipeline{c, []byte(strings.Join(commands, "") + encode("PING")), make([]byte, 1<<20)}
}

func (p *pipeline) exchange() error {
	_, err := p.Write(p.request)
	for got := 0; err == nil && !bytes.HasSuffix(p.replies[:got], []byte("+PONG\r\n")); {
		var n int
		n, err = p.Read(p.replies[got:])
		got += n
	}
	if err == nil && p.replies[0] == '-' {
		err = fmt.Errorf("got %.100q", p.replies)
	}
	return err
}

// The count includes the node's background work, so it is not quite zero.
func TestGetAndSetAllocateNothingFromSocketToLog(t *testing.T) {
	const pairs = 500
	s := serve(t, netio.NewNative)
	pair := encode("SET", "k", strings.Repeat("v", benchValueSize)) + encode("GET", "k")
	p := newPipeline(dial(t, s), strings.Repeat(pair, pairs))
	if allocs := testing.AllocsPerRun(50, func() { must(t, p.exchange()) }); allocs > pairs/2 {
		t.Fatalf("%v allocations for %d SETs and as many GETs", allocs, pairs)
	}
}

// BenchmarkWorkload is also the source of cmd/copse/default.pgo. An operation is
// one command, and includes the client's work.
func BenchmarkWorkload(b *testing.B) {
	const limiter = `local n = redis.call('incr', KEYS[1]) if n == 1 then redis.call('pexpire', KEYS[1], 1000) end return n`
	value := strings.Repeat("v", benchValueSize)
	for name, commands := range map[string][][]string{
		"set":    {{"SET", "", value}},
		"get":    {{"GET", ""}},
		"mixed":  {{"GET", ""}, {"GET", ""}, {"GET", ""}, {"SET", "", value}},
		"incr":   {{"INCR", ""}},
		"list":   {{"LPUSH", "queue", "job"}, {"RPUSH", "queue", "job"}, {"LPOP", "queue"}, {"RPOP", "queue"}},
		"hash":   {{"HSET", "", "field", "value"}, {"HGET", "", "field"}},
		"script": {{"EVAL", limiter, "1", ""}},
	} {
		b.Run(name, func(b *testing.B) { benchmarkCommands(b, commands) })
	}
}

// benchmarkCommands draws from commands, with a random key for each empty argument.
func benchmarkCommands(b *testing.B, commands [][]string) {
	const clients, depth = 50, 64
	s := serve(b, netio.NewNative)
	pipelines := make([]*pipeline, clients)
	for i := range pipelines {
		batch := make([]string, depth)
		for j := range batch {
			var args []string
			for _, arg := range commands[j%len(commands)] {
				if arg == "" {
					arg = fmt.Sprintf("key:%012d", rand.IntN(100_000))
				}
				args = append(args, arg)
			}
			batch[j] = encode(args...)
		}
		pipelines[i] = newPipeline(dial(b, s), batch...)
	}
	b.ReportAllocs()
	b.ResetTimer()
	var running sync.WaitGroup
	for _, p := range pipelines {
		running.Go(func() {
			for range b.N/(depth*clients) + 1 {
				if err := p.exchange(); err != nil {
					b.Error(err)
					return
				}
			}
		})
	}
	running.Wait()
}
