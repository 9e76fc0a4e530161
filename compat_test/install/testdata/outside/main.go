// This program is built as a module of its own, outside the repository.
package main

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/copsedb/copse/client"
	_ "github.com/copsedb/copse/client/cachekv"
	_ "github.com/copsedb/copse/client/lockservice"
)

func main() {
	rdb, err := client.New(client.Options{Addrs: os.Args[1:]})
	if err != nil {
		log.Fatal(err)
	}
	visits, err := rdb.Incr(context.Background(), "visits").Result()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("visits:", visits)
}
