// Load from ioredis.
import { once } from "node:events";
import { env } from "node:process";
import { URL } from "node:url";
import { Cluster, Redis } from "ioredis";
import { numbered, prefix, say, SCRIPT, url, work } from "./tasks.mjs";

function connect() {
  return env.REDIS_CLUSTER ? connectToCluster({}) : observe(new Redis(url));
}

/** @param {import("ioredis").ClusterOptions} options */
function connectToCluster(options) {
  const { protocol, hostname, port, username, password } = new URL(url);
  const redisOptions = { username, password: decodeURIComponent(password) };
  /** @type {import("ioredis").ClusterOptions} A certificate has the seed's name, and not its address. */
  const secured = { redisOptions: { ...redisOptions, tls: {} }, dnsLookup: (name, found) => found(null, name) };
  const seed = { host: hostname.replace(/[[\]]/g, ""), port: Number(port) };
  const cluster = new Cluster([seed], { ...options, ...(protocol === "rediss:" ? secured : { redisOptions }) });
  return cluster.on("+node", observe).on("error", () => {});
}

/** @param {Redis} client */
function observe(client) {
  client.on("connect", () => say("connect"));
  client.on("close", () => client.commandQueue.toArray().forEach(() => say("retry")));
  // A broken connection is not a failed command: those reject their promises.
  client.on("error", () => {});
  return client;
}

/**
 * @param {import("ioredis").ChainableCommander} batch
 * @param {string} key
 * @param {number} count
 */
async function increments(batch, key, count) {
  for (let added = 0; added < count; added++) batch.incr(key);
  const replies = await batch.exec();
  if (!replies) throw new Error("the transaction was discarded");
  return replies.map(([error, value]) => {
    if (error) throw error;
    return value;
  });
}

/** @type {(blocked: Redis | Cluster) => import("./tasks.mjs").Request} */
const pop = (blocked) => async (key) => [(await blocked.blpop(key, 0))?.[1]];

// The senders share one connection, as an application's do, so their requests overlap on it.
const clients = [connect(), connect(), connect(), connect()];
const [client, subscriber, popper, waiter] = clients;
await Promise.all(clients.map((it) => it.ping()));
const primaries = client instanceof Cluster ? client.nodes("master") : [client];
const [digest] = await Promise.all(primaries.map(async (it) => String(await it.script("LOAD", SCRIPT))));
await subscriber.subscribe(prefix);
subscriber.on("message", (_, number) => say(`ack listen ${number}`));

/** The library subscribes to shard channels only with this option. No other command tells this client of a move. */
async function useShardChannel() {
  const [sharded, channel] = [connectToCluster({ shardedSubscribers: true }), `${prefix}:shard`];
  clients.push(sharded);
  await once(sharded, "subscribersReady");
  await sharded.ssubscribe(channel);
  sharded.on("smessage", (_, number) => say(`ack slisten ${number}`));
  return { spublish: numbered((number) => client.spublish(channel, String(number))) };
}

await work(
  {
    ...(client instanceof Cluster && (await useShardChannel())),
    single: async (key) => [await client.incr(key)],
    pipeline: (key) => increments(client.pipeline(), key, 10),
    transaction: (key) => increments(client.multi(), key, 2),
    script: async (key) => [await client.evalsha(digest, 1, key)],
    publish: numbered((number) => client.publish(prefix, String(number))),
  },
  (key, number) => client.rpush(key, number),
  { pop: pop(popper), wait: pop(waiter) },
);
await Promise.all(clients.map((it) => it.quit()));
