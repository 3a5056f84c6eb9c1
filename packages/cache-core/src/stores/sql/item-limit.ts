import { type DatabaseClient, dialectOf } from '../../dependencies/sql/client.js';
import { selectRows } from '../../dependencies/sql/statement.js';
import type { StoreItem } from '../../storage/store.js';

/** What a row takes in a statement beside its value: its key, and SQL. */
const ROW_OVERHEAD = 400;
const STATEMENT_OVERHEAD = 2000;

/** Finds the size of the largest value. A statement past MySQL's packet size would cost the connection. */
export function itemLimit(client: DatabaseClient, maxItemSize: number): () => Promise<number> {
  let limit = dialectOf(client) === 'mysql' ? undefined : maxItemSize;

  async function ask(): Promise<number> {
    const statement = {
      sql: 'select @@max_allowed_packet',
      options: { rowsAsArray: true, nestTables: false },
    };
    const [row = {}] = await selectRows<object>(client, statement);
    // The drivers send each byte as two hex digits.
    return Math.min(maxItemSize, Math.floor(Number(Object.values(row)[0]) / 2) - STATEMENT_OVERHEAD);
  }

  return async () => (limit ??= await ask());
}

/** Splits items, of which none is past `limit`, into groups that one statement can carry. */
export function groupsWithin(limit: number, items: readonly StoreItem[]): StoreItem[][] {
  const groups: StoreItem[][] = [];
  let room = -1;
  for (const item of items) {
    const size = item.value.length + ROW_OVERHEAD;
    if (size > room) {
      groups.push([]);
      room = limit;
    }
    groups.at(-1)?.push(item);
    room -= size;
  }
  return groups;
}
