const { writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { startRedis } = require('./redis');
const { connectRedis } = require('./redis-clients');
const { HOST, freePort, launch, onFreePort, scratchDirectory } = require('./server-process');
const { until } = require('./waiting');

const SLOTS = 16384;
const MASTER_NAME = 'cache';
const FAST_SYNC = ['--repl-diskless-sync-delay', 0];

/** Adds `admin`, a client for the test's own commands, which ends with the server. */
function administered(server) {
  const admin = connectRedis({ url: `redis://${HOST}:${server.port}` });
  const stop = () => {
    admin.disconnect();
    return server.stop();
  };
  return { ...server, admin, stop };
}

const stopAll = (servers) => Promise.all(servers.map((server) => server.stop()));
const isInSync = async ({ admin }) => /master_link_status:up/.test(await admin.info('replication'));

// Each of these answers `address`, for `connectRedis`, and `nodes`, the servers that hold data.

async function startSingle(options) {
  const node = administered(await startRedis(options));
  return { address: { url: node.url }, nodes: [node], stop: node.stop };
}

async function startClusterNode(args) {
  return onFreePort(async (busPort) => {
    const cluster = ['--cluster-enabled', 'yes', '--cluster-port', busPort, '--cluster-node-timeout', 3000];
    const node = administered(
      await startRedis({ port: await freePort(), args: [...cluster, ...FAST_SYNC, ...args] }),
    );
    return { ...node, busPort, id: await node.admin.cluster('MYID') };
  });
}

/** Masters with no replicas. `addNode()` joins one more that has no slots, or a replica of `master`. */
async function startCluster({ masters = 3, args = [] } = {}) {
  const nodes = await Promise.all(Array.from({ length: masters }, () => startClusterNode(args)));
  const meet = (node, others) =>
    Promise.all(others.map(({ port, busPort }) => node.admin.cluster('MEET', HOST, port, busPort)));
  const everyNode = async (check) => (await Promise.all(nodes.map(check))).every(Boolean);
  const agreed = async ({ admin }) => {
    const [info, known] = await Promise.all([admin.cluster('INFO'), admin.cluster('NODES')]);
    return info.includes('cluster_state:ok') && nodes.every(({ id }) => known.includes(id));
  };
  for (const [index, node] of nodes.entries()) {
    const [from, to] = [index, index + 1].map((part) => Math.floor((SLOTS * part) / nodes.length));
    await node.admin.cluster('SET-CONFIG-EPOCH', index + 1);
    await node.admin.cluster('ADDSLOTSRANGE', from, to - 1);
  }
  for (const [index, node] of nodes.entries()) await meet(node, nodes.slice(0, index));
  await until(() => everyNode(agreed));

  async function addNode(master) {
    const node = await startClusterNode(args);
    const others = [...nodes];
    nodes.push(node);
    await meet(node, others);
    await until(() => everyNode(agreed));
    if (!master) return node;
    await node.admin.cluster('REPLICATE', master.id);
    // A replica is listed only once it has had a write.
    await until(() => isInSync(node));
    await master.admin.publish('wake', '');
    await until(() => everyNode(async ({ admin }) => String(await admin.cluster('SLOTS')).includes(node.id)));
    return node;
  }
  const address = { cluster: nodes.map(({ host, port }) => ({ host, port })) };
  return { address, nodes, addNode, stop: () => stopAll(nodes) };
}

/** Each node's epoch, as one node knows them. */
async function epochsKnownTo({ admin }) {
  const rows = (await admin.cluster('NODES'))
    .trim()
    .split('\n')
    .map((line) => line.split(' '));
  return String(rows.map((fields) => `${fields[0]} ${fields[6]}`).sort());
}

/** A node that takes a slot before it has heard of the newest epoch can lose it again, and leave it to nobody. */
const epochsAgreed = (nodes) =>
  until(async () => new Set(await Promise.all(nodes.map(epochsKnownTo))).size === 1);

/** Moves a slot as `redis-cli --cluster reshard` does. `midway` runs while its keys are answered by ASK. */
async function moveSlot({ nodes }, slot, to, midway) {
  await epochsAgreed(nodes);
  const ranges = await to.admin.cluster('SLOTS');
  const [, , [, port]] = ranges.find(([first, last]) => first <= slot && slot <= last);
  const from = nodes.find((node) => node.port === port);
  if (from === to) return;
  await to.admin.cluster('SETSLOT', slot, 'IMPORTING', from.id);
  await from.admin.cluster('SETSLOT', slot, 'MIGRATING', to.id);
  const keys = await from.admin.cluster('GETKEYSINSLOT', slot, 10_000);
  if (keys.length > 0) await from.admin.migrate(HOST, to.port, '', 0, 10_000, 'KEYS', ...keys);
  await midway?.();
  for (const node of new Set([to, from, ...nodes])) await node.admin.cluster('SETSLOT', slot, 'NODE', to.id);
}

async function startSentinelNode(master) {
  const directory = scratchDirectory();
  const file = join(directory.path, 'sentinel.conf');
  return onFreePort(async (port) => {
    const watch = [
      `monitor $ ${HOST} ${master.port} 2`,
      'down-after-milliseconds $ 1500',
      'failover-timeout $ 3000',
    ];
    const lines = watch.map((line) => `sentinel ${line.replace('$', MASTER_NAME)}`);
    writeFileSync(file, [`port ${port}`, `bind ${HOST}`, ...lines].join('\n'));
    const { stop } = await launch('redis-sentinel', [file], { ready: /\+monitor/, cwd: directory.path });
    return administered({ host: HOST, port, stop: () => stop().finally(directory.remove) });
  });
}

/** A master, its replica and three Sentinels. `canFailOver()` waits until these all know one another. */
async function startSentinel() {
  const master = administered(await startRedis({ args: FAST_SYNC }));
  const replica = administered(await startRedis({ args: ['--replicaof', HOST, master.port] }));
  await until(() => isInSync(replica));
  const sentinels = await Promise.all([1, 2, 3].map(() => startSentinelNode(master)));
  const knowsAll = async ({ admin }) =>
    (await admin.sentinel('sentinels', MASTER_NAME)).length === 2 &&
    (await admin.sentinel('replicas', MASTER_NAME)).length === 1;
  return {
    address: { name: MASTER_NAME, sentinels: sentinels.map(({ host, port }) => ({ host, port })) },
    nodes: [master, replica],
    canFailOver: () => Promise.all(sentinels.map((sentinel) => until(() => knowsAll(sentinel)))),
    stop: () => stopAll([...sentinels, master, replica]),
  };
}

/** The node that serves a key's slot. */
async function masterOf({ nodes }, key) {
  const [slot, ranges] = await Promise.all([
    nodes[0].admin.cluster('KEYSLOT', key),
    nodes[0].admin.cluster('SLOTS'),
  ]);
  const [, , [, port]] = ranges.find(([first, last]) => first <= slot && slot <= last);
  return nodes.find((node) => node.port === port);
}

module.exports = { masterOf, moveSlot, startCluster, startSentinel, startSingle };
