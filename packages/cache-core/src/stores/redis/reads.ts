import type { Expiring } from '../tiered/origin.js';
import type { Connection } from './connection.js';
import { READ } from './scripts.js';

/** Reads values with their expiry, which is reckoned from before the question so as never to be late. */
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
  if (client.isCluster && client.options.scaleReads !== 'master') {
    return (await readExpiring(connection, keys)).map((item) => item?.value);
  }
  const values = await connection.bySlot(prefix ? keys.map((key) => prefix + key) : keys, (some) =>
    connection.send<(Buffer | null)[]>('mget', some),
  );
  return values.map((value) => value ?? undefined);
}
