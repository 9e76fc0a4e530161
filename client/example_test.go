package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/copsedb/copse/client"
	"github.com/copsedb/copse/client/internal/testnode"
)

func ExampleNew() {
	addr, stop := testnode.Start() // in a real program, list every node of the cluster
	defer stop()

	rdb, err := client.New(client.Options{Addrs: []string{addr}})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rdb.Close() }()

	switch visits, err := rdb.Incr(context.Background(), "visits").Result(); {
	case errors.Is(err, client.ErrUncertain):
		fmt.Println("counted once, or not at all")
	case err != nil:
		fmt.Println("not counted:", err)
	default:
		fmt.Println("visits:", visits)
	}
	// Output: visits: 1
}
