import type { Socket } from 'node:net';
import { describe, isObject } from '../../foundation/check.js';

/** A `Redis` or a `Cluster` of ioredis 5 or 6. It is described by its shape, so that either fits. */
export interface RedisClient {
  readonly status: string;
  readonly isCluster: boolean;
  callBuffer(command: string, ...args: never[]): unknown;
  sendCommand(command: never): unknown;
}

export type Argument = string | number | Buffer;

/** @internal */
export interface Command {
  readonly promise: Promise<unknown>;
  /** ioredis calls it each time that it writes the command to a socket. */
  toWritable(socket: Socket): string | Buffer;
}

/**
 * The parts of a client that the store uses.
 * @internal
 */
export interface Client {
  readonly status: string;
  readonly isCluster: boolean;
  readonly stream?: Socket;
  readonly options: {
    readonly keyPrefix?: string | Buffer;
    readonly scaleReads?: unknown;
    readonly sentinels?: unknown;
    readonly role?: string;
    readonly tls?: unknown;
    readonly enableTLSForSentinelMode?: boolean;
  };
  callBuffer(command: string, ...args: Argument[]): Promise<unknown>;
  sendCommand(command: Command): unknown;
  nodes(role: 'master'): Client[];
  duplicate(options: object): Client;
  connect(): Promise<void>;
  disconnect(): void;
  on(event: string, listener: (...args: never[]) => void): unknown;
}

const isIoredis = (value: unknown): boolean =>
  isObject(value) &&
  isObject(value.options) &&
  typeof value.status === 'string' &&
  ['callBuffer', 'sendCommand', 'duplicate'].every((call) => typeof value[call] === 'function');

function nameOf(value: unknown): string {
  // A URL may hold a password, so it is not repeated.
  if (typeof value === 'string') return 'a string. Pass new Redis(url)';
  if (typeof value === 'function') return 'a class or function. Pass an instance';
  if (isObject(value) && 'isOpen' in value)
    return 'what looks like a client of node-redis (the "redis" package)';
  return describe(value);
}

/** @internal */
export function checkedClient(value: unknown): Client {
  if (!isIoredis(value)) {
    throw new TypeError(
      `redisStore(): the client must be a Redis or Cluster of ioredis 5 or 6, but got ${nameOf(value)}`,
    );
  }
  const client = value as Client;
  if (client.options.sentinels && client.options.role === 'slave') {
    throw new TypeError(
      'redisStore(): the client has role "slave". A replica lags and takes no writes: use role "master"',
    );
  }
  return client;
}

/**
 * The connections to the servers that take writes, as far as the client knows them now.
 * @internal
 */
export const mastersOf = (client: Client): Client[] => (client.isCluster ? client.nodes('master') : [client]);
