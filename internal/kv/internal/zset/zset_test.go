package zset_test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/kv/internal/kvtest"
	"github.com/copsedb/copse/statemachine"
)

// inBothForms runs a script where z holds a=1 b=2 c=3 d=4, and l holds a b c d at 0.
func inBothForms(t *testing.T, script string) {
	for form, extra := range map[string]string{"packed": "x", "large": strings.Repeat("x", 200)} {
		t.Run(form, func(t *testing.T) {
			h := kvtest.New(t, kv.New)
			h.Do("zadd", "z", "1", "a", "2", "b", "3", "c", "4", "d", "0", extra)
			h.Do("zadd", "l", "0", "a", "0", "b", "0", "c", "0", "d", "0", extra)
			h.Do("zincrby", "z", "1", extra)
			h.Do("zrem", "z", extra)
			h.Do("zrem", "l", extra)
			h.Script(script)
		})
	}
}

func fill(h *kvtest.Harness, key string, n int) {
	args := []string{"zadd", key}
	for i := range n {
		args = append(args, strconv.Itoa(i), "member:"+strconv.Itoa(i))
	}
	h.Do(args...)
}

// bulks returns the strings of a reply, none of which may have a space.
func bulks(reply string) []string {
	return slices.DeleteFunc(strings.Fields(reply), func(s string) bool { return s[0] == '*' || s[0] == '$' })
}

func TestMembers(t *testing.T) {
	inBothForms(t, `
		expire z 100              => :1
		zadd z ch 5 a 2 b 0.5 e   => :2
		zadd z gt ch 1 a 9 b      => :1
		zadd z xx incr 1 nobody   => $-1
		zincrby z inf c           => $3 inf
		zincrby z -inf c          => -ERR resulting score is not a number (NaN)
		zadd z 1 f x g            => -ERR value is not a valid float
		zmscore z e f             => *2 $3 0.5 $-1
		zrank z a withscore       => *2 :2 $1 5
		zrevrank z e              => :4
		zrank z f withscore       => *-1
		ttl z                     => :100
		copy z y                  => :1
		zrem z a b c d e f        => :5
		exists z                  => :0
		zcard y                   => :5`)
}

func TestRanges(t *testing.T) {
	inBothForms(t, `
		zrange z -3 -2                        => *2 $1 b $1 c
		zrevrange z 0 0 withscores            => *2 $1 d $1 4
		zrange z inf (1 byscore rev limit 1 5 => *2 $1 c $1 b
		zrangebyscore z -inf inf limit -1 1   => *0
		zcount z (1 (4                        => :2
		zcount z 4 1                          => :0
		zrangebylex l (a [c                   => *2 $1 b $1 c
		zlexcount l [bb +                     => :2
		zremrangebylex l - (c                 => :2
		zrangestore z z 1 -1                  => :3
		zremrangebyscore z 3 3                => :1
		zrange z 0 -1                         => *2 $1 b $1 d
		zremrangebyrank l 0 -1                => :2
		exists l                              => :0`)
}

func TestPops(t *testing.T) {
	inBothForms(t, `
		zpopmin z                   => *2 $1 a $1 1
		bzpopmax none z 0           => *3 $1 z $1 d $1 4
		bzpopmin z -1               => -ERR timeout is negative
		zmpop 2 none z max count 9  => *2 $1 z *2 *2 $1 c $1 3 *2 $1 b $1 2
		bzmpop 0 1 z min            => *-1
		exists z                    => :0`)
}

func TestCombinations(t *testing.T) {
	inBothForms(t, `
		sadd s a d e                           => :3
		sadd n 1 22 333                        => :3
		zinter 2 z s weights 2 10 withscores   => *4 $1 a $2 12 $1 d $2 18
		zunion 2 s z aggregate max             => *5 $1 a $1 e $1 b $1 c $1 d
		zdiff 2 z s                            => *2 $1 b $1 c
		zdiff 2 s z withscores                 => *2 $1 e $1 1
		zintercard 2 z l limit 3               => :3
		zunionstore n 1 n                      => :3
		zrange n 0 -1                          => *3 $1 1 $2 22 $3 333
		zdiffstore z 2 z l                     => :0
		exists z                               => :0`)
}

// Fused, 0.1 * 10 - 1 would be 5.55e-17.
func TestWeightedScoresAreRoundedBeforeTheyAreAdded(t *testing.T) {
	kvtest.New(t, kv.New).Script(`
		zadd a -1 m                            => :1
		zadd b 0.1 m                           => :1
		zunion 2 a b weights 1 10 withscores   => *2 $1 m $1 0
		zinter 2 a b weights 1 10 withscores   => *2 $1 m $1 0`)
}

func TestCommandsThatChangeNothingKeepTheVersion(t *testing.T) {
	for _, n := range []int{3, 300} {
		h := kvtest.New(t, kv.New)
		fill(h, "z", n)
		h.Script(`
			zadd z 1 member:1         => :0
			zincrby z 0 member:1      => $1 1
			zrem z nobody             => :0
			zremrangebyscore z -9 -1  => :0
			zpopmin z 0               => *0
			zscore z member:1         => $1 1`)
		if h.Version != 1 {
			t.Errorf("%d members: version %d, want 1", n, h.Version)
		}
	}
}

// The twin's trees have another shape, and the harness compares the replies.
func TestLexRangesOverMixedScoresAgreeAcrossASnapshot(t *testing.T) {
	h := kvtest.New(t, kv.New)
	args := []string{"zadd", "z"}
	for i := range 3000 {
		args = append(args, strconv.Itoa(i*7919%1000), strconv.Itoa(i))
	}
	h.Do(args...)
	for i := range 30 {
		h.Do("zlexcount", "z", "-", "["+strconv.Itoa(i*97))
		h.Do("zremrangebyrank", "z", strconv.Itoa(i*50), strconv.Itoa(i*50+20))
	}
	h.Check()
}

func TestScanReturnsEachLastingMemberOnce(t *testing.T) {
	const n = 6000 // more than one chunk
	h := kvtest.New(t, kv.New)
	fill(h, "z", n)
	seen := map[string]int{}
	for cursor, pages := "0", 0; pages == 0 || cursor != "0"; pages++ {
		page := bulks(h.Do("zscan", "z", cursor, "count", "500"))
		if cursor = page[0]; len(page) > 1100 {
			t.Fatalf("a page has %d strings", len(page))
		}
		for pair := range slices.Chunk(page[1:], 2) {
			seen[pair[0]+"="+pair[1]]++
		}
		h.Do("zadd", "z", "-1", fmt.Sprint("new:", pages))
	}
	for i := range n {
		if got := seen[fmt.Sprintf("member:%d=%d", i, i)]; got != 1 {
			t.Fatalf("member %d came %d times", i, got)
		}
	}
	h.Check()
}

func TestRandomMembers(t *testing.T) {
	for _, n := range []int{20, 200} {
		h := kvtest.New(t, kv.New)
		fill(h, "z", n)
		for count, want := range map[int]int{n - 1: n - 1, n + 1: n, -50 * n: n} {
			picks := bulks(h.Do("zrandmember", "z", strconv.Itoa(count)))
			total := len(picks)
			slices.Sort(picks)
			if distinct := len(slices.Compact(picks)); distinct != want || total != max(want, -count) {
				t.Errorf("count %d of %d: %d picks, %d distinct", count, n, total, distinct)
			}
		}
		h.Script(`zrandmember z -4000000000000 => -ERR value is out of range`)
	}
}

// runner applies commands with none of the harness's checks.
type runner struct {
	store *kv.Store
	call  statemachine.Call
}

func (r *runner) apply(op []byte) {
	r.call.Index++
	r.call.Reply = r.call.Reply[:0]
	r.store.Apply(&r.call, op)
}

// filled returns a set of n members, and a way to run commands on member i,
// which stands for each run of twelve zeros in them.
func filled(n int) (on func(args ...string) func(i int)) {
	r := &runner{store: kv.New()}
	on = func(args ...string) func(int) {
		op := kvtest.Op(0, false, args...)
		places := []int{strings.Index(string(op), zeros), strings.LastIndex(string(op), zeros)}
		return func(i int) {
			for _, at := range places {
				for k, rest := len(zeros)-1, i; at >= 0 && k >= 0; k, rest = k-1, rest/10 {
					op[at+k] = byte('0' + rest%10)
				}
			}
			r.apply(op)
		}
	}
	add := on("zadd", "z", zeros, member)
	for i := range n {
		add(i * stride % n)
	}
	return on
}

const (
	zeros  = "000000000000"
	member = "element:" + zeros
	stride = 611953 // a prime, to jump about
)

func TestCommonCommandsDoNotAllocate(t *testing.T) {
	for _, n := range []int{10, 1000} {
		on := filled(n)
		add, pop, incr := on("zadd", "z", zeros, member), on("zpopmin", "z"), on("zincrby", "z", "0.001", member)
		score, rank, list := on("zscore", "z", member), on("zrank", "z", member), on("zrangebyscore", "z", "2", "8")
		if got := testing.AllocsPerRun(100, func() {
			pop(0)
			add(0)
			incr(5)
			score(5)
			rank(5)
			list(0)
		}); got != 0 {
			t.Errorf("%d members: %v allocations", n, got)
		}
	}
}

func BenchmarkCommands(b *testing.B) {
	for _, n := range []int{64, 1_000_000} {
		on := filled(n)
		add, pop := on("zadd", "z", zeros, member), on("zpopmin", "z")
		next := n
		for _, c := range []struct {
			name string
			run  func(int)
		}{
			{"zscore", on("zscore", "z", member)},
			{"zrank", on("zrank", "z", member)},
			{"zrange10", on("zrangebyscore", "z", zeros, "inf", "limit", "0", "10")},
			{"zincrby", on("zincrby", "z", "17", member)},
			{"zadd+zpopmin", func(int) { add(next); pop(0); next++ }},
		} {
			b.Run(fmt.Sprint(c.name, "/", n), func(b *testing.B) {
				b.ReportAllocs()
				for i := 0; b.Loop(); i++ {
					c.run(i * stride % n)
				}
			})
		}
	}
}
