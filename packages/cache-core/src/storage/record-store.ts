import { LIMITS } from '../foundation/limits.js';
import { all, isPending, type MaybePromise, then } from '../foundation/maybe.js';
import { Decoder, encode } from './format.js';
import type { CallOptions, GuardedStore } from './guarded-store.js';
import { recordSize } from './heap-size.js';
import type { StoredRecord } from './records.js';
import type { HeapHints, Store, StoreItem, StoreSwap } from './store.js';

/** What a key holds. */
export type Slot = StoredRecord | undefined;

export interface Write {
  readonly key: string;
  readonly record: StoredRecord;
  readonly ttl: number | undefined;
}

export interface Swap {
  readonly key: string;
  /** A record as it was read or written through this record store. */
  readonly expected: Slot;
  readonly record: Slot;
  readonly ttl?: number | undefined;
}

const BATCH = 500;
const MOST_AT_ONCE = LIMITS.tagsPerEntry + BATCH;
const LATEST = { latest: true };

/** Reads and writes records in a store of bytes, in batches. Any call may fail with a `StoreError`. */
export class RecordStore {
  /** Whether records are kept as they are, with their `live` part. */
  readonly onHeap: boolean;
  /** Whether every read is a round trip, which takes no longer for a few more keys. */
  readonly isOneRemoteServer: boolean;
  private readonly decoder = new Decoder();

  constructor(readonly guard: GuardedStore) {
    const { heap, pipelined = false, slotOf, revision } = guard.store;
    this.onHeap = heap !== undefined;
    this.isOneRemoteServer = pipelined && !slotOf && !revision;
  }

  /** Changes whenever the store's content does. It is unset unless the store can now answer from this process's memory. */
  get revision(): number | undefined {
    return this.guard.closed ? undefined : this.guard.store.revision?.();
  }

  /** May return a local tier's copy, which can lag behind the shared store. */
  read(keys: readonly string[]): MaybePromise<Slot[]> {
    return this.toRecords(
      keys,
      this.inBatches(keys, (store, batch) => store.get(batch)),
    );
  }

  /** Like `read`, for tag records: on a pipelined store, all the tags of one entry take one round trip. */
  readTags(keys: readonly string[]): MaybePromise<Slot[]> {
    if (keys.length <= BATCH || keys.length > MOST_AT_ONCE || !this.guard.store.pipelined)
      return this.read(keys);
    const batches = Array.from({ length: Math.ceil(keys.length / BATCH) }, (_, index) =>
      keys.slice(index * BATCH, (index + 1) * BATCH),
    );
    const replies = this.guard.call((store) => all(batches.map((batch) => store.get(batch))));
    return this.toRecords(
      keys,
      then(replies, (values) => values.flat()),
    );
  }

  /** Like `read`, but never from a copy that could lag. */
  readLatest(keys: readonly string[], options?: CallOptions): MaybePromise<Slot[]> {
    return this.toRecords(
      keys,
      this.inBatches(keys, (store, batch) => store.get(batch, LATEST), options),
    );
  }

  write(writes: readonly Write[], options?: CallOptions): MaybePromise<boolean[]> {
    const items = writes.map((write) => this.toItem({ expected: undefined, ...write }) as StoreItem);
    return this.inBatches(items, (store, batch) => store.set(batch), options);
  }

  swap(swaps: readonly Swap[], options?: CallOptions): MaybePromise<boolean[]> {
    const items = swaps.map((swap) => this.toItem(swap));
    return this.inBatches(items, (store, batch) => store.swap(batch), options);
  }

  swapOne(swap: Swap, options?: CallOptions): MaybePromise<boolean> {
    return then(this.swap([swap], options), ([swapped]) => swapped === true);
  }

  delete(keys: readonly string[], options?: CallOptions): MaybePromise<unknown> {
    return this.inBatches(keys, (store, batch) => then(store.delete(batch), () => []), options);
  }

  private inBatches<Item, Reply>(
    items: readonly Item[],
    send: (store: Store, batch: readonly Item[]) => MaybePromise<Reply[]>,
    options?: CallOptions,
  ): MaybePromise<Reply[]> {
    if (items.length === 0) return [];
    if (items.length <= BATCH) return this.guard.call((store) => send(store, items), options);
    // One after another, so that each batch has the whole time-out.
    let replies: MaybePromise<Reply[]> = [];
    for (let from = 0; from < items.length; from += BATCH) {
      replies = then(replies, (earlier: Reply[]) =>
        then(this.inBatches(items.slice(from, from + BATCH), send, options), (more) => {
          earlier.push(...more);
          return earlier;
        }),
      );
    }
    return replies;
  }

  private toRecords(
    keys: readonly string[],
    reply: MaybePromise<(Buffer | undefined)[]>,
  ): MaybePromise<Slot[]> {
    if (this.onHeap) return reply as MaybePromise<Slot[]>;
    if (isPending(reply)) {
      return reply.then((values) =>
        keys.map((key, index) => (values[index] ? this.decoder.ofReply(key, values[index]) : undefined)),
      );
    }
    return keys.map((key, index) => (reply[index] ? this.decoder.ofCopy(key, reply[index]) : undefined));
  }

  private toItem({ key, expected, record, ttl }: Swap): StoreSwap & HeapHints {
    const keep = record?.kind === 'state';
    if (!this.onHeap) {
      return {
        key,
        ttl,
        keep,
        expected: expected?.bytes,
        value: record && (record.bytes ??= encode(key, record)),
      };
    }
    const [before, value] = [expected, record] as unknown as (Buffer | undefined)[];
    const size = record && recordSize(record);
    return { key, ttl, keep, expected: before, value, size, bookkeeping: record?.kind !== 'entry' };
  }
}
