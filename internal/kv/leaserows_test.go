package kv_test

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/kv/internal/kvtest"
)

// TestEveryWriteRowIsStopped gives each write random arguments, among them a
// leased key. It must be deferred at times, and whenever it is not, that key
// must keep its version: so a row that leaves out a key that it writes fails.
func TestEveryWriteRowIsStopped(t *testing.T) {
	const tries = 600
	sources := []string{"set string 1", "rpush list 1 2", "sadd set 1 2", "zadd zset 1 1", "hset hash 1 1", "xadd stream 1 1 1"}
	words := strings.Fields(`k k k k k 1 1 1 1 0 2 string list set zset hash stream
		db store storedist replace left min or streams group m`)
	random := rand.New(rand.NewPCG(1, 2))
	for _, spec := range command.NewTable(kv.Commands()).Rows() {
		if !spec.Flags.Has(command.Write) {
			continue
		}
		stopped := false
		for _, setup := range []struct {
			db      int
			present bool
		}{{0, true}, {0, false}, {1, true}, {1, false}} {
			p := newPair(t)
			p.run("set k 1", "+OK")
			if p.expect(opOf(1, "set k 1"), "+OK"); !setup.present {
				p.expect(opOf(setup.db, "del k"), ":1")
			}
			p.grant(setup.db, "k", 1000)
			watch := kv.AppendWatch(nil, setup.db, [][]byte{[]byte("k")})
			version := p.apply(watch)
			for try := range tries {
				if try%50 == 0 {
					for _, line := range sources {
						p.apply(opOf(0, line))
					}
				}
				args := strings.Split(spec.Name, "|")
				length := max(spec.Arity, -spec.Arity)
				if spec.Arity < 0 {
					length += random.IntN(4)
				}
				for len(args) < length {
					args = append(args, words[random.IntN(len(words))])
				}
				if at := len(args) - 3; spec.FindKeys != nil && at > 0 && try%10 == 0 {
					args = slices.Replace(args, at, len(args), "streams", "k", "1")
				}
				stopped = p.apply(kvtest.Op(0, false, args...)) == deferred || stopped
				if p.apply(watch) != version {
					t.Fatalf("%q changed a key that is leased in database %d", args, setup.db)
				}
			}
		}
		if !stopped && spec.Group != "scripting" { // FUNCTION writes no key
			t.Errorf("%s was never stopped by a lease", spec.Name)
		}
	}
}

func TestWritesIntoAnotherDatabaseAreStopped(t *testing.T) {
	for _, line := range []string{"move k 1", "copy k k db 1", "copy j k db 1 replace", "swapdb 1 2", "flushall"} {
		p := newPair(t)
		p.run("mset j 1 k 1", "+OK")
		p.grant(1, "k", 1000)
		p.run(line, deferred)
	}
}
