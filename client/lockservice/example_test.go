package lockservice_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/copsedb/copse/client"
	"github.com/copsedb/copse/client/internal/testnode"
	"github.com/copsedb/copse/client/lockservice"
)

func Example() {
	addr, stop := testnode.Start() // in a real program, list every node of the cluster
	defer stop()
	ctx := context.Background()

	rdb, err := client.New(client.Options{Addrs: []string{addr}})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rdb.Close() }()
	locks, err := lockservice.New(rdb, lockservice.Options{TTL: 10 * time.Second})
	if err != nil {
		log.Fatal(err)
	}

	lock, err := locks.Acquire(ctx, "report")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("token", lock.Token()) // pass it along, and stop work if lock.Lost() is closed

	_, err = locks.TryAcquire(ctx, "report")
	fmt.Println(err)
	fmt.Println(lock.Release(ctx))
	// Output:
	// token 1
	// lockservice: the lock is held
	// <nil>
}
