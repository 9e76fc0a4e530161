// Package faults breaks clusters of real processes and checks what clients see.
package faults

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/redis/go-redis/v9/logging"

	"github.com/copsedb/copse/compat_test/internal/harness"
)

func TestMain(m *testing.M) {
	logging.Disable()
	harness.Main(m)
}

// admin runs a "copse cluster" command against a node, and requires success.
func admin(t *testing.T, n *harness.Server, args ...string) {
	t.Helper()
	if output, code := harness.Copse(t, append([]string{"cluster", "--addr", n.Addr}, args...)...); code != 0 {
		t.Fatalf("copse cluster %q exited with %d: %s", args, code, output)
	}
}

type status struct {
	Epoch          int
	Leader, Reason string
}

func statusOf(t *testing.T, n *harness.Server) (s status) {
	t.Helper()
	if err := json.Unmarshal([]byte(n.Connect(t).Call("COPSE", "STATUS").Text), &s); err != nil {
		t.Fatalf("reading the status of %s: %v", n.Name, err)
	}
	return s
}

// fill sets the keys prefix0 and so on to random bytes, which no transfer can compress.
func fill(t *testing.T, n *harness.Server, prefix string, keys, size int) {
	t.Helper()
	const batch = 200
	c, random, value := n.Connect(t), rand.NewChaCha8([32]byte{}), make([]byte, size)
	for first := 0; first < keys; first += batch {
		args := []string{"MSET"}
		for i := first; i < min(first+batch, keys); i++ {
			_, _ = random.Read(value) // it never fails
			args = append(args, fmt.Sprint(prefix, i), string(value))
		}
		c.Expect("+OK", args...)
	}
}
