// One pipeline from go-redis that ends in a blocked command. The library would send all of it again if
// its connection closed. The argument is the server's address.
package main

import (
	"context"
	"log"
	"os"

	"github.com/redis/go-redis/v9"
)

func main() {
	ctx := context.Background()
	// With the default timeout, a slow machine could have the library give up and retry by itself.
	pipeline := redis.NewClient(&redis.Options{Addr: os.Args[1], ReadTimeout: -1}).Pipeline()
	count, popped := pipeline.Incr(ctx, "n"), pipeline.BLPop(ctx, 0, "q")
	if _, err := pipeline.Exec(ctx); err != nil || count.Val() != 1 {
		log.Fatal(count, popped, err)
	}
}
