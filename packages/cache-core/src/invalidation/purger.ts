import { timeoutOf } from '../foundation/duration.js';
import type { Events } from '../foundation/events.js';
import type { Keyspace } from '../storage/keyspace.js';
import type { Removal } from './backlog.js';
import { type Cdn, checkCdn } from './cdn.js';
import { PurgeQueue } from './purge-queue.js';
import { keysToPurge, surrogateKey } from './surrogate-keys.js';

const DEFAULT_TIMEOUT = 2000;
const DEFAULT_REPEAT_AFTER = 1000;

/** Waits for every server, even once one has failed. */
async function onEvery(work: readonly Promise<void>[]): Promise<void> {
  for (const result of await Promise.allSettled(work)) if (result.status === 'rejected') throw result.reason;
}

/** Repeats a cache's invalidations at all the servers of its CDN. */
export class Purger {
  /** In milliseconds. A response that reaches the CDN within this time of its validation is never left stale. */
  readonly repeatAfter: number;
  /** Stands in the stamps of an entry that read `req.ip`, and so passes outward as tags do. */
  readonly addressTag: string;
  private readonly queues: readonly PurgeQueue[];

  constructor(
    readonly adapter: Cdn,
    keys: Keyspace,
    private readonly events: Events,
  ) {
    checkCdn(adapter);
    this.repeatAfter = timeoutOf(adapter.repeatAfter ?? DEFAULT_REPEAT_AFTER);
    this.addressTag = keys.ownTag('input', 'req.ip');
    const settings = {
      name: adapter.name,
      maxKeysPerPurge: adapter.maxKeysPerPurge,
      timeout: timeoutOf(adapter.timeout ?? DEFAULT_TIMEOUT),
      repeatAfter: this.repeatAfter,
      everything: surrogateKey(keys.root),
      events,
    };
    this.queues = [adapter.purge].flat().map((purge) => new PurgeQueue(purge.bind(adapter), settings));
  }

  /** Whether no server takes purges at present. */
  get isDown(): boolean {
    return this.queues.every(({ failure }) => failure);
  }

  /** Call it after the store's invalidation, or the CDN could fetch the old page again. Rejects with a `PurgeError`. */
  purge(removal: Removal, { repeat = true } = {}): Promise<void> {
    const keys = keysToPurge(removal);
    return onEvery(this.queues.map((queue) => queue.add(keys, repeat)));
  }

  /** Like `purge`, for a caller that has no way to fail. The failure is still reported, and the purge retried. */
  tryPurge(removal: Removal, options?: { repeat: boolean }): Promise<void> {
    return this.purge(removal, options).catch(() => undefined);
  }

  /** Resolves once every purge so far has been sent twice. */
  finish(): Promise<void> {
    return onEvery(this.queues.map((queue) => queue.finish()));
  }

  async close(): Promise<void> {
    const message = `The cache was closed with purges outstanding, so ${this.adapter.name} may hold old pages. Flush the cache once it answers`;
    await this.finish().catch(() => this.events.error(new Error(message)));
    for (const queue of this.queues) queue.stop();
  }
}
