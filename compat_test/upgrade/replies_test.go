package upgrade

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/wire"
)

const longestReply = 200

// answer runs a command whose arguments have no spaces. It sorts a reply that
// has no order, cuts a long one down to its start and a digest, and keeps only
// the code of an error that has one of its own.
func answer(c *harness.Client, question string) string {
	args := strings.Fields(question)
	reply := c.Call(args...)
	if width := map[string]int{"KEYS": 1, "SMEMBERS": 1, "HGETALL": 2}[args[0]]; width > 0 {
		groups := slices.Collect(slices.Chunk(reply.Items, width))
		slices.SortFunc(groups, func(a, b []wire.Value) int { return strings.Compare(a[0].Text, b[0].Text) })
		reply.Items = slices.Concat(groups...)
	}
	text := reply.String()
	if reply.Kind == wire.Error && !strings.HasPrefix(text, "-ERR") {
		text, _, _ = strings.Cut(text, " ")
	}
	if len(text) > longestReply {
		return fmt.Sprintf("%.60s... sha256 %.16x", text, sha256.Sum256([]byte(text)))
	}
	return text
}

// interview records a node's answers. None may depend on the time of asking.
type interview struct {
	t     *testing.T
	c     *harness.Client
	lines strings.Builder
	forms map[string]bool // "PART TYPE ENCODING" of each key met
}

func (v *interview) ask(format string, args ...any) string {
	v.t.Helper()
	question := fmt.Sprintf(format, args...)
	reply := answer(v.c, question)
	if strings.HasPrefix(reply, "-ERR") {
		v.t.Fatalf("%s: %s", question, reply)
	}
	fmt.Fprintf(&v.lines, "%s => %s\n", question, reply)
	return strings.Trim(reply, `+"`)
}

func (v *interview) askAboutKeys() {
	readers := map[string]string{
		"string": "GET %s", "list": "LRANGE %s 0 -1", "set": "SMEMBERS %s", "hash": "HGETALL %s",
		"zset": "ZRANGE %s 0 -1 WITHSCORES", "stream": "XINFO STREAM %s FULL COUNT 0",
	}
	for db := 15; db >= 0; db-- {
		v.ask("SELECT %d", db)
		v.ask("KEYS *")
		for _, key := range v.c.Call("KEYS", "*").Items {
			kind := v.ask("TYPE %s", key.Text)
			part, _, _ := strings.Cut(key.Text, ":")
			v.forms[part+" "+kind+" "+v.ask("OBJECT ENCODING %s", key.Text)] = true
			v.ask("PEXPIRETIME %s", key.Text)
			v.ask(readers[kind], key.Text)
		}
	}
}

func (v *interview) requireEveryForm(part string) {
	for _, form := range []string{
		"string int", "string embstr", "string raw", "list listpack", "list quicklist", "set intset", "set listpack",
		"set hashtable", "hash listpack", "hash hashtable", "zset listpack", "zset skiplist", "stream stream",
	} {
		if !v.forms[part+" "+form] {
			v.t.Errorf("the %s holds no %s", part, form)
		}
	}
}
