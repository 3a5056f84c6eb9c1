import { setImmediate } from 'node:timers';
import type { Expiring } from '../tiered/origin.js';
import type { Connection } from './connection.js';
import { READ } from './scripts.js';

/** Reads values with their expiry, counted from before the request so that it errs early. */
export function readExpiring(
  connection: Connection,
  keys: readonly string[],
): Promise<(Expiring | undefined)[]> {
  const askedAt = Date.now();
  return connection.bySlot(keys, async (some) => {
    const args = [READ, some.length, ...some.map((key) => connection.prefix + key)];
    const replies = await connection.send<[Buffer | number, number | string][]>('eval', args);
    return replies.map(([value, ttl]) =>
      Buffer.isBuffer(value)
        ? { value, expiresAt: Number(ttl) < 0 ? Infinity : askedAt + Number(ttl) }
        : undefined,
    );
  });
}

/** Reads values from the masters. A key of another type is absent, as MGET has it. */
export async function readValues(
  connection: Connection,
  keys: readonly string[],
): Promise<(Buffer | undefined)[]> {
  const { client, prefix } = connection;
  // Such a client would send MGET to a replica, which lags. A script always goes to the master.
  if (client.readsReplicas) {
    return (await readExpiring(connection, keys)).map((item) => item?.value);
  }
  const values = await connection.bySlot(prefix ? keys.map((key) => prefix + key) : keys, (some) =>
    connection.send<(Buffer | null)[]>('mget', some),
  );
  return values.map((value) => value ?? undefined);
}

const MOST_KEYS = 1000;

interface Batch<Answer> {
  readonly places: Map<string, number>;
  readonly answers: Promise<Answer[]>;
}

/**
 * Batches the reads of one event-loop iteration into one, with each key once. A caller joins only a
 * batch that has not been sent, so it never gets a value read before it asked.
 */
export class BatchedReads<Answer> {
  private open: Batch<Answer> | undefined;

  constructor(private readonly send: (keys: readonly string[]) => Promise<Answer[]>) {}

  read(keys: readonly string[]): Promise<Answer[]> {
    if (!this.open || this.open.places.size + keys.length > MOST_KEYS) this.open = this.begin();
    const { places, answers } = this.open;
    const mine = keys.map((key) => places.get(key) ?? places.set(key, places.size).size - 1);
    return answers.then((all) => mine.map((place) => all[place] as Answer));
  }

  private begin(): Batch<Answer> {
    const places = new Map<string, number>();
    const answers = new Promise((resolve) => setImmediate(resolve)).then(() => {
      if (this.open?.places === places) this.open = undefined;
      return this.send([...places.keys()]);
    });
    return { places, answers };
  }
}
