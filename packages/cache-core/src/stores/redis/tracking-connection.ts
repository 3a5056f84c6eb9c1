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

const PING = { name: 'ping', args: [] };
/** What PTTL answers for a key that doesn't exist. */
const ABSENT = -2;

/**
 * Has one Redis server report the next change, by whatever cause, to each key that it is asked about
 * (client-side caching in its default mode). A connection that is subscribed can't ask about keys, so it
 * takes two of our own: `asking`, whose reports Redis redirects to `listening`. Neither keeps the process alive.
 */
export class TrackingConnection {
  /** A moment, by `performance.now()`, up to which every change has been reported. */
  confirmedUpTo = -Infinity;
  private askedAt: number | undefined;
  private readonly closer = new AbortController();
  private own: { readonly asking: OwnConnection; readonly listening: OwnConnection } | undefined;

  constructor(
    master: Master,
    private readonly events: TrackingEvents,
  ) {
    this.confirmBy(() => this.subscribe(master));
  }

  /** How long the pending ping has gone unanswered, in milliseconds. */
  get silence(): number {
    return this.askedAt === undefined ? 0 : performance.now() - this.askedAt;
  }

  /** Asks for a report of the key's next change, and answers whether the key exists. Any read would do that. */
  async track(key: string): Promise<boolean> {
    if (!this.own) throw new Error('not subscribed yet');
    return Number(await this.own.asking.send({ name: 'pttl', args: [key] })) !== ABSENT;
  }

  /**
   * Redis replies in order, so one reply proves that every earlier report has arrived. The other proves that
   * Redis was still tracking, which ends with the connection that asked.
   */
  ping(): void {
    const { own } = this;
    if (own && this.askedAt === undefined)
      this.confirmBy(() => Promise.all([own.listening.send(PING), own.asking.send(PING)]));
  }

  close(): void {
    this.closer.abort();
  }

  private async subscribe(master: Master): Promise<void> {
    const { closer, events } = this;
    const connect = (name: string): Promise<OwnConnection> =>
      master.connect({ name, closing: closer.signal, ended: () => events.ended() });
    const [listening, asking] = await Promise.all([connect('x-cache-tier'), connect('x-cache-tracking')]);
    const id = String(await listening.send({ name: 'client', args: ['ID'] }));
    await listening.subscribe('__redis__:invalidate', (keys) => events.changed(keys));
    await asking.send({ name: 'client', args: ['TRACKING', 'ON', 'REDIRECT', id] });
    this.own = { asking, listening };
  }

  private confirmBy(question: () => Promise<unknown>): void {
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
