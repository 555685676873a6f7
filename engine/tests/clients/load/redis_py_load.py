"""Load from redis-py for the cluster's tests. `e2e/src/load` says what it is given and what it prints."""

import itertools
import os
import sys
import threading
import time
from collections.abc import Callable, Sequence
from urllib.parse import unquote, urlsplit

import redis
from redis.backoff import ExponentialWithJitterBackoff

PAUSE = 0.04
# Shorter than the library's socket timeout, which applies to blocking commands too.
BLOCK_SECONDS = 4
END = 0

prefix, url = sys.argv[-1], os.environ["REDIS_URL"]
stopping = threading.Event()


def say(line: str) -> None:
    os.write(sys.stdout.fileno(), f"{line}\n".encode())


def observe() -> None:
    """Reports connections and retries without changing a setting."""
    compute = ExponentialWithJitterBackoff.compute

    def before_retry(self: ExponentialWithJitterBackoff, failures: int) -> float:
        say("retry")
        return compute(self, failures)

    ExponentialWithJitterBackoff.compute = before_retry  # type: ignore[method-assign]
    sys.addaudithook(lambda event, _: say("connect") if event == "socket.connect" else None)


def connect() -> redis.Redis | redis.RedisCluster:
    kind = redis.RedisCluster if "REDIS_CLUSTER" in os.environ else redis.Redis
    if "--from-url" in sys.argv:
        return kind.from_url(url)
    parts = urlsplit(url)
    assert parts.hostname and parts.port and parts.password
    return kind(parts.hostname, parts.port, password=unquote(parts.password), ssl=parts.scheme == "rediss")


def attempt(task: str, request: Callable[[str], Sequence[int]]) -> Sequence[int]:
    try:
        numbers = request(f"{prefix}:{task}")
    except (redis.RedisError, redis.exceptions.RedisClusterException) as error:
        say(f"fail {task} {error!r}")
        return []
    if numbers and END not in numbers:
        say(f"ack {task} {' '.join(map(str, numbers))}")
    return numbers


def send(task: str, request: Callable[[str], Sequence[int]]) -> None:
    while not stopping.is_set():
        attempt(task, request)
        time.sleep(PAUSE)


def receive(task: str, request: Callable[[str], Sequence[int]]) -> None:
    while END not in attempt(task, request):
        pass


def increments(key: str, count: int, transaction: bool) -> list[int]:
    with client.pipeline(transaction=transaction) as pipeline:
        for _ in range(count):
            pipeline.incr(key)
        return pipeline.execute()


def push(_: str) -> list[int]:
    client.rpush(f"{prefix}:pop", number := next(jobs))
    return [number]


def pop(key: str) -> list[int]:
    popped = client.blpop([key], BLOCK_SECONDS)
    return [int(popped[1])] if popped else []


def publish(_: str) -> list[int]:
    client.publish(prefix, number := next(messages))
    return [number]


def listen(_: str) -> list[int]:
    message = subscriber.get_message(ignore_subscribe_messages=True, timeout=1)
    return [END] if stopping.is_set() else [int(message["data"])] if message else []


def use_shard_channel(cluster: redis.RedisCluster) -> None:
    """The subscriber has a client of its own, which learns of a move from no other command."""
    own = connect()
    assert isinstance(own, redis.RedisCluster)
    channel, numbers, listener = f"{prefix}:shard", itertools.count(1), own.pubsub()
    listener.ssubscribe(channel)
    next_message: Callable[..., dict[str, bytes] | None] = listener.get_sharded_message
    assert next_message(timeout=60)

    def spublish(_: str) -> list[int]:
        cluster.spublish(channel, number := next(numbers))
        return [number]

    def slisten(_: str) -> list[int]:
        message = next_message(ignore_subscribe_messages=True, timeout=0.1)
        return [END] if stopping.is_set() else [int(message["data"])] if message else []

    receivers.extend(start(receive, slisten=slisten))
    senders.extend(start(send, spublish=spublish))


def start(
    loop: Callable[[str, Callable[[str], Sequence[int]]], None], **tasks: Callable[[str], Sequence[int]]
) -> list[threading.Thread]:
    threads = [threading.Thread(target=loop, args=task) for task in tasks.items()]
    for thread in threads:
        thread.start()
    return threads


observe()
client, jobs, messages = connect(), itertools.count(1), itertools.count(1)
digest = client.script_load(f"return redis.call('incr', KEYS[1]) -- {prefix}")
subscriber = client.pubsub()
subscriber.subscribe(prefix)
assert subscriber.get_message(timeout=60)

receivers = start(receive, pop=pop, wait=pop, listen=listen)
senders = start(
    send,
    single=lambda key: [client.incr(key)],
    pipeline=lambda key: increments(key, 10, transaction=False),
    transaction=lambda key: increments(key, 2, transaction=True),
    script=lambda key: [client.evalsha(digest, 1, key)],
    push=push,
    publish=publish,
)
if isinstance(client, redis.RedisCluster):
    use_shard_channel(client)
sys.stdin.read()
stopping.set()
for sender in senders:
    sender.join()
for queue in ("pop", "wait"):
    client.rpush(f"{prefix}:{queue}", END)
for receiver in receivers:
    receiver.join()
