import type { KeyColumn, Layout } from '../../schema/layouts.js';
import type { Pin } from '../../sql/recogniser/conditions.js';
import type { Assigned, Write } from '../../sql/recogniser/write.js';
import { type KeyValues, keyValuesOf, pinnedKey, pinnedValues, valueOf } from './key-values.js';
import type { RowChanges } from './row-changes.js';

export function canNarrow(
  { verb, assignments, rows }: Write,
  { columns, uniques, isOpaque }: Layout,
): boolean {
  const named = [...(assignments?.keys() ?? []), ...(rows?.[0]?.keys() ?? [])];
  // Otherwise the row that an upsert changes needn't have the key that it gives.
  const hasOneKey = uniques.length === 1 && !uniques[0]?.includes('');
  return (
    !isOpaque &&
    named.every((name) => columns.includes(name)) &&
    (verb !== 'insert' || !assignments || hasOneKey)
  );
}

export const unknownIn = (values: ReadonlyMap<KeyColumn, KeyValues>): KeyColumn[] =>
  [...values.keys()].filter((key) => !values.get(key));

/**
 * What is known of the rows that one write changes. It begins with what the statement itself shows, and
 * whoever sends the write adds what the database tells.
 */
export class WrittenRows {
  /** The columns that change in rows that stay. */
  readonly columns: readonly string[];
  /** Each key's values after the write, or in the rows that it deletes. */
  readonly keys = new Map<KeyColumn, KeyValues>();
  /** For each key that changes: its values before the write. */
  readonly oldKeys = new Map<KeyColumn, KeyValues>();
  /** The write turned out to match no row. */
  isEmpty = false;
  /** What it changes if the database has nothing to add. */
  foreseen: RowChanges | undefined;

  constructor(
    readonly write: Write,
    readonly layout: Layout,
    readonly bindings: readonly unknown[],
  ) {
    const { verb, assignments, target } = write;
    const updated =
      assignments && (layout.hasTrigger ? layout.columns : [...assignments.keys(), ...layout.computed]);
    this.columns = [...new Set(updated)];
    for (const key of layout.keys) {
      const pinned = pinnedKey(key, target.pins, bindings);
      const changes = this.columns.includes(key.name) && !this.isConflictKey(key);
      if (changes) this.oldKeys.set(key, pinned);
      if (verb === 'insert') this.keys.set(key, this.inserted(key));
      else this.keys.set(key, changes ? this.valuesOf(key, [assignments?.get(key.name)]) : pinned);
    }
  }

  /** The values that the statement pins each column of some unique key to, if it does. */
  uniquePins(): [column: string, values: unknown[]][] | undefined {
    const pinOf = (name: string): Pin | undefined =>
      this.write.target.pins.find(({ column }) => column === name);
    const unique = this.layout.uniques.find((columns) => columns.every(pinOf));
    return unique?.map((column) => [column, pinnedValues(pinOf(column) as Pin, this.bindings)]);
  }

  /** Whether an upsert finds a row by this key, and leaves it as it is. */
  private isConflictKey({ name }: KeyColumn): boolean {
    const { layout, write } = this;
    if (write.verb !== 'insert' || layout.hasTrigger || layout.computed.includes(name)) return false;
    return (
      layout.uniques[0]?.includes(name) === true &&
      (write.assignments?.get(name) ?? 'inserted') === 'inserted'
    );
  }

  private inserted(key: KeyColumn): KeyValues {
    const { rows, assignments } = this.write;
    if (!rows || (assignments && !this.isConflictKey(key))) return undefined;
    const given = rows.map((row) => row.get(key.name) ?? 'default');
    // Given NULL or 0, the database may draw the next number too.
    const draws = (value: Assigned): boolean =>
      typeof value === 'object' && !Number(valueOf(value, this.bindings));
    if (key.default === 'serial' && given.some(draws)) return undefined;
    return this.valuesOf(key, key.default === 'null' ? given.filter((value) => value !== 'default') : given);
  }

  private valuesOf(key: KeyColumn, given: readonly (Assigned | undefined)[]): KeyValues {
    if (this.layout.hasTrigger || this.layout.computed.includes(key.name)) return undefined;
    return keyValuesOf(
      key,
      given.map((value) => (typeof value === 'object' ? valueOf(value, this.bindings) : undefined)),
    );
  }
}
