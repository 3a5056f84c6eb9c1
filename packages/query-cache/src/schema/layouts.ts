import { type Dialect, fingerprint } from '@x/cache-core/internal';
import { columnName } from '../sql/recogniser/syntax.js';
import { LAYOUT_QUERIES } from './layout-queries.js';

/** The types of key whose equal values can be told outside the database. */
export type KeyType = 'integer' | 'uuid' | 'text';

/** A column of a primary, unique or foreign key. */
export interface KeyColumn {
  readonly name: string;
  readonly type: KeyType;
  /** What an insert that leaves it out gives it: NULL, the next number, or something else. */
  readonly default: 'null' | 'serial' | 'other';
}

/** The columns and keys of a plain table. They are stored in the cache, as part of the catalogue. */
export interface StoredLayout {
  /** A digest of the columns and keys, on which a reader and a writer must agree. */
  readonly id: string;
  readonly columns: readonly string[];
  readonly keys: readonly KeyColumn[];
  /** The columns of each unique index. One that is partial, or not on the plain values, also lists `''`. */
  readonly uniques: readonly (readonly string[])[];
  /** Generated and `ON UPDATE` columns, which any update may change. */
  readonly computed: readonly string[];
  /** The columns that a foreign key may refer to, so that a change cascades. */
  readonly referenced: readonly string[];
  readonly hasPolicy: boolean;
  /** A write may change rows that it doesn't name: by a rule, a trigger in C, or `ON CONFLICT REPLACE`. */
  readonly isOpaque: boolean;
}

export interface Layout extends StoredLayout {
  /** As `schema.table`. */
  readonly table: string;
  /** It has a trigger, or its triggers can't be listed. */
  readonly hasTrigger: boolean;
}

type Row = Readonly<Record<string, unknown>> & { readonly schema: string; readonly name: string };

const isSet = (flag: unknown): boolean => Number(flag) === 1;

function groupBy(rows: readonly Row[], keyOf: (row: Row) => unknown): Map<unknown, Row[]> {
  const groups = new Map<unknown, Row[]>();
  for (const row of rows) {
    const key = keyOf(row);
    if (!groups.get(key)?.push(row)) groups.set(key, [row]);
  }
  return groups;
}

export const tableOf = ({ schema, name }: Pick<Row, 'schema' | 'name'>): string => `${schema}\0${name}`;

function layoutOf(
  table: Row,
  columnRows: readonly Row[],
  keyRows: readonly Row[],
  dialect: Dialect,
): StoredLayout {
  const nameOf = ({ column_name: name }: Row): string => columnName((name as string | null) ?? '', dialect);
  const ofKind = (...kinds: unknown[]): Row[] => keyRows.filter(({ kind }) => kinds.includes(kind));
  const keyNames = new Set(ofKind('unique', 'foreign').map(nameOf));
  const columns = columnRows.map(nameOf).sort();
  const keys = columnRows
    .filter((row) => row.key_type && keyNames.has(nameOf(row)))
    .map((row) => ({ name: nameOf(row), type: row.key_type, default: row.omitted }) as KeyColumn);
  return {
    id: fingerprint([columns, keys.map(({ name, type }) => `${name} ${type}`).sort()], 'A table').slice(0, 8),
    columns,
    keys,
    uniques: Array.from(groupBy(ofKind('unique'), ({ index_name: index }) => index).values(), (rows) =>
      rows.flatMap((row) => (isSet(row.is_irregular) ? [nameOf(row), ''] : [nameOf(row)])),
    ),
    computed: columnRows.filter((row) => isSet(row.is_computed)).map(nameOf),
    referenced: [...new Set(ofKind('referenced').map(nameOf))],
    hasPolicy: isSet(table.has_policy),
    isOpaque: isSet(table.is_opaque),
  };
}

/** The layout of each plain table, by `tableOf`: no view, foreign or virtual table, nor one with partitions. */
export async function readLayouts(
  dialect: Dialect,
  select: (sql: string) => Promise<Row[]>,
): Promise<Map<string, StoredLayout>> {
  const queries = LAYOUT_QUERIES[dialect];
  const tables = await select(queries.tables);
  const columns = groupBy(await select(queries.columns), tableOf);
  const keyRows: Row[][] = [];
  for (const sql of queries.keys) keyRows.push(await select(sql));
  const keys = groupBy(keyRows.flat(), tableOf);
  return new Map(
    tables.map((table) => {
      const key = tableOf(table);
      return [key, layoutOf(table, columns.get(key) ?? [], keys.get(key) ?? [], dialect)];
    }),
  );
}
