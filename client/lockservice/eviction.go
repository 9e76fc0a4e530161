package lockservice

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"

	"github.com/redis/go-redis/v9"
)

var errNotReported = errors.New("the server does not report its policy")

// victims says which keys the cluster may evict: those with a TTL, and the others.
type victims struct{ volatile, persistent bool }

// policyReader finds out what the cluster may evict. Every server says so in INFO,
// but that is in @dangerous, which applications are seldom given.
type policyReader struct {
	rdb *redis.Client
	// skipInfo keeps each acquisition from adding a denial to the server's ACL LOG.
	skipInfo atomic.Bool
}

// check returns an error unless the keys of a lock are safe from eviction.
func (p *policyReader) check(ctx context.Context, hasTTL bool) error {
	switch v, err := p.read(ctx); {
	case isWithheld(err):
		return fmt.Errorf("%w: the policy cannot be read with INFO or MEMORY STATS (%s)", ErrEviction, err.Error())
	case err != nil:
		return fmt.Errorf("reading the eviction policy: %w", err)
	case v.persistent:
		return fmt.Errorf("%w: maxmemory-policy covers all keys, and locks need noeviction", ErrEviction)
	case v.volatile && hasTTL:
		return fmt.Errorf("%w: maxmemory-policy covers keys with a TTL, and such locks need noeviction", ErrEviction)
	}
	return nil
}

func (p *policyReader) read(ctx context.Context) (victims, error) {
	skip := p.skipInfo.Load()
	first, second := p.fromInfo, p.fromStats
	if skip {
		first, second = second, first
	}
	v, err := first(ctx)
	if isWithheld(err) {
		if v, err = second(ctx); err == nil {
			p.skipInfo.Store(!skip)
		}
	}
	return v, err
}

func isWithheld(err error) bool {
	return errors.Is(err, errNotReported) || redis.HasErrorPrefix(err, "NOPERM") || redis.HasErrorPrefix(err, "unknown ")
}

func (p *policyReader) fromInfo(ctx context.Context) (victims, error) {
	sections, err := p.rdb.InfoMap(ctx, "memory").Result()
	if err != nil {
		return victims{}, err
	}
	switch limit, policy := sections["Memory"]["maxmemory"], sections["Memory"]["maxmemory_policy"]; {
	case limit == "" || policy == "":
		return victims{}, errNotReported
	case limit == "0" || policy == "noeviction":
		return victims{}, nil
	default:
		return victims{volatile: true, persistent: !strings.HasPrefix(policy, "volatile-")}, nil
	}
}

func (p *policyReader) fromStats(ctx context.Context) (victims, error) {
	cmd := redis.NewMapStringInterfaceCmd(ctx, "memory", "stats")
	if err := p.rdb.Process(ctx, cmd); err != nil {
		return victims{}, err
	}
	volatile, hasVolatile := cmd.Val()["copse.evicts.volatile"].(int64)
	persistent, hasPersistent := cmd.Val()["copse.evicts.persistent"].(int64)
	if !hasVolatile || !hasPersistent {
		return victims{}, errNotReported
	}
	return victims{volatile: volatile != 0, persistent: persistent != 0}, nil
}
