import { NEVER } from '../../storage/records.js';
import type { StoreItem } from '../../storage/store.js';
import { isDuplicate } from './errors.js';
import type { Table } from './table.js';

interface Row {
  readonly cache_key: string | Buffer;
  /** libsql gives an `ArrayBuffer`. */
  readonly cache_value: Buffer | ArrayBuffer;
}

const DELETED_AT_ONCE = 1000;
const AFTER_PRINTABLE = '\x7f';

const placeholders = (count: number, each = '?'): string => Array<string>(count).fill(each).join(', ');

/** The statements of a store, each of them atomic. A row that has expired counts as absent. */
export class Rows {
  private readonly live: string;
  private readonly expired: string;
  private readonly expiry: string;

  constructor(private readonly table: Table) {
    const { now } = table.dialect;
    this.live = `expires_at > ${now}`;
    this.expired = `expires_at <= ${now}`;
    this.expiry = `coalesce(${now} + ?, ${NEVER})`;
  }

  async read(keys: readonly string[]): Promise<(Buffer | undefined)[]> {
    const [among, bindings] = this.among(keys);
    const sql = `select cache_key, cache_value from ${this.table.name} where ${among} and ${this.live}`;
    const rows = await this.table.select<Row>(sql, bindings);
    const values = new Map(rows.map((row) => [String(row.cache_key), row.cache_value]));
    return keys.map((key) => {
      const value = values.get(key);
      return value === undefined || Buffer.isBuffer(value) ? value : Buffer.from(value);
    });
  }

  async write(items: readonly StoreItem[], assertNotAbandoned: () => void): Promise<void> {
    const [insert, bindings] = this.insertOf(items);
    await this.table.change(`${insert} ${this.table.dialect.orReplace}`, bindings, assertNotAbandoned);
  }

  /** Writes the items whose keys are absent, and answers those keys. */
  async add(items: readonly StoreItem[]): Promise<string[]> {
    const { name, dialect } = this.table;
    const [insert, bindings] = this.insertOf(items);
    if (!dialect.returning) return this.addAllOrEach(items);
    const sql = `${insert} ${dialect.orReplace} where ${name}.${this.expired} returning cache_key`;
    return (await this.table.select<Row>(sql, bindings)).map((row) => String(row.cache_key));
  }

  async replace({ key, value, ttl }: StoreItem, expected: Buffer): Promise<boolean> {
    const [holding, bindings] = this.holding(key, expected);
    const sql = `update ${this.table.name} set cache_value = ?, expires_at = ${this.expiry} where ${holding}`;
    return (await this.table.change(sql, [value, ttl ?? null, ...bindings])) > 0;
  }

  async removeIf(key: string, expected: Buffer): Promise<boolean> {
    const [holding, bindings] = this.holding(key, expected);
    return (await this.table.change(`delete from ${this.table.name} where ${holding}`, bindings)) > 0;
  }

  async remove(keys: readonly string[]): Promise<void> {
    const [among, bindings] = this.among(keys);
    await this.table.change(`delete from ${this.table.name} where ${among}`, bindings);
  }

  clear(prefix: string): Promise<void> {
    const range = [prefix, prefix + AFTER_PRINTABLE].map(this.table.dialect.bindKey);
    return this.removeAll('cache_key >= ? and cache_key < ?', range);
  }

  prune(): Promise<void> {
    return this.removeAll(this.expired, []);
  }

  async count(): Promise<number> {
    const sql = `select count(*) as items from ${this.table.name} where ${this.live}`;
    const [row] = await this.table.select<{ items: unknown }>(sql);
    return Number(row?.items);
  }

  // Deletes in small batches, so that the app's own queries and its event loop are not held up.
  private async removeAll(condition: string, bindings: unknown[]): Promise<void> {
    const sql = this.table.dialect.deleteSome(this.table.name, condition, DELETED_AT_ONCE);
    while ((await this.table.change(sql, bindings)) === DELETED_AT_ONCE) await new Promise(setImmediate);
  }

  // MySQL only says how many rows it wrote. That is enough if they are all or none, or there is just one.
  private async addAllOrEach(items: readonly StoreItem[]): Promise<string[]> {
    const keys = items.map(({ key }) => key);
    if (await this.insertAll(items)) return keys;
    const [among, bindings] = this.among(keys);
    await this.table.change(`delete from ${this.table.name} where ${among} and ${this.expired}`, bindings);
    const added: string[] = [];
    for (const item of items) if (await this.insertAll([item])) added.push(item.key);
    return added;
  }

  private async insertAll(items: readonly StoreItem[]): Promise<boolean> {
    try {
      return (await this.table.change(...this.insertOf(items))) > 0;
    } catch (error) {
      if (isDuplicate(error)) return false;
      throw error;
    }
  }

  private insertOf(items: readonly StoreItem[]): [string, unknown[]] {
    // In the order of their keys, so that two batches don't each lock a row that the other needs.
    const sorted = items.toSorted((one, other) => (one.key < other.key ? -1 : 1));
    const rows = placeholders(items.length, `(?, ?, ${this.expiry})`);
    return [
      `insert into ${this.table.name} (cache_key, cache_value, expires_at) values ${rows}`,
      sorted.flatMap(({ key, value, ttl }) => [this.table.dialect.bindKey(key), value, ttl ?? null]),
    ];
  }

  private among(keys: readonly string[]): [string, unknown[]] {
    return [`cache_key in (${placeholders(keys.length)})`, keys.map(this.table.dialect.bindKey)];
  }

  private holding(key: string, expected: Buffer): [string, unknown[]] {
    const [holds, binding] = this.table.dialect.holds(expected);
    return [`cache_key = ? and ${this.live} and ${holds}`, [this.table.dialect.bindKey(key), binding]];
  }
}
