const { tieredStore } = require('@x/cache-core');
const { redisStore } = require('@x/cache-core/redis');
const { until } = require('./waiting');

// Or ioredis keeps a timer for two seconds when it leaves a server that has gone.
const NO_LINGERING = { disconnectTimeout: 0 };

/** A client of ioredis 5 or 6 for the `address` of a topology. */
function connectRedis({ url, cluster, ...sentinel }, { major = 5, ...options } = {}) {
  const { Cluster, Redis } = require(major === 5 ? 'ioredis' : 'ioredis6');
  const create = () => {
    if (cluster) return new Cluster(cluster, { redisOptions: NO_LINGERING, ...options });
    const all = { ...NO_LINGERING, ...options };
    return url ? new Redis(url, all) : new Redis({ ...sentinel, ...all });
  };
  return create().on('error', () => {});
}

const NODE_REDIS = { 4: 'redis4', 5: 'redis', 6: 'redis6' };

/** A client of node-redis, which has begun to connect. Version 4 has none for Sentinel. */
function connectNodeRedis({ url, cluster, name, sentinels }, { nodeRedis, retryStrategy, ...options }) {
  const { createClient, createCluster, createSentinel } = require(NODE_REDIS[nodeRedis]);
  const create = () => {
    if (cluster) return createCluster({ rootNodes: cluster.map((socket) => ({ socket })), ...options });
    if (sentinels) return createSentinel({ name, sentinelRootNodes: sentinels, ...options });
    return createClient({ url, socket: { reconnectStrategy: retryStrategy }, ...options });
  };
  const client = create().on('error', () => {});
  const connected = client.connect().catch(() => {});
  return {
    client,
    connected,
    close: () => client.isOpen && (client.destroy ?? client.disconnect).call(client),
  };
}

function connect(address, options) {
  if (options.nodeRedis) return connectNodeRedis(address, options);
  const client = connectRedis(address, options);
  return { client, close: () => client.disconnect() };
}

/**
 * A store on a client of its own: of ioredis, or of node-redis if `nodeRedis` gives a version. Await
 * `connected` before using that one on a Cluster or with Sentinel. The arguments are JSON, so a fleet's
 * processes can call it too.
 */
function open({ address, tiered = false, ...options }) {
  const { client, ...rest } = connect(address, options);
  const store = tiered ? tieredStore({ shared: redisStore(client) }) : redisStore(client);
  return { store, client, ...rest };
}

/** Call it in a `describe`. It answers an `open` whose stores and clients end with each test. */
function openedPerTest() {
  const opened = [];
  afterEach(async () => {
    for (const { store, close } of opened.splice(0)) {
      await store.close?.();
      await close();
    }
  });
  return (args) => opened[opened.push(open(args)) - 1];
}

/** Reads a key until a tiered store answers at once, and gives the copy that it holds. */
function copyOf(store, key) {
  return until(async () => {
    const answer = store.get([key]);
    return Array.isArray(answer) ? answer[0] : void (await answer.catch(() => {}));
  });
}

module.exports = { connectRedis, copyOf, open, openedPerTest };
