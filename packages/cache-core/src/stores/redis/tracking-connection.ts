import { performance } from 'node:perf_hooks';
import type { Master, OwnConnection } from './client.js';

export interface TrackingEvents {
  /** Redis changed these keys, or with `null` all of them. */
  changed(keys: readonly Buffer[] | null): void;
  /** `confirmedUpTo` has moved on. */
  confirmed(): void;
  /** The connection is gone. `refusal` is the server's answer, if it would not report changes. */
  ended(refusal?: Error): void;
}

/**
 * A connection of our own, on which one Redis server reports each key that changes, by whatever cause
 * (client-side caching in broadcast mode). It never keeps the process alive.
 */
export class TrackingConnection {
  /** A moment, by `performance.now()`, up to which every change has been reported. */
  confirmedUpTo = -Infinity;
  private askedAt: number | undefined;
  private readonly closer = new AbortController();
  private own: OwnConnection | undefined;

  constructor(
    master: Master,
    prefixes: readonly string[],
    private readonly events: TrackingEvents,
  ) {
    this.ask(() => this.subscribe(master, prefixes));
  }

  /** How long the pending command has gone unanswered, in milliseconds. */
  get silence(): number {
    return this.askedAt === undefined ? 0 : performance.now() - this.askedAt;
  }

  /** Redis replies in order, so the reply proves that every earlier report has arrived. */
  ping(): void {
    const { own } = this;
    if (own && this.askedAt === undefined) this.ask(() => own.send({ name: 'ping', args: [] }));
  }

  close(): void {
    this.closer.abort();
  }

  private async subscribe(master: Master, prefixes: readonly string[]): Promise<void> {
    const { closer, events } = this;
    const own = await master.connect({
      name: 'x-cache-tier',
      closing: closer.signal,
      ended: () => events.ended(),
    });
    const id = String(await own.send({ name: 'client', args: ['ID'] }));
    const filters = prefixes.flatMap((prefix) => ['PREFIX', prefix]);
    await own.send({ name: 'client', args: ['TRACKING', 'ON', 'REDIRECT', id, 'BCAST', ...filters] });
    await own.subscribe('__redis__:invalidate', (keys) => events.changed(keys));
    this.own = own;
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
