package etcd

import (
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

var seeds = flag.Uint64("seeds", 200, "how many runs TestOneHistoryWhateverBecomesOfEtcd makes")

func inMemory(t *testing.T) (*bench, *memory) {
	key := new(memory)
	return newBench(t, 3, 1, func() Key { return key }), key
}

func TestFormatIsPinned(t *testing.T) {
	const text = `copse-register 1 5fc022a7 {"writer":"n1","claim":7,"cluster":"c","version":2,"value":"v"}`
	want := record{"n1", 7, Copy{"c", 2, "v"}}
	if got, err := decode(text); err != nil || got != want || want.encode() != text {
		t.Errorf("decoded %+v (%v), and encoded %s", got, err, want.encode())
	}
}

func TestAKeyThatIsNotOursIsLeftAlone(t *testing.T) {
	for want, change := range map[string]func(string) string{
		"format version 2 and this build reads version 1": func(string) string { return "copse-register 2 anything" },
		"the key is damaged":                              func(text string) string { return strings.Replace(text, `"value":"a"`, `"value":"b"`, 1) },
		"that Copse did not write":                        func(string) string { return "something else" },
		"the key belongs to cluster x":                    func(string) string { return record{"n0", 1, Copy{"x", 9, "b"}}.encode() },
	} {
		b, key := inMemory(t)
		b.write("a")
		text := change(key.text)
		key.text = text
		b.Await(func() bool { return false })
		if b.findWriter() != nil || key.text != text || !strings.Contains(b.log.String(), want) {
			t.Errorf("the key holds %s; want no writer and %q in\n%s", key.text, want, &b.log)
		}
		key.text = ""
		if _, old := b.write("c"); old != "a" {
			t.Errorf("after %q, the value was %q", want, old)
		}
	}
}

func TestAWriterIsNotFooledByARestoredKey(t *testing.T) {
	b, key := inMemory(t)
	old, _ := b.write("a")
	backup := key.text
	old.isolated = true
	b.write("b")
	key.text, old.isolated = backup, false

	var ended bool
	old.ConfirmedRead(func(value string, ok bool) {
		if ended = true; ok {
			t.Errorf("the old writer confirmed %q", value)
		}
	})
	if !b.Await(func() bool { return ended }) {
		t.Error("the read never ended")
	}
	if _, value := b.write("c"); value != "b" || !strings.Contains(b.log.String(), "written again") {
		t.Errorf("the value was %q\n%s", value, &b.log)
	}
}

func TestACommittedWriteIsOnAMajoritysDisks(t *testing.T) {
	b, key := inMemory(t)
	b.write("a")
	b.delay = func() time.Duration { return time.Duration(b.rng.IntN(50)) * time.Millisecond }
	for i := range 20 {
		b.write(fmt.Sprint(i))
		key.text = ""
		for _, n := range b.nodes {
			n.boot()
		}
		b.events = nil
		if _, old := b.write("after"); old != fmt.Sprint(i) {
			t.Fatalf("write %d was lost with the power and the key; the value is %q", i, old)
		}
	}
}

func TestLostDisks(t *testing.T) {
	for _, c := range []struct {
		name        string
		wiped, down int
		deleted     bool
		refusal     string
	}{
		{name: "one, and the key", wiped: 1, deleted: true},
		{name: "two", wiped: 2},
		{name: "one, while another voter is down", wiped: 1, down: 1, refusal: "waits for every voter"},
		{name: "two, and the key", wiped: 2, deleted: true, refusal: "a majority of voters has lost its state"},
		{name: "all", wiped: 3, refusal: "no voter has any of its data"},
	} {
		t.Run(c.name, func(t *testing.T) {
			b, key := inMemory(t)
			b.write("a")
			b.Await(func() bool { return len(b.events) == 0 })
			if c.deleted {
				key.text = ""
			}
			for i, n := range b.nodes {
				if n.boot(); i < c.wiped {
					n.wipe()
				}
				n.isolated = i >= len(b.nodes)-c.down
			}
			if c.refusal == "" {
				if _, old := b.write("b"); old != "a" {
					t.Errorf("the value was %q", old)
				}
			} else if b.Await(func() bool { return b.findWriter() != nil }) || !strings.Contains(b.log.String(), c.refusal) {
				t.Errorf("want no writer, and %q in\n%s", c.refusal, &b.log)
			}
		})
	}
}

func TestFormationResumesAfterTheFounderCrashes(t *testing.T) {
	b, key := inMemory(t)
	b.Await(func() bool { return key.text != "" })
	for _, n := range b.nodes {
		n.boot()
	}
	if _, old := b.write("a"); old != "first" {
		t.Errorf("the value was %q", old)
	}
}

// flaky fails some calls. A failed swap may have happened, or happen much later.
type flaky struct {
	*memory
	bench *bench
	down  bool
}

var errFlaky = errors.New("no answer")

func (f *flaky) fails() bool { return f.down || f.bench.delay != nil && f.bench.rng.IntN(12) == 0 }

func (f *flaky) Get() (string, error) {
	if f.fails() {
		return "", errFlaky
	}
	return f.memory.Get()
}

func (f *flaky) Swap(old, next string) (string, error) {
	if !f.fails() {
		return f.memory.Swap(old, next)
	}
	late := time.Duration(f.bench.rng.IntN(2)*f.bench.rng.IntN(2000)) * time.Millisecond
	f.bench.events = append(f.bench.events, event{f.bench.now + late, func() { _, _ = f.memory.Swap(old, next) }})
	return "", errFlaky
}

func flakyBench(t *testing.T, size int, seed uint64) (*bench, *memory) {
	key := new(memory)
	b := newBench(t, size, seed, func() Key { return &flaky{memory: key} })
	for _, n := range b.nodes {
		n.key.(*flaky).bench = b
	}
	return b, key
}

func TestAVoterThatReachesEtcdTakesOver(t *testing.T) {
	b, _ := flakyBench(t, 3, 1)
	old, _ := b.write("a")
	last := b.nodes[(slices.Index(b.nodes, old)+2)%3]
	for _, n := range b.nodes {
		n.key.(*flaky).down = n != last
	}
	if !b.Await(func() bool { return b.findWriter() == last }) {
		t.Fatalf("%s did not take over\n%s", last.name, &b.log)
	}
	if term := last.Term(); b.Await(func() bool { return last.Term() != term }) {
		t.Error("a voter without etcd unseated it")
	}
}

// full takes no writes, as when etcd is over its quota.
type full struct{ memory }

func (*full) Swap(string, string) (string, error) { return "", errFlaky }

func TestAFullEtcdDoesNotFloodTheLog(t *testing.T) {
	b := newBench(t, 1, 1, func() Key { return new(full) })
	b.Await(func() bool { return false })
	if log := b.log.String(); !strings.Contains(log, "etcd cannot be used") || strings.Count(log, "\n") > 2 {
		t.Errorf("the log is\n%s", log)
	}
}

// Each write appends to the value, so a value that lacks a committed write shows.
// The runs lose one disk, or else put any earlier text back into the key.
func TestOneHistoryWhateverBecomesOfEtcd(t *testing.T) {
	var writes, reads int
	for seed := range *seeds {
		b, key := flakyBench(t, 3+int(seed%2)*2, seed)
		_, committed := b.write("first")
		b.delay = func() time.Duration {
			return time.Duration(b.rng.IntN(2)*b.rng.IntN([]int{20, 20, 20, 20, 20, 600}[b.rng.IntN(6)])) * time.Millisecond
		}
		expect := func(what, value, base string) {
			if !strings.HasPrefix(value, base) {
				t.Fatalf("seed %d: %s %q after %q was committed", seed, what, value, base)
			}
		}
		backups, restores, wiped := []string{""}, seed%4 < 3, false
		for step := range 15000 {
			b.step()
			if key.text != backups[len(backups)-1] {
				backups = append(backups, key.text)
			}
			n, before := b.nodes[b.rng.IntN(len(b.nodes))], committed
			switch dice := b.rng.IntN(1000); {
			case dice < 100:
				n.ConfirmedRead(func(value string, ok bool) {
					if ok {
						reads++
						expect("read", value, before)
					}
				})
			case dice < 130:
				if value, commit, ok := n.Begin(); ok {
					value += fmt.Sprint(" ", step)
					commit(value, func(ok bool) {
						if ok && !strings.HasPrefix(committed, value) {
							expect("wrote", value, committed)
							committed = value
							writes++
						}
					})
				}
			case dice < 134:
				n.isolated = b.rng.IntN(4) == 0
			case dice < 135:
				n.boot()
			case dice < 138 && restores:
				key.text = backups[max(0, len(backups)-1-b.rng.IntN(12))]
			case dice < 138 && !wiped:
				wiped = true
				n.wipe()
			}
		}
		b.delay = nil
		for _, n := range b.nodes {
			n.isolated = false
		}
		_, value := b.write(committed + " last")
		expect("ended with", value, committed)
	}
	if runs := int(*seeds); writes < 10*runs || reads < 10*runs {
		t.Errorf("only %d writes and %d reads succeeded", writes, reads)
	}
	t.Logf("%d writes, %d reads", writes, reads)
}
