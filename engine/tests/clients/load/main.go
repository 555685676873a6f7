// Load from go-redis for the cluster's tests. `e2e/src/load` says what it is given and what it prints.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	pause = 40 * time.Millisecond
	end   = "0"
)

var (
	ctx    = context.Background()
	prefix = os.Args[1]
)

// A request returns the numbers that it was answered with.
type request func(key string) (string, error)

func main() {
	client := connect(os.Getenv("REDIS_URL"))
	digest, err := client.ScriptLoad(ctx, "return redis.call('incr', KEYS[1]) -- "+prefix).Result()
	check(err)
	subscriber := client.Subscribe(ctx, prefix)
	_, err = subscriber.Receive(ctx)
	check(err)
	go func() {
		for message := range subscriber.Channel() {
			fmt.Println("ack listen", message.Payload)
		}
	}()

	var senders, receivers sync.WaitGroup
	var stopping atomic.Bool
	queues := []string{"pop", "wait"}
	for _, task := range queues {
		receivers.Go(func() {
			for attempt(task, pop(client)) != end {
			}
		})
	}
	requests := map[string]request{
		"single":      func(key string) (string, error) { return text(client.Incr(ctx, key).Result()) },
		"pipeline":    increments(client.Pipeline, 10),
		"transaction": increments(client.TxPipeline, 2),
		"script":      func(key string) (string, error) { return text(client.EvalSha(ctx, digest, []string{key}).Int64()) },
		"push":        numbered(func(number int64) error { return client.RPush(ctx, prefix+":pop", number).Err() }),
		"publish":     numbered(func(number int64) error { return client.Publish(ctx, prefix, number).Err() }),
	}
	if cluster, ok := client.(*redis.ClusterClient); ok {
		channel := prefix + ":shard"
		go listenToShard(cluster, channel, subscribeToShard(cluster, channel))
		requests["spublish"] = numbered(func(number int64) error { return client.SPublish(ctx, channel, number).Err() })
	}
	for task, send := range requests {
		senders.Go(func() {
			for !stopping.Load() {
				attempt(task, send)
				time.Sleep(pause)
			}
		})
	}

	_, err = io.Copy(io.Discard, os.Stdin)
	check(err)
	stopping.Store(true)
	senders.Wait()
	for _, queue := range queues {
		check(client.RPush(ctx, prefix+":"+queue, end).Err())
	}
	receivers.Wait()
}

func connect(url string) redis.UniversalClient {
	if os.Getenv("REDIS_CLUSTER") == "" {
		options, err := redis.ParseURL(url)
		check(err)
		client := redis.NewClient(options)
		client.AddHook(observer{})
		return client
	}
	options, err := redis.ParseClusterURL(url)
	check(err)
	cluster := redis.NewClusterClient(options)
	cluster.OnNewNode(func(node *redis.Client) { node.AddHook(observer{}) })
	return cluster
}

// The library follows no MOVED for a subscription, so the application has it look for the owner.
func subscribeToShard(cluster *redis.ClusterClient, channel string) *redis.PubSub {
	for {
		subscriber := cluster.SSubscribe(ctx, channel)
		if _, err := subscriber.Receive(ctx); err == nil {
			return subscriber
		}
		check(subscriber.Close())
		cluster.ReloadState(ctx)
		time.Sleep(pause)
	}
}

// The library only reports that a shard has ended a subscription, so the application subscribes again.
func listenToShard(cluster *redis.ClusterClient, channel string, subscriber *redis.PubSub) {
	for {
		event, err := subscriber.Receive(ctx)
		switch event := event.(type) {
		case *redis.Message:
			fmt.Println("ack slisten", event.Payload)
			continue
		case *redis.Subscription:
			if event.Count > 0 {
				continue
			}
		}
		if _, isMoved := redis.IsMovedError(err); err == nil || isMoved {
			check(subscriber.Close())
			subscriber = subscribeToShard(cluster, channel)
		}
	}
}

func attempt(task string, send request) string {
	numbers, err := send(prefix + ":" + task)
	if err != nil {
		fmt.Println("fail", task, err)
		return ""
	}
	if numbers != end {
		fmt.Println("ack", task, numbers)
	}
	return numbers
}

func pop(client redis.Cmdable) request {
	return func(key string) (string, error) {
		popped, err := client.BLPop(ctx, 0, key).Result()
		if err != nil {
			return "", err
		}
		return popped[1], nil
	}
}

func increments(begin func() redis.Pipeliner, count int) request {
	return func(key string) (string, error) {
		batch := begin()
		for range count {
			batch.Incr(ctx, key)
		}
		replies, err := batch.Exec(ctx)
		var numbers []string
		for _, reply := range replies {
			numbers = append(numbers, fmt.Sprint(reply.(*redis.IntCmd).Val()))
		}
		return strings.Join(numbers, " "), err
	}
}

func numbered(deliver func(number int64) error) request {
	var number int64
	return func(string) (string, error) {
		number++
		return text(number, deliver(number))
	}
}

func text(number int64, err error) (string, error) { return fmt.Sprint(number), err }

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// An observer reports connections and retries without changing a setting.
type observer struct{}

func (observer) DialHook(dial redis.DialHook) redis.DialHook {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		connection, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		fmt.Println("connect")
		// A wrapper would change how the library treats a TLS connection, so its retries are not counted.
		if plain, ok := connection.(*net.TCPConn); ok {
			return observed{plain}, nil
		}
		return connection, nil
	}
}

func (observer) ProcessHook(next redis.ProcessHook) redis.ProcessHook { return next }

func (observer) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return next
}

type observed struct{ *net.TCPConn }

// The library reads only when it awaits something, and asks again if the connection has ended.
func (connection observed) Read(buffer []byte) (int, error) {
	count, err := connection.TCPConn.Read(buffer)
	if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) && !errors.Is(err, net.ErrClosed) {
		fmt.Println("retry")
	}
	return count, err
}
