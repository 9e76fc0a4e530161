// Bank moves money between accounts at random while it audits their total.
//
//	go run ./examples/bank
//	go run ./examples/bank -addrs 127.0.0.1:6379,127.0.0.1:6380,127.0.0.1:6381 -for 1m
//
// The first form runs a temporary node of its own. The second suits "copse dev":
// stop nodes meanwhile, and the total stays the same.
package main

import (
	"context"
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	mathrand "math/rand/v2"
	"os"
	"os/signal"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/copsedb/copse/client"
	"github.com/copsedb/copse/cluster"
	"github.com/copsedb/copse/examples/bank/accounts"
	"github.com/copsedb/copse/resp"
)

const (
	numAccounts, openingBalance = 8, 1000
	tellers                     = 3
	auditInterval               = 250 * time.Millisecond
)

func main() {
	addrs := flag.String("addrs", "", "the cluster's nodes, separated by commas (default: a temporary node)")
	length := flag.Duration("for", 3*time.Second, "how long to run")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	var err error
	if *addrs == "" {
		err = withNode(func(addr string) error { return run(ctx, os.Stdout, []string{addr}, *length) })
	} else {
		err = run(ctx, os.Stdout, strings.Split(*addrs, ","), *length)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bank:", err)
		os.Exit(1)
	}
}

func withNode(use func(addr string) error) error {
	dir, err := os.MkdirTemp("", "copse-bank-")
	if err != nil {
		return err
	}
	server, err := resp.Start(resp.Config{
		Cluster:  cluster.Config{Dir: dir},
		Settings: [][2]string{{"bind", "127.0.0.1"}, {"port", "any"}},
		Logger:   slog.New(slog.DiscardHandler),
	})
	if err == nil {
		err = errors.Join(use(server.Addrs()[0].String()), server.Shutdown(context.Background()))
	}
	return errors.Join(err, os.RemoveAll(dir))
}

func run(ctx context.Context, out io.Writer, addrs []string, length time.Duration) error {
	rdb, err := client.New(client.Options{Addrs: addrs})
	if err != nil {
		return err
	}
	defer func() { _ = rdb.Close() }()
	// A new name each time, since a run that was killed leaves its locks behind.
	bank, err := accounts.Open(ctx, rdb, "bank:"+rand.Text()[:8], numAccounts, openingBalance)
	if err != nil {
		return err
	}

	work, fail := context.WithCancelCause(context.Background())
	defer fail(nil)
	var transfers atomic.Int64
	var closing atomic.Bool
	var working sync.WaitGroup
	defer working.Wait()
	defer closing.Store(true)
	for range tellers {
		working.Go(func() {
			for !closing.Load() {
				pair := mathrand.Perm(numAccounts)
				if err := bank.Transfer(work, pair[0], pair[1], mathrand.Int64N(100)); err == nil {
					transfers.Add(1)
				} else if !errors.Is(err, accounts.ErrFunds) {
					fail(fmt.Errorf("transferring: %w", err))
					return
				}
			}
		})
	}

	for end := time.Now().Add(length); time.Now().Before(end) && ctx.Err() == nil; {
		time.Sleep(auditInterval)
		total, err := bank.Audit(work)
		if err != nil {
			fail(fmt.Errorf("auditing: %w", err))
			return context.Cause(work)
		}
		if _, err := fmt.Fprintf(out, "total %d after %d transfers\n", total, transfers.Load()); err != nil {
			return err
		}
		if want := int64(numAccounts * openingBalance); total != want {
			return fmt.Errorf("the total should be %d", want)
		}
	}
	return context.Cause(work)
}
