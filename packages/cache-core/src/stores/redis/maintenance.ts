import type { StoreUsage } from '../../storage/store.js';
import type { Master } from './client.js';
import type { Connection } from './connection.js';

const SCAN_STEP = 1000;

async function onEachMaster<T>(connection: Connection, task: (node: Master) => Promise<T>): Promise<T[]> {
  const { client } = connection;
  // Until a cluster has answered once, it knows only the nodes that it was given.
  if (client.topology === 'cluster' && !client.isReady()) await connection.send('ping', []);
  return Promise.all(client.masters().map(task));
}

/** Removes the keys that start with `prefix` in small steps, so that Redis keeps answering others. */
export async function clear(connection: Connection, prefix: string): Promise<void> {
  const pattern = `${(connection.prefix + prefix).replace(/[\\*?[\]]/g, '\\$&')}*`;
  await onEachMaster(connection, async (node) => {
    let cursor = '0';
    do {
      const step = [cursor, 'MATCH', pattern, 'COUNT', SCAN_STEP];
      const [next, keys] = await connection.send<[Buffer, Buffer[]]>('scan', step, node);
      if (keys.length > 0) await connection.unlink(keys);
      cursor = next.toString();
    } while (cursor !== '0');
  });
}

/** What the whole database holds: counting one prefix alone would take a scan. */
export async function usage(connection: Connection): Promise<StoreUsage> {
  const nodes = await onEachMaster(connection, async (node) => {
    const [items, info] = await Promise.all([
      connection.send('dbsize', [], node),
      connection.send<Buffer>('info', ['memory'], node),
    ]);
    const field = (name: string): number =>
      Number(new RegExp(`^${name}:(\\d+)`, 'm').exec(info.toString())?.[1] ?? 0);
    return { items: Number(items), bytes: field('used_memory'), maxBytes: field('maxmemory') };
  });
  const total = (name: keyof StoreUsage): number => nodes.reduce((sum, node) => sum + node[name], 0);
  const bounded = nodes.every((node) => node.maxBytes > 0);
  return { items: total('items'), bytes: total('bytes'), ...(bounded && { maxBytes: total('maxBytes') }) };
}
