import { setImmediate } from 'node:timers';
import type { MaybePromise } from '../../foundation/maybe.js';
import type { Expiring } from '../tiered/origin.js';
import { type Answers, type Connection, joined } from './connection.js';
import { READ } from './scripts.js';

/**
 * Reads values with their expiry, counted from before the request so that it errs early. The keys have their
 * prefix. A value that `mayKeep` doesn't allow is given as expired.
 */
export function readExpiring(
  connection: Connection,
  keys: readonly string[],
  mayKeep: (key: string) => boolean,
): Answers<Expiring | undefined> {
  const askedAt = Date.now();
  const endOf = (ttl: number): number => (ttl < 0 ? Infinity : askedAt + ttl);
  return connection.bySlot(keys, String, async (some) => {
    const replies = await connection.send<[Buffer | number, number | string][]>('eval', [
      READ,
      some.length,
      ...some,
    ]);
    return replies.map(([value, ttl], at) =>
      Buffer.isBuffer(value)
        ? { value, expiresAt: mayKeep(some[at] as string) ? endOf(Number(ttl)) : 0 }
        : undefined,
    );
  });
}

/** Reads values from the masters. A key of another type is absent, as MGET has it. */
export function readValues(connection: Connection, keys: readonly string[]): Answers<Buffer | undefined> {
  const { client, prefix } = connection;
  const prefixed = prefix ? keys.map((key) => prefix + key) : keys;
  // Such a client would send MGET to a replica, which lags. A script always goes to the master.
  if (client.readsReplicas) {
    return readExpiring(connection, prefixed, () => false).map(async (items) =>
      (await items).map((item) => item?.value),
    );
  }
  return connection.bySlot(prefixed, String, (some) =>
    connection
      .send<(Buffer | null)[]>('mget', some)
      .then((values) => values.map((value) => value ?? undefined)),
  );
}

const MOST_KEYS = 1000;

interface Batch<Answer> {
  readonly places: Map<string, number>;
  /** In a Cluster each key has its own answer, so that a master which is down fails only those who need it. */
  readonly answers: Promise<{ all: Answer[] } | { each: Answers<Answer> }>;
}

/**
 * Batches the reads of one event-loop iteration into one, with each key once. A caller joins only a
 * batch that has not been sent, so it never gets a value read before it asked.
 */
export class BatchedReads<Answer> {
  private open: Batch<Answer> | undefined;

  constructor(private readonly send: (keys: readonly string[]) => MaybePromise<Answers<Answer>>) {}

  read(keys: readonly string[]): Promise<Answer[]> {
    if (!this.open || this.open.places.size + keys.length > MOST_KEYS) this.open = this.begin();
    const { places, answers } = this.open;
    const mine = keys.map((key) => places.get(key) ?? places.set(key, places.size).size - 1);
    return answers.then((got) =>
      'all' in got
        ? mine.map((place) => got.all[place] as Answer)
        : joined(mine.map((place) => got.each[place] as Promise<Answer[]>)),
    );
  }

  private begin(): Batch<Answer> {
    const places = new Map<string, number>();
    const answers = new Promise((resolve) => setImmediate(resolve)).then(async () => {
      if (this.open?.places === places) this.open = undefined;
      const sending = this.send([...places.keys()]);
      const each = Array.isArray(sending) ? sending : await sending;
      return each.length === 1 ? { all: await (each[0] as Promise<Answer[]>) } : { each };
    });
    return { places, answers };
  }
}
