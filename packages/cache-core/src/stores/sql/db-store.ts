import type { Knex } from 'knex';
import { aKnex, type DatabaseClient, dialectOf } from '../../dependencies/sql/client.js';
import { checkOptions, checkValue, type Rule, rule } from '../../foundation/check.js';
import type { Duration } from '../../foundation/duration.js';
import { aSize, bytesOf, type Size } from '../../foundation/size.js';
import { warnOfSurplus } from '../../foundation/surplus.js';
import type { StoreItem, StoreSwap } from '../../storage/store.js';
import { incrementBy } from '../counters.js';
import { LateWrites } from '../late-writes.js';
import { aPruneInterval, type PrunableStore, PruneTimer } from '../pruning.js';
import { groupsWithin, itemLimit } from './item-limit.js';
import { Rows } from './rows.js';
import { Table } from './table.js';

export interface DbStoreOptions {
  /** The table, which is created if it is missing. `schema.table` works too. Default: `'x_cache'`. */
  table?: string;
  /** The largest entry. On MySQL and MariaDB, half of `max_allowed_packet` limits it too. Default: 16 MB. */
  maxItemSize?: Size;
  /** How often expired rows are deleted, or `false` to leave that to `prune()`. Default: 60 seconds. */
  pruneEvery?: Duration | false;
}

// Calls queue for the app's own pool, and each write waits for the disk.
const TIMEOUT = 1000;

function aTableName(client: DatabaseClient): Rule {
  const sqlite = dialectOf(client) === 'sqlite';
  return rule(
    `a name of up to 63 letters, digits and underscores${sqlite ? '' : ', which may follow "schema."'}`,
    (value) => typeof value === 'string' && (sqlite ? /^\w{1,63}$/ : /^(\w{1,63}\.)?\w{1,63}$/).test(value),
  );
}

/**
 * A store in a table of PostgreSQL, MySQL, MariaDB or SQLite, for an app that runs no cache server.
 * The knex instance may be the app's own, with or without `queryCache()`. Closing leaves it open.
 *
 * @example
 * createCache({ store: dbStore(knex, { table: 'cache' }) });
 */
export function dbStore(knex: Knex, options: DbStoreOptions = {}): PrunableStore {
  warnOfSurplus('dbStore()', arguments, 2);
  checkValue('dbStore()', 'the first argument', knex, aKnex);
  const client = knex.client as DatabaseClient;
  checkOptions('dbStore()', options, {
    table: aTableName(client),
    maxItemSize: aSize,
    pruneEvery: aPruneInterval,
  });
  const { table: name = 'x_cache', maxItemSize = '16mb', pruneEvery = 60 } = options;
  const table = new Table(client, name);
  const rows = new Rows(table);
  const get = (keys: readonly string[]): Promise<(Buffer | undefined)[]> => rows.read(keys);
  const largest = itemLimit(client, bytesOf(maxItemSize));
  const timer = new PruneTimer(pruneEvery, () => rows.prune());
  const lateWrites = new LateWrites();

  async function set(items: readonly StoreItem[]): Promise<boolean[]> {
    timer.start();
    const assertNotAbandoned = lateWrites.begin();
    const limit = await largest();
    const fits = (item: StoreItem): boolean => item.value.length <= limit;
    const refused = items.filter((item) => !fits(item)).map(({ key }) => key);
    if (refused.length > 0) await rows.remove(refused);
    for (const group of groupsWithin(limit, items.filter(fits))) await rows.write(group, assertNotAbandoned);
    return items.map(fits);
  }

  async function swap(items: readonly StoreSwap[]): Promise<boolean[]> {
    timer.start();
    const limit = await largest();
    const swapped = new Set<string>();
    const additions: StoreItem[] = [];
    for (const { key, expected, value, ttl } of items) {
      if (value && value.length > limit) continue;
      if (value && !expected) additions.push({ key, value, ttl });
      else if (await swapOne({ key, expected, value, ttl })) swapped.add(key);
    }
    for (const group of groupsWithin(limit, additions)) {
      for (const key of await rows.add(group)) swapped.add(key);
    }
    return items.map(({ key }) => swapped.has(key));
  }

  async function swapOne({ key, expected, value, ttl }: StoreSwap): Promise<boolean> {
    if (!expected) return (await rows.read([key]))[0] === undefined;
    return value ? rows.replace({ key, value, ttl }, expected) : rows.removeIf(key, expected);
  }

  return {
    name: 'db',
    timeout: TIMEOUT,
    get,
    set,
    swap,
    delete: (keys) => rows.remove(keys),
    increment: incrementBy((key) => table.addOne(key), { get, swap }),
    clear: (prefix) => rows.clear(prefix),
    usage: async () => ({ items: await rows.count() }),
    prune: () => rows.prune(),
    abandonWrites: lateWrites.abandon,
    close: () => timer.stop(),
  };
}
