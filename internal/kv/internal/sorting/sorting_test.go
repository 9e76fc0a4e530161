package sorting_test

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/kv/internal/kvtest"
)

func TestEveryTypeInBothForms(t *testing.T) {
	for _, size := range []int{12, 1200} {
		for _, fill := range []string{"rpush", "sadd", "zadd"} {
			h, args := kvtest.New(t, kv.New), []string{fill, "k"}
			for n := size; n >= 1; n-- {
				if fill == "zadd" {
					args = append(args, strconv.Itoa(-n))
				}
				args = append(args, strconv.Itoa(n))
			}
			h.Do(args...)
			h.Script(`
				mset w3 -2 w7 -1 n3 three                      => +OK
				hset h7 f seven                                => :1
				expire k 9                                     => :1
				sort_ro k limit 1 2                            => *2 $1 2 $1 3
				sort k alpha limit 0 2                         => *2 $1 1 $2 10
				sort k by w* limit 0 2 get # get n* get h*->f  => *6 $1 3 $5 three $-1 $1 7 $-1 $5 seven
				sort k by n*                                   => -ERR One or more scores can't be converted into double
				sort k by none desc limit 9999 1               => *0
				sort k store k                                 => :` + strconv.Itoa(size) + `
				lrange k 0 1                                   => *2 $1 1 $1 2
				ttl k                                          => :-1
				sort none store k                              => :0
				exists k                                       => :0`)
		}
	}
}

func TestAReadDependsOnTheKeysThatPatternsFind(t *testing.T) {
	h := kvtest.New(t, kv.New)
	h.Script(`
		rpush k 1 2      => :2
		set w1 5 px 10   => +OK
		sort_ro k by w*  => *2 $1 2 $1 1`)
	if h.Version != 2 {
		t.Errorf("the reply depends on entry %d, want 2", h.Version)
	}
	h.Now += 11
	h.Script(`sort_ro k by w* => *2 $1 1 $1 2`)
}

func TestAHugeResultIsRefused(t *testing.T) {
	h := kvtest.New(t, kv.New)
	h.Do(append([]string{"rpush", "k"}, slices.Repeat([]string{"1"}, 20_000)...)...)
	h.Do("set", "v1", strings.Repeat("x", 100_000))
	h.Script(`
		sort k get v* store out                                => -ERR the result of SORT is too large
		sort k` + strings.Repeat(" get #", 2000) + ` store out => -ERR the result of SORT is too large
		exists out                                             => :0`)
}
