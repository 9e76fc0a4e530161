// Package accounts is the Grove paper's bank: balances in the key-value store,
// each guarded by a lock.
//
// The locks never expire, as in the paper, so they hold through any failover. A
// teller that dies holding one blocks that account.
package accounts

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/redis/go-redis/v9"

	"github.com/copsedb/copse/client/lockservice"
)

// ErrFunds is returned by a transfer of more than the account holds.
var ErrFunds = errors.New("insufficient funds")

// Bank is a fixed number of accounts, numbered from 0.
type Bank struct {
	rdb      *redis.Client
	locks    *lockservice.Service
	name     string
	accounts int
}

// Open creates the accounts with the given balance, unless they exist.
func Open(ctx context.Context, rdb *redis.Client, name string, accounts int, balance int64) (*Bank, error) {
	if accounts < 2 {
		return nil, errors.New("a bank needs two accounts or more")
	}
	locks, err := lockservice.New(rdb, lockservice.Options{Prefix: name + ":lock:"})
	if err != nil {
		return nil, err
	}
	b := &Bank{rdb: rdb, locks: locks, name: name, accounts: accounts}
	balances := map[string]any{}
	for i := range accounts {
		balances[b.key(i)] = balance
	}
	if err := rdb.MSetNX(ctx, balances).Err(); err != nil {
		return nil, fmt.Errorf("opening the accounts: %w", err)
	}
	return b, nil
}

func (b *Bank) key(account int) string { return fmt.Sprintf("%s:balance:%d", b.name, account) }

// Transfer moves an amount. It takes two separate writes, to show that the locks
// hide the state between them and that neither is lost or repeated.
func (b *Bank) Transfer(ctx context.Context, from, to int, amount int64) error {
	if from == to || min(from, to) < 0 || max(from, to) >= b.accounts || amount < 0 {
		return fmt.Errorf("cannot transfer %d from account %d to %d", amount, from, to)
	}
	return b.locked(ctx, []int{from, to}, func(ctx context.Context) error {
		balance, err := b.rdb.Get(ctx, b.key(from)).Int64()
		if err != nil {
			return err
		}
		if balance < amount {
			return ErrFunds
		}
		if err := b.rdb.DecrBy(ctx, b.key(from), amount).Err(); err != nil {
			return err
		}
		return b.rdb.IncrBy(ctx, b.key(to), amount).Err()
	})
}

// Audit returns the sum of all balances.
func (b *Bank) Audit(ctx context.Context) (total int64, err error) {
	all := make([]int, b.accounts)
	for i := range all {
		all[i] = i
	}
	err = b.locked(ctx, all, func(ctx context.Context) error {
		for _, account := range all {
			balance, err := b.rdb.Get(ctx, b.key(account)).Int64()
			if err != nil {
				return err
			}
			total += balance
		}
		return nil
	})
	return total, err
}

// locked takes the locks in order, which rules out deadlock. Once it has them,
// work runs to its end even if ctx does not.
func (b *Bank) locked(ctx context.Context, accounts []int, work func(context.Context) error) (err error) {
	lasting := context.WithoutCancel(ctx)
	for _, account := range slices.Sorted(slices.Values(accounts)) {
		lock, failure := b.locks.Acquire(ctx, fmt.Sprint(account))
		if failure != nil {
			return failure
		}
		defer func() {
			if failure := lock.Release(lasting); failure != nil {
				err = failure
			}
		}()
	}
	return work(lasting)
}
