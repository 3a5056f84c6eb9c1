import { performance } from 'node:perf_hooks';
import { isObject } from '../../foundation/check.js';
import { type MaybePromise, then } from '../../foundation/maybe.js';
import { type Client, type Command, type Master, withdrawnWrite } from './client.js';

type Words = (string | Buffer)[];
type Send = (words: Words, options: object) => Promise<unknown>;

interface Base {
  readonly isOpen: boolean;
  /** The `keyPrefix` option, from version 6 on. Only a single server's client shows its options. */
  readonly _keyPrefix?: string | Buffer;
}

/** What `createClient()` gives. A cluster and a Sentinel set have one for each server. */
interface Single extends Base {
  readonly isReady: boolean;
  readonly options?: { readonly legacyMode?: boolean; readonly socket?: object };
  /** In the legacy mode of version 4, the calls that return promises. */
  readonly v4: { sendCommand: Send };
  sendCommand: Send;
  subscribe(channel: string, listener: (keys: Buffer[] | null) => void, buffers: true): Promise<unknown>;
  duplicate(options: object): Single;
  connect(): Promise<unknown>;
  disconnect(): Promise<unknown>;
  unref(): void;
  on(event: 'error', listener: () => void): unknown;
  once(event: 'ready', listener: () => void): unknown;
}

interface ClusterNode {
  readonly address: string;
  readonly client?: Partial<Single>;
}

interface Cluster extends Base {
  readonly masters: readonly ClusterNode[];
  readonly slots: readonly ({ readonly master: ClusterNode } | undefined)[];
  nodeClient(node: object): MaybePromise<Single>;
  sendCommand(key: unknown, isReadOnly: false, ...rest: Parameters<Send>): Promise<unknown>;
}

interface Sentinel extends Base {
  readonly isReady: boolean;
  getMasterNode(): unknown;
  _execute(isReadOnly: false, task: (master: Single) => Single): Promise<Single>;
}

/** Asks for Buffers, in the words of version 4 and of later ones. `$` and `=` are RESP's types of text. */
const OPTIONS = {
  returnBuffers: true,
  typeMapping: { ['$'.charCodeAt(0)]: Buffer, ['='.charCodeAt(0)]: Buffer },
  asap: false,
};

const OWN_OPTIONS = {
  RESP: 2,
  legacyMode: false,
  clientSideCache: undefined,
  emitInvalidate: false,
  maintNotifications: 'disabled',
  commandOptions: undefined,
  disableOfflineQueue: false,
  pingInterval: 0,
};

const REDISCOVER_EVERY = 1000;

/** A pool is not one of them: its commands overtake each other. */
export const isNodeRedis = (value: unknown): value is Single | Cluster | Sentinel =>
  isObject(value) &&
  typeof value.isOpen === 'boolean' &&
  typeof value.sendCommand === 'function' &&
  ('nodeClient' in value || 'getMasterNode' in value || ('isReady' in value && 'unref' in value));

/** The adapter for node-redis 4, 5 and 6. */
export function fromNodeRedis(client: Single | Cluster | Sentinel): Client {
  const prefix = String(client._keyPrefix ?? '');
  if ('nodeClient' in client) return { prefix, ...fromCluster(client) };
  if ('getMasterNode' in client) return { prefix, ...fromSentinel(client) };
  const master = masterOf(() => client);
  return {
    prefix,
    topology: 'single',
    isReady: () => client.isReady,
    send: (command) => master.send(command),
    masters: () => [master],
    routes: () => [routeOf(client)],
  };
}

/**
 * The Sentinel client repeats a command whose answer was lost, and lets commands overtake each other
 * while they wait for a lease. So commands go straight to its connection to the master.
 */
function fromSentinel(sentinel: Sentinel): Omit<Client, 'prefix'> {
  let known: Single | undefined;
  let asking: Promise<Single> | undefined;
  const ask = async (): Promise<Single> => {
    // Asked before it is ready, it would loop without ever yielding.
    if (!sentinel.isReady) throw new Error('the Sentinel client is not connected');
    return (known = await sentinel._execute(false, (master) => master));
  };
  const master = masterOf(() =>
    !asking && known?.isReady ? known : (asking ??= ask().finally(() => (asking = undefined))),
  );
  return {
    topology: 'sentinel',
    isReady: () => known?.isReady ?? false,
    send: (command) => master.send(command),
    masters: () => [master],
    routes: () => [known && routeOf(known)],
  };
}

function fromCluster(cluster: Cluster): Omit<Client, 'prefix'> {
  let checkedAt = -Infinity;
  // The client learns of a failover only from a redirection, which a dead master never sends.
  // A read that goes to any node gets one.
  const rediscoverIfDown = (key: string | Buffer): void => {
    if (performance.now() < checkedAt + REDISCOVER_EVERY) return;
    checkedAt = performance.now();
    if (cluster.masters.some(({ client }) => client?.isReady === false))
      cluster.sendCommand(undefined, false, ['pttl', key], {}).catch(() => undefined);
  };
  const isReady = (): boolean => cluster.isOpen && cluster.masters.length > 0;
  // A master is listed once for each range of slots that it has.
  const masters = (): ClusterNode[] => [...new Set(cluster.masters)];
  // From version 6 on a cluster copies the words, so a write is withdrawn by its signal.
  const copiesWords = '_executeWithPolicies' in cluster;
  return {
    topology: 'cluster',
    isReady,
    send: (command) =>
      send(command, (words, options) => {
        if (!isReady()) throw new Error('the Cluster client is not connected');
        const key = words[command.name === 'eval' ? 3 : 1];
        if (key) rediscoverIfDown(key);
        const abortSignal = copiesWords ? command.withdrawal : undefined;
        return cluster.sendCommand(key, false, words, { ...options, abortSignal });
      }),
    masters: () =>
      masters().map((node) => ({ ...masterOf(() => cluster.nodeClient(node)), address: node.address })),
    addressOf: (slot) => cluster.slots[slot]?.master.address,
    routes: masters,
  };
}

/**
 * node-redis never repeats a command, but queues it while it is disconnected. A write that is withdrawn
 * there goes out as a PING. (Its own way to abort corrupts the queue in some versions.)
 */
async function send({ name, args, withdrawal }: Command, transmit: Send): Promise<unknown> {
  const words = [name, ...args.map((arg) => (typeof arg === 'number' ? String(arg) : arg))];
  if (!withdrawal) return transmit(words, OPTIONS);
  if (withdrawal.aborted) throw withdrawnWrite();
  const withdraw = (): unknown => words.splice(0, Infinity, 'ping');
  withdrawal.addEventListener('abort', withdraw);
  try {
    const reply = await transmit(words, OPTIONS);
    if (String(reply) === 'PONG') throw withdrawnWrite();
    return reply;
  } finally {
    withdrawal.removeEventListener('abort', withdraw);
  }
}

const sendTo = (client: Single, command: Command): Promise<unknown> =>
  send(command, (words, options) =>
    (client.options?.legacyMode ? client.v4 : client).sendCommand(words, options),
  );

const routes = new WeakMap<Single, object>();

/** Stands for the client's present socket, which it doesn't show. */
function routeOf(client: Single): object | undefined {
  if (!routes.has(client)) {
    routes.set(client, {});
    client.once('ready', () => routes.delete(client));
  }
  return routes.get(client);
}

function masterOf(clientNow: () => MaybePromise<Single>): Master {
  return {
    send: async (command) => then(clientNow(), (client) => sendTo(client, command)),
    async connect({ name, closing, ended }) {
      const client = await clientNow();
      closing.throwIfAborted();
      // The signal also reaches a socket that is still connecting, which `disconnect` would miss.
      const socket = { socketTimeout: undefined, reconnectStrategy: false, signal: closing };
      const own = client.duplicate({
        ...OWN_OPTIONS,
        name,
        socket: { ...client.options?.socket, ...socket },
      });
      own.on('error', ended);
      own.unref();
      closing.addEventListener('abort', () => void (own.isOpen && own.disconnect().catch(() => undefined)));
      await own.connect();
      return {
        send: (command) => sendTo(own, command),
        subscribe: (channel, listener) => own.subscribe(channel, listener, true),
      };
    },
  };
}
