import type { Socket } from 'node:net';
import { performance } from 'node:perf_hooks';
import type { Client } from './client.js';

export interface TrackingEvents {
  /** Redis changed these keys, or with `null` all of them. */
  changed(keys: readonly Buffer[] | null): void;
  /** `confirmedUpTo` has moved on. */
  confirmed(): void;
  /** The connection is gone. `refusal` is the server's answer, if it would not report changes. */
  ended(refusal?: Error): void;
}

const OWN_OPTIONS = {
  connectionName: 'x-cache-tier',
  // In RESP3 the reports are pushes of a kind that ioredis drops.
  protocol: 2,
  lazyConnect: true,
  // Reports are lost while it is disconnected, so it must not reconnect unnoticed.
  retryStrategy: null,
  maintNotifications: 'disabled',
  enableReadyCheck: false,
  enableAutoPipelining: false,
  commandTimeout: undefined,
  socketTimeout: undefined,
  disconnectTimeout: 0,
};

// The address that the client is connected to. Asking the Sentinels again could give another.
function addressOf({ options, stream }: Client): object {
  if (!options.sentinels) return {};
  const { _host: name, remoteAddress, remotePort } = stream as Socket & { _host?: string | null };
  const tls = options.enableTLSForSentinelMode ? options.tls : undefined;
  return { sentinels: null, host: name ?? remoteAddress, port: remotePort, tls };
}

/**
 * A connection of our own, on which one Redis server reports each key that changes, by whatever cause
 * (client-side caching in broadcast mode). It never keeps the process alive.
 */
export class TrackingConnection {
  /** A moment, by `performance.now()`, up to which every change has been reported. */
  confirmedUpTo = -Infinity;
  private askedAt: number | undefined;
  private readonly own: Client;

  constructor(
    node: Client,
    prefixes: readonly string[],
    private readonly events: TrackingEvents,
  ) {
    const own = (this.own = node.duplicate({ ...OWN_OPTIONS, ...addressOf(node) }));
    // An error that matters also ends the connection, or fails a command.
    own.on('error', () => undefined);
    own.on('end', () => events.ended());
    own.on('connect', () => own.stream?.unref());
    own.on('messageBuffer', (_: Buffer, keys: Buffer[] | null) => events.changed(keys));
    this.ask(() => this.subscribe(prefixes));
  }

  /** How long the pending command has gone unanswered, in milliseconds. */
  get silence(): number {
    return this.askedAt === undefined ? 0 : performance.now() - this.askedAt;
  }

  /** Redis replies in order, so the reply proves that every earlier report has arrived. */
  ping(): void {
    if (this.askedAt === undefined) this.ask(() => this.own.callBuffer('ping'));
  }

  close(): void {
    this.own.disconnect();
    // A graceful close would wait for a server that may be unresponsive.
    this.own.stream?.destroy();
  }

  private async subscribe(prefixes: readonly string[]): Promise<void> {
    const { own } = this;
    await own.connect();
    const id = String(await own.callBuffer('client', 'ID'));
    const filters = prefixes.flatMap((prefix) => ['PREFIX', prefix]);
    await own.callBuffer('client', 'TRACKING', 'ON', 'REDIRECT', id, 'BCAST', ...filters);
    await own.callBuffer('subscribe', '__redis__:invalidate');
  }

  private ask(question: () => Promise<unknown>): void {
    const askedAt = (this.askedAt = performance.now());
    question().then(
      () => {
        this.askedAt = undefined;
        this.confirmedUpTo = askedAt;
        this.events.confirmed();
      },
      (error: Error) => this.events.ended(/^(ERR|NOPERM) /.test(error.message) ? error : undefined),
    );
  }
}
