package str_test

import (
	"testing"

	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/kv/internal/kvtest"
)

func TestSetAndGet(t *testing.T) {
	kvtest.New(t, kv.New).Script(`
		set k a xx                       => $-1
		set k a nx ex 10                 => +OK
		set k b nx get                   => $1 a
		set k b keepttl                  => +OK
		pttl k                           => :10000
		getex k px 500                   => $1 b
		pttl k                           => :500
		getex k persist                  => $1 b
		ttl k                            => :-1
		set k c ex 0                     => -ERR invalid expire time in 'set' command
		set k c ex 9223372036854775807   => -ERR invalid expire time in 'set' command
		set k c ex 1 px 1                => -ERR syntax error
		getset k c                       => $1 b
		setex j 5 d                      => +OK
		msetnx i 1 j 2                   => :0
		mset i 1 j                       => -ERR wrong number of arguments for 'mset' command
		mget i j k                       => *3 $-1 $1 d $1 c
		getdel k                         => $1 c
		set j e exat 1                   => +OK
		dbsize                           => :0`)
}

func TestConditions(t *testing.T) {
	kvtest.New(t, kv.New).Script(`
		set k a ifeq ""      => $-1
		set k a ifne x       => +OK
		set k b ifne a       => $-1
		set k b ifeq x get   => $1 a
		set k b ifeq a get   => $1 a
		set k c ifeq b nx    => -ERR syntax error
		set k c ifeq         => -ERR syntax error
		delifeq k a          => :0
		delex k ifne b       => :0
		delex k nx b         => -ERR Invalid condition. Use IFEQ or IFNE
		delex k ifeq         => -ERR wrong number of arguments for 'delex' command
		delex k ifeq b       => :1
		delex k ifne b       => :0
		mset k a j b         => +OK
		delifeq k a          => :1
		delex j              => :1
		dbsize               => :0`)
}

func TestNumbers(t *testing.T) {
	kvtest.New(t, kv.New).Script(`
		incrby n 9223372036854775807     => :9223372036854775807
		incr n                           => -ERR increment or decrement would overflow
		decrby n -9223372036854775808    => -ERR decrement would overflow
		set n 10 ex 5                    => +OK
		decr n                           => :9
		incrbyfloat n 0.1                => $3 9.1
		incrbyfloat n inf                => -ERR increment would produce NaN or Infinity
		incrbyfloat n x                  => -ERR value is not a valid float
		incr n                           => -ERR value is not an integer or out of range
		ttl n                            => :5`)
}

func TestRanges(t *testing.T) {
	kvtest.New(t, kv.New).Script(`
		setrange k 5 ""           => :0
		exists k                  => :0
		append k ""               => :0
		exists k                  => :1
		append k abcdef           => :6
		setrange k 4 XYZ          => :7
		getrange k -4 100         => $4 dXYZ
		substr k 0 -100           => $1 a
		getrange k -10 -20        => $0
		setrange k -1 x           => -ERR offset is out of range
		setrange k 536870912 x    => -ERR string exceeds maximum allowed size (proto-max-bulk-len)
		strlen k                  => :7`)
}

func TestLCS(t *testing.T) {
	kvtest.New(t, kv.New).Script(`
		mset a ohmytext b mynewtext                => +OK
		lcs a b                                    => $6 mytext
		lcs a none len                             => :0
		lcs a b idx                                => *4 $7 matches *2 *2 *2 :4 :7 *2 :5 :8 *2 *2 :2 :3 *2 :0 :1 $3 len :6
		lcs a b idx minmatchlen 3 withmatchlen     => *4 $7 matches *1 *3 *2 :4 :7 *2 :5 :8 :4 $3 len :6
		lcs a b idx len                            => -ERR If you want both the length and indexes, please just use IDX.
		setrange a 20000 x                         => :20001
		lcs a a                                    => -ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len`)
}
