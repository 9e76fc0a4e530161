package lockservice

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
)

func TestAnEvictedLockGetsNoSecondHolder(t *testing.T) {
	rdb, ctx := connect(t, start(t), redis.Options{}), t.Context()
	s := open(t, rdb, Options{TTL: time.Hour})
	first, err := s.TryAcquire(ctx, "x")
	must(t, err)
	defer func() { _ = first.Release(ctx) }()

	must(t, rdb.Do(ctx, "config", "set", "maxmemory", "4mb", "maxmemory-policy", "volatile-ttl").Err())
	value := strings.Repeat("v", 256<<10)
	for i := 0; rdb.Exists(ctx, s.key("x")).Val() == 1; i++ {
		if i == 100 {
			t.Fatal("the lock was not evicted")
		}
		must(t, rdb.Set(ctx, fmt.Sprint(i), value, 2*time.Hour).Err())
	}
	if _, err := s.Acquire(ctx, "x"); !errors.Is(err, ErrEviction) {
		t.Fatalf("a second Acquire gave %v", err)
	}
}

func TestLocksAreRefusedWhereTheirKeysCanBeEvicted(t *testing.T) {
	addr, ctx := start(t), t.Context()
	admin := connect(t, addr, redis.Options{})
	users := map[string]*redis.Client{}
	for name, rules := range map[string][]string{
		"info": {"-memory"}, "ordinary": {"-@dangerous"}, "blind": {"-@dangerous", "-memory"},
	} {
		must(t, admin.ACLSetUser(ctx, name, append([]string{"on", ">secret", "~lock:*", "+@all"}, rules...)...).Err())
		users[name] = connect(t, addr, redis.Options{Username: name, Password: "secret"})
	}
	users["RESP2"] = connect(t, addr, redis.Options{Username: "ordinary", Password: "secret", Protocol: 2})
	for _, c := range []struct {
		limit, policy string
		options       Options
		safe          bool
	}{
		{"1gb", "noeviction", Options{TTL: time.Hour}, true},
		{"0", "allkeys-lru", Options{TTL: time.Hour}, true},
		{"1gb", "volatile-lru", Options{}, true},
		{"1gb", "volatile-lru", Options{TTL: time.Hour}, false},
		{"1gb", "allkeys-random", Options{}, false},
		{"1gb", "allkeys-lfu", Options{TTL: time.Hour}, false},
		{"1gb", "allkeys-lfu", Options{TTL: time.Hour, AllowEviction: true}, true},
	} {
		must(t, admin.Do(ctx, "config", "set", "maxmemory", c.limit, "maxmemory-policy", c.policy).Err())
		for name, rdb := range users {
			l, err := open(t, rdb, c.options).TryAcquire(ctx, "x")
			if err == nil {
				must(t, l.Release(ctx))
			}
			var want error
			if !c.safe || name == "blind" && !c.options.AllowEviction {
				want = ErrEviction
			}
			if left := admin.Exists(ctx, "lock:held:x").Val(); !errors.Is(err, want) || left != 0 {
				t.Fatalf("%+v as %s: got %v, and %d keys are left", c, name, err, left)
			}
		}
	}
}
