import type { Socket } from 'node:net';
import { isObject } from '../../foundation/check.js';
import { type Argument, type Client, type Command, type Master, withdrawnWrite } from './client.js';

interface IoredisCommand {
  readonly promise: Promise<unknown>;
  /** ioredis calls it each time that it writes the command to a socket. */
  toWritable(socket: Socket): string | Buffer;
}

/** The parts of a `Redis` or a `Cluster` that the adapter uses. */
interface Ioredis {
  readonly status: string;
  readonly isCluster: boolean;
  readonly stream?: Socket;
  /** For each hash slot, the addresses of its master and replicas. */
  readonly slots: readonly (readonly string[] | undefined)[];
  readonly options: {
    readonly host?: string;
    readonly port?: number;
    readonly keyPrefix?: string | Buffer;
    readonly scaleReads?: unknown;
    readonly sentinels?: unknown;
    readonly role?: string;
    readonly tls?: unknown;
    readonly enableTLSForSentinelMode?: boolean;
  };
  callBuffer(command: string, ...args: Argument[]): Promise<unknown>;
  sendCommand(command: IoredisCommand): unknown;
  nodes(role: 'master'): Ioredis[];
  duplicate(options: object): Ioredis;
  connect(): Promise<void>;
  disconnect(): void;
  on(event: string, listener: (...args: never[]) => void): unknown;
}

type CommandClass = new (name: string, args: readonly Argument[]) => IoredisCommand;

const PING = '*1\r\n$4\r\nping\r\n';

const OWN_OPTIONS = {
  protocol: 2,
  replyMapping: 'legacy',
  lazyConnect: true,
  retryStrategy: null,
  reconnectOnError: null,
  maintNotifications: 'disabled',
  enableReadyCheck: false,
  enableAutoPipelining: false,
  commandTimeout: undefined,
  socketTimeout: undefined,
  disconnectTimeout: 0,
};

export const isIoredis = (value: unknown): value is Ioredis =>
  isObject(value) &&
  isObject(value.options) &&
  typeof value.status === 'string' &&
  // Version 4 lacks it.
  typeof value.isCluster === 'boolean' &&
  ['callBuffer', 'sendCommand', 'duplicate'].every((call) => typeof value[call] === 'function');

/** The adapter for ioredis 5 and 6. */
export function fromIoredis(client: Ioredis): Client {
  const { isCluster, options } = client;
  if (options.sentinels && options.role === 'slave') {
    throw new TypeError(
      'redisStore(): the client has role "slave". A replica lags and takes no writes: use role "master"',
    );
  }
  const Command = commandClassOf(client);
  const nodes = (): Ioredis[] => (isCluster ? client.nodes('master') : [client]);
  return {
    topology: isCluster ? 'cluster' : options.sentinels ? 'sentinel' : 'single',
    prefix: String(options.keyPrefix ?? ''),
    readsReplicas: isCluster && options.scaleReads !== 'master',
    isReady: () => client.status === 'ready',
    send: (command) => send(client, Command, command),
    masters: () => nodes().map((node) => masterOf(node, Command)),
    addressOf: (slot) => client.slots[slot]?.[0],
    routes: () => (isCluster ? nodes() : [client.stream]),
    together(task) {
      const sockets = nodes().map((node) => node.stream);
      for (const socket of sockets) socket?.cork();
      try {
        return task();
      } finally {
        for (const socket of sockets) socket?.uncork();
      }
    },
  };
}

// Each ioredis takes only commands of its own class, and a Cluster has no property that names it.
function commandClassOf(client: Ioredis): CommandClass {
  const recorder = { options: {}, sendCommand: (command: IoredisCommand) => command };
  return client.callBuffer.call(recorder, 'ping').constructor as CommandClass;
}

function send(client: Ioredis, Command: CommandClass, { name, args, withdrawal }: Command): Promise<unknown> {
  const command = new Command(name, args);
  if (withdrawal) return sendOnce(client, command, withdrawal);
  client.sendCommand(command);
  return command.promise;
}

/**
 * When ioredis reconnects, it sends what was unanswered or queued. Such a write goes out as a PING
 * instead, and fails. A redirection in a cluster leaves the first socket open, and is followed as usual.
 */
async function sendOnce(client: Ioredis, command: IoredisCommand, withdrawal: AbortSignal): Promise<unknown> {
  const serialise = command.toWritable.bind(command);
  let sentOn: Socket | undefined;
  let withdrawn = false;
  const toWritable: typeof serialise = (socket) => {
    withdrawn ||= sentOn?.destroyed === true || withdrawal.aborted;
    sentOn = socket;
    return withdrawn ? PING : serialise(socket);
  };
  command.toWritable = toWritable;
  client.sendCommand(command);
  try {
    const reply = await command.promise;
    if (withdrawn) throw withdrawnWrite();
    return reply;
  } finally {
    // A command that met the client's own `commandTimeout` is still in its queue.
    withdrawn = true;
  }
}

// The address that the client is connected to. Asking the Sentinels again could give another.
function addressOf({ options, stream }: Ioredis): object {
  if (!options.sentinels) return {};
  const { _host: name, remoteAddress, remotePort } = stream as Socket & { _host?: string | null };
  const tls = options.enableTLSForSentinelMode ? options.tls : undefined;
  return { sentinels: null, host: name ?? remoteAddress, port: remotePort, tls };
}

function masterOf(node: Ioredis, Command: CommandClass): Master {
  return {
    address: `${node.options.host}:${node.options.port}`,
    send: (command) => send(node, Command, command),
    async connect({ name, closing, ended }) {
      closing.throwIfAborted();
      const own = node.duplicate({ ...OWN_OPTIONS, ...addressOf(node), connectionName: name });
      // An error that matters also ends the connection, or fails a command.
      own.on('error', () => undefined);
      own.on('end', ended);
      own.on('connect', () => own.stream?.unref());
      closing.addEventListener('abort', () => {
        own.disconnect();
        own.stream?.destroy();
      });
      await own.connect();
      return {
        send: (command) => send(own, Command, command),
        subscribe(channel, listener) {
          own.on('messageBuffer', (_: Buffer, keys: Buffer[] | null) => listener(keys));
          return own.callBuffer('subscribe', channel);
        },
      };
    },
  };
}
