import { warnOfSurplus } from '@x/cache-core/internal';
import type { CachedRows } from './cached-rows.js';
import { byName, checkName, type Fold, nameList } from './names.js';
import { type Json, type Row, rowOf, rowsOf, valueOf } from './rows.js';
import type { Table } from './table.js';

function unknownNames(owner: string, names: readonly string[]): Error {
  const message = `${owner}: unknown parameter ${names.map((name) => `"${name}"`).join(', ')}`;
  return Object.assign(new Error(message), { code: 'unknown-parameter' });
}

/** `Params`, without the types that `defaults` gives it. */
export class StoredParams {
  readonly #table: Table;
  readonly #rows: CachedRows;
  readonly #defaults: ReadonlyMap<string, Row>;
  readonly #fold: Fold;

  constructor(table: Table, rows: CachedRows, defaults: ReadonlyMap<string, Row>, fold: Fold) {
    this.#table = table;
    this.#rows = rows;
    this.#defaults = defaults;
    this.#fold = fold;
  }

  async get(name: string, ...fallback: unknown[]): Promise<unknown> {
    const row = await this.#find('params.get()', name);
    if (row) return valueOf(row);
    if (fallback.length > 0) return fallback[0];
    throw unknownNames('params.get()', [name]);
  }

  async has(name: string): Promise<boolean> {
    warnOfSurplus('params.has()', arguments, 1);
    return (await this.#find('params.has()', name)) !== undefined;
  }

  async set(name: string, value: unknown): Promise<void> {
    warnOfSurplus('params.set()', arguments, 2);
    const row = rowOf('params.set()', name, value);
    await this.#write(new Map([[this.#fold(name), row]]));
  }

  async import(values: unknown): Promise<void> {
    warnOfSurplus('params.import()', arguments, 1);
    await this.#write(rowsOf('params.import()', values, this.#fold));
  }

  async load(...given: unknown[]): Promise<Record<string, Json>> {
    if (given.length === 0)
      return Object.fromEntries((await this.list()).map(({ name, value }) => [name, value]));
    const names = this.#names('params.load()', given);
    const rows = await this.#rows.reload([...new Set(names.map(this.#fold))]);
    const rowFor = (name: string): Row | undefined =>
      rows.get(this.#fold(name)) ?? this.#defaults.get(this.#fold(name));
    const missing = names.filter((name) => !rowFor(name));
    if (missing.length > 0) throw unknownNames('params.load()', missing);
    return Object.fromEntries(names.map((name) => [name, valueOf(rowFor(name) as Row)]));
  }

  async list(): Promise<{ name: string; value: Json; stored: boolean }[]> {
    const stored = await this.#rows.reload(undefined, [...this.#defaults.keys()]);
    const entries = [...new Map([...this.#defaults, ...stored])].map(([key, row]) => ({
      // Use the name as `defaults` spells it, which is what the app's code and types expect.
      name: (this.#defaults.get(key) ?? row).name,
      value: valueOf(row),
      stored: stored.has(key),
    }));
    return entries.sort(byName);
  }

  async purge(...given: unknown[]): Promise<number> {
    const keys = given.length === 0 ? undefined : this.#names('params.purge()', given).map(this.#fold);
    return keys?.length === 0 ? 0 : this.#rows.changing(keys, () => this.#table.remove(keys));
  }

  /** For the `x-cache` command, which compares a new value's type with its default's. */
  defaultOf(name: string): Json | undefined {
    const row = this.#defaults.get(this.#fold(name));
    return row && valueOf(row);
  }

  async #find(owner: string, name: string): Promise<Row | undefined> {
    checkName(owner, name);
    const key = this.#fold(name);
    return (await this.#rows.get(key)) ?? this.#defaults.get(key);
  }

  async #write(rows: ReadonlyMap<string, Row>): Promise<void> {
    if (rows.size > 0) await this.#rows.changing([...rows.keys()], () => this.#table.write(rows));
  }

  /** An explicit `undefined` is refused: a variable that was never set must not mean all. */
  #names(owner: string, given: readonly unknown[]): string[] {
    if (given.length > 1)
      throw new TypeError(`${owner} takes one list of names, but got ${given.length} arguments`);
    return nameList(owner, given[0]);
  }
}
