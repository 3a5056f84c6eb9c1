import type { Socket } from 'node:net';
import { performance } from 'node:perf_hooks';
import type { Client } from './client.js';

export interface ListenerEvents {
  /** Redis changed these keys, or with `null` all of them. */
  changed(keys: readonly Buffer[] | null): void;
  /** `heardUpTo` has moved on. */
  heard(): void;
  /** The connection is gone. `refusal` is the server's answer, if it would not report changes. */
  ended(refusal?: Error): void;
}

const OWN_OPTIONS = {
  connectionName: 'x-cache-tier',
  // In RESP3 the reports are pushes of a kind that ioredis drops.
  protocol: 2,
  lazyConnect: true,
  // Reports are missed while it is away, so it must not come back unnoticed.
  retryStrategy: null,
  maintNotifications: 'disabled',
  enableReadyCheck: false,
  enableAutoPipelining: false,
  commandTimeout: undefined,
  socketTimeout: undefined,
  disconnectTimeout: 0,
};

// The very server that the client is on. Asking the Sentinels again could give another.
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
export class Listener {
  /** A moment, by `performance.now()`, up to which every change has been reported. */
  heardUpTo = -Infinity;
  private askedAt: number | undefined;
  private readonly own: Client;

  constructor(
    node: Client,
    prefixes: readonly string[],
    private readonly events: ListenerEvents,
  ) {
    const own = (this.own = node.duplicate({ ...OWN_OPTIONS, ...addressOf(node) }));
    // An error that matters also ends the connection, or fails a command.
    own.on('error', () => undefined);
    own.on('end', () => events.ended());
    own.on('connect', () => own.stream?.unref());
    own.on('messageBuffer', (_: Buffer, keys: Buffer[] | null) => events.changed(keys));
    this.ask(() => this.subscribe(prefixes));
  }

  /** How long the server has owed an answer, in milliseconds. */
  get silence(): number {
    return this.askedAt === undefined ? 0 : performance.now() - this.askedAt;
  }

  /** The answer comes behind all earlier reports, and so proves that none is missing. */
  ping(): void {
    if (this.askedAt === undefined) this.ask(() => this.own.callBuffer('ping'));
  }

  close(): void {
    this.own.disconnect();
    // A polite end would wait for a server that may be silent.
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
        this.heardUpTo = askedAt;
        this.events.heard();
      },
      (error: Error) => this.events.ended(/^(ERR|NOPERM) /.test(error.message) ? error : undefined),
    );
  }
}
