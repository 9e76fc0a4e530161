package generic_test

import (
	"testing"

	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/kv/internal/kvtest"
)

func TestKeys(t *testing.T) {
	kvtest.New(t, kv.New).Script(`
		randomkey            => $-1
		set a 1 ex 9         => +OK
		rename none b        => -ERR no such key
		rename a a           => +OK
		renamenx a b         => :1
		copy b b             => -ERR source and destination objects are the same
		copy b c             => :1
		copy b c             => :0
		ttl c                => :9
		exists a b b         => :2
		move b 16            => -ERR DB index is out of range
		move b 1             => :1
		keys [a-c]           => *1 $1 c
		scan 0 match x*      => *2 $1 0 *0
		scan x               => -ERR invalid cursor
		scan 0 count 0       => -ERR syntax error
		unlink c c           => :1
		swapdb 0 x           => -ERR invalid second DB index
		swapdb 0 1           => +OK
		type b               => +string
		flushall now         => -ERR syntax error
		flushall async       => +OK
		type b               => +none`)
}

func TestDeadlines(t *testing.T) {
	kvtest.New(t, kv.New).Script(`
		expire k 10                      => :0
		ttl k                            => :-2
		set k v                          => +OK
		expire k 10 xx                   => :0
		expire k 10 gt                   => :0
		expire k 10 lt                   => :1
		expire k 20 nx                   => :0
		pexpire k 10500 gt               => :1
		ttl k                            => :11
		pexpiretime k                    => :1010500
		expire k 1 nx gt                 => -ERR NX and XX, GT or LT options at the same time are not compatible
		expire k 1 soon                  => -ERR Unsupported option soon
		pexpire k 9223372036854775807    => -ERR invalid expire time in 'pexpire' command
		persist k                        => :1
		persist k                        => :0
		expireat k 1000                  => :1
		dbsize                           => :0`)
}
