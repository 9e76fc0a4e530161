package cluster

import (
	"errors"
	"iter"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/copsedb/copse/cluster/internal/replica"
	"github.com/copsedb/copse/internal/memfs"
	"github.com/copsedb/copse/statemachine"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// journal keeps every write, and answers with how many there are.
type journal struct{ lines []string }

func (j *journal) Prepare(_ *statemachine.Call, dst, op []byte) []byte { return append(dst, op...) }
func (j *journal) Readable(*statemachine.Call, []byte) bool            { return true }
func (j *journal) Tick(_ *statemachine.Call, dst []byte) []byte        { return dst }
func (j *journal) GetState() statemachine.State                        { return &journal{j.lines} }
func (j *journal) Close()                                              {}

func (j *journal) Apply(c *statemachine.Call, entry []byte) {
	j.lines = append(j.lines, string(entry))
	j.Read(c, nil)
}

func (j *journal) Read(c *statemachine.Call, _ []byte) (uint64, bool) {
	c.Reply = strconv.AppendInt(c.Reply, int64(len(j.lines)), 10)
	return c.Index, true
}

func (j *journal) Next(_ int, emit func([]byte)) bool {
	if len(j.lines) > 0 {
		emit([]byte(j.lines[0]))
		j.lines = j.lines[1:]
	}
	return len(j.lines) > 0
}

func (j *journal) SetState(_ *statemachine.Call, records iter.Seq[[]byte]) error {
	for record := range records {
		j.lines = append(j.lines, string(record))
	}
	return nil
}

func journalConfig() Config {
	return Config{Dir: "data", Hold: time.Minute, Logger: slog.New(slog.DiscardHandler),
		NewMachine: func() statemachine.VersionedStateMachine { return new(journal) }}
}

func openJournal(t *testing.T, lines ...string) *Node {
	t.Helper()
	n, err := open(journalConfig(), memfs.New(), replica.DefaultLimits())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := n.Close(); err != nil {
			t.Error(err)
		}
	})
	for _, line := range lines {
		if _, err := n.Write(t.Context(), []byte(line)); err != nil {
			t.Fatal(err)
		}
	}
	return n
}

func TestExportSeesOneMomentWhileWritesGoOn(t *testing.T) {
	want := []string{"a", "b", "c"}
	n := openJournal(t, want...)
	var got []string
	err := n.Export(t.Context(), func(records iter.Seq[[]byte]) error {
		for record := range records {
			got = append(got, string(record))
			if _, err := n.Write(t.Context(), []byte("later")); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("exported %q, %v; want %q", got, err, want)
	}
}

func TestExportThatIsCutShortSaysSo(t *testing.T) {
	n := openJournal(t, "a", "b", "c")
	if err := n.Export(t.Context(), func(iter.Seq[[]byte]) error { return nil }); err == nil {
		t.Error("an export that was never read succeeded")
	}
	err := n.Export(t.Context(), func(records iter.Seq[[]byte]) error {
		for range records {
			if _, err := n.Verify(t.Context()); err != nil {
				return err
			}
		}
		return nil
	})
	if !errors.Is(err, replica.ErrExportEnded) {
		t.Errorf("an export overtaken by a verification gave %v", err)
	}
}

func TestClosedNodeRefuses(t *testing.T) {
	n := openJournal(t, "a")
	if err := n.Close(); err != nil {
		t.Fatal(err)
	}
	if _, err := n.Write(t.Context(), []byte("b")); !errors.Is(err, ErrUnavailable) {
		t.Errorf("a write gave %v", err)
	}
}

func TestBadConfigsAreRefused(t *testing.T) {
	two := []Peer{{"n1", "127.0.0.1:1"}, {"n2", "127.0.0.1:2"}}
	for want, change := range map[string]func(*Config){
		"no data directory":   func(c *Config) { c.Dir = "" },
		"not among the peers": func(c *Config) { c.Node, c.Peers = "n3", two },
		"repeats":             func(c *Config) { c.Peers = append(two, two[1]) },
		"secret":              func(c *Config) { c.Peers = append(two, Peer{"n3", "192.0.2.1:3"}) },
		"minimum number":      func(c *Config) { c.Peers, c.MinReplicas = two, 3 },
		"address to listen":   func(c *Config) { c.Node, c.Peers, c.Join = "n3", two, true },
		"node name":           func(c *Config) { c.Node = "a b" },
	} {
		config := journalConfig()
		change(&config)
		config.setDefaults()
		if err := config.check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error about %q", err, want)
		}
	}
}
