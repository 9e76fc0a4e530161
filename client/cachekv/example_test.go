package cachekv_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/copsedb/copse/client"
	"github.com/copsedb/copse/client/cachekv"
	"github.com/copsedb/copse/client/internal/testnode"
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
	cache, err := cachekv.New(rdb, cachekv.Options{MaxBytes: 16 << 20})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = cache.Close() }()

	if err := cache.Put(ctx, "price", "42"); err != nil {
		log.Fatal(err)
	}
	fmt.Println(cache.GetAndCache(ctx, "price", 2*time.Second))
	fmt.Println(cache.Get(ctx, "price")) // from memory

	rdb.Incr(ctx, "price") // any writer makes the cache let go first
	fmt.Println(cache.Get(ctx, "price"))
	// Output:
	// 42 <nil>
	// 42 <nil>
	// 43 <nil>
}
