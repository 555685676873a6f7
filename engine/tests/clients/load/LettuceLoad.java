import io.lettuce.core.AbstractRedisClient;
import io.lettuce.core.KeyValue;
import io.lettuce.core.RedisChannelHandler;
import io.lettuce.core.RedisClient;
import io.lettuce.core.RedisConnectionStateListener;
import io.lettuce.core.RedisFuture;
import io.lettuce.core.ScriptOutputType;
import io.lettuce.core.api.StatefulRedisConnection;
import io.lettuce.core.api.sync.RedisCommands;
import io.lettuce.core.cluster.RedisClusterClient;
import io.lettuce.core.cluster.api.StatefulRedisClusterConnection;
import io.lettuce.core.cluster.api.async.RedisClusterAsyncCommands;
import io.lettuce.core.cluster.api.sync.RedisClusterCommands;
import io.lettuce.core.cluster.pubsub.StatefulRedisClusterPubSubConnection;
import io.lettuce.core.pubsub.RedisPubSubAdapter;
import io.lettuce.core.pubsub.StatefulRedisPubSubConnection;
import java.io.OutputStream;
import java.net.SocketAddress;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.locks.LockSupport;
import java.util.function.Consumer;
import java.util.function.Supplier;
import java.util.logging.Level;
import java.util.logging.Logger;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** Load from Lettuce. {@code e2e/src/load} says what it is given and what it prints. */
final class LettuceLoad {
    private static final long PAUSE_NANOS = 40_000_000;
    /** Shorter than the library's command timeout, which applies to blocking commands too. */
    private static final long BLOCK_SECONDS = 50;
    private static final String END = "0";
    /** The library logs each reconnection. */
    private static final Logger LOGGER = Logger.getLogger("io.lettuce");

    private static String prefix;
    private static volatile boolean stopping;

    /** Returns the numbers that it was answered with. */
    private interface Request {
        List<?> send(String key) throws Exception;
    }

    private LettuceLoad() {}

    public static void main(String[] arguments) throws Exception {
        prefix = arguments[0];
        LOGGER.setLevel(Level.WARNING);
        String url = System.getenv("REDIS_URL");
        if (System.getenv("REDIS_CLUSTER") == null) {
            useStore(observe(RedisClient.create(url)));
        } else {
            useCluster(observe(RedisClusterClient.create(url)));
        }
    }

    /** The senders share one connection, except that a transaction needs its own. */
    private static void useStore(RedisClient client) throws Exception {
        listen(client.connectPubSub());
        StatefulRedisConnection<String, String> shared = client.connect();
        Request transaction = transaction(client.connect().sync());
        work(shared.sync(), shared.async(), () -> client.connect().sync(), Map.of("transaction", transaction));
        client.shutdown();
    }

    /** The library has no transactions in a cluster. */
    private static void useCluster(RedisClusterClient client) throws Exception {
        String channel = prefix + ":shard";
        listen(client.connectPubSub());
        listenToShard(client, channel);
        StatefulRedisClusterConnection<String, String> shared = client.connect();
        Request spublish = numbered(number -> shared.sync().spublish(channel, number));
        work(shared.sync(), shared.async(), () -> client.connect().sync(), Map.of("spublish", spublish));
        client.shutdown();
    }

    private static void work(
            RedisClusterCommands<String, String> commands,
            RedisClusterAsyncCommands<String, String> pipelined,
            Supplier<RedisClusterCommands<String, String>> connect,
            Map<String, Request> others)
            throws Exception {
        String digest = commands.scriptLoad("return redis.call('incr', KEYS[1]) -- " + prefix);
        Map<String, Request> requests = new HashMap<>(Map.of(
                "single", key -> List.of(commands.incr(key)),
                "pipeline", pipeline(pipelined),
                "script", key -> List.of(commands.<Long>evalsha(digest, ScriptOutputType.INTEGER, key)),
                "push", numbered(number -> commands.rpush(prefix + ":pop", number)),
                "publish", numbered(number -> commands.publish(prefix, number))));
        requests.putAll(others);
        List<String> queues = List.of("pop", "wait");
        List<Thread> receivers = queues.stream().map(task -> receive(task, connect.get())).toList();
        List<Thread> senders = requests.entrySet().stream().map(it -> send(it.getKey(), it.getValue())).toList();

        System.in.transferTo(OutputStream.nullOutputStream());
        stopping = true;
        join(senders);
        queues.forEach(task -> commands.rpush(prefix + ":" + task, END));
        join(receivers);
    }

    private static <T extends AbstractRedisClient> T observe(T client) {
        client.addListener(new RedisConnectionStateListener() {
            @Override
            public void onRedisConnected(RedisChannelHandler<?, ?> connection, SocketAddress address) {
                System.out.println("connect");
            }
        });
        return client;
    }

    private static void listen(StatefulRedisPubSubConnection<String, String> subscriber) {
        subscriber.addListener(new RedisPubSubAdapter<String, String>() {
            @Override
            public void message(String channel, String number) {
                System.out.println("ack listen " + number);
            }
        });
        subscriber.sync().subscribe(prefix);
    }

    /** The library only reports that a shard has ended a subscription, so the application subscribes again. */
    private static void listenToShard(RedisClusterClient client, String channel) {
        StatefulRedisClusterPubSubConnection<String, String> subscriber = client.connectPubSub();
        subscriber.setNodeMessagePropagation(true);
        subscriber.addListener(new RedisPubSubAdapter<String, String>() {
            @Override
            public void smessage(String name, String number) {
                System.out.println("ack slisten " + number);
            }

            @Override
            public void sunsubscribed(String name, long count) {
                subscriber.async().ssubscribe(name);
            }
        });
        subscriber.sync().ssubscribe(channel);
    }

    private static Request pipeline(RedisClusterAsyncCommands<String, String> commands) {
        return key -> {
            List<Long> numbers = new ArrayList<>();
            for (RedisFuture<Long> reply : Stream.generate(() -> commands.incr(key)).limit(10).toList()) {
                numbers.add(reply.get());
            }
            return numbers;
        };
    }

    private static Request transaction(RedisCommands<String, String> commands) {
        return key -> {
            commands.multi();
            commands.incr(key);
            commands.incr(key);
            return commands.exec().stream().toList();
        };
    }

    private static Request numbered(Consumer<String> deliver) {
        AtomicLong count = new AtomicLong();
        return key -> {
            String number = Long.toString(count.incrementAndGet());
            deliver.accept(number);
            return List.of(number);
        };
    }

    private static Thread send(String task, Request request) {
        return start(() -> {
            while (!stopping) {
                attempt(task, request);
                LockSupport.parkNanos(PAUSE_NANOS);
            }
        });
    }

    private static Thread receive(String task, RedisClusterCommands<String, String> commands) {
        Request pop = key -> {
            KeyValue<String, String> popped = commands.blpop(BLOCK_SECONDS, key);
            return popped == null ? List.of() : List.of(popped.getValue());
        };
        return start(() -> {
            String numbers;
            do {
                numbers = attempt(task, pop);
            } while (!numbers.equals(END));
        });
    }

    private static String attempt(String task, Request request) {
        try {
            Stream<String> replies = request.send(prefix + ":" + task).stream().map(String::valueOf);
            String numbers = replies.collect(Collectors.joining(" "));
            if (!numbers.isEmpty() && !numbers.equals(END)) {
                System.out.println("ack " + task + " " + numbers);
            }
            return numbers;
        } catch (Exception error) {
            System.out.println("fail " + task + " " + error);
            return "";
        }
    }

    private static Thread start(Runnable task) {
        Thread thread = new Thread(task);
        thread.start();
        return thread;
    }

    private static void join(List<Thread> threads) throws InterruptedException {
        for (Thread thread : threads) {
            thread.join();
        }
    }
}
