import { LIMITS } from '@x/cache-core/internal';
import type { KeyColumn } from '../../schema/layouts.js';
import type { Write } from '../../sql/recogniser/write.js';

/** What is asked of a write in PostgreSQL. */
export interface Request {
  readonly keys: readonly KeyColumn[];
  readonly oldKeys: readonly KeyColumn[];
  /** The statement pins one row. */
  readonly isSingle: boolean;
  /** One row comes back for all, so that a large write takes no memory here. */
  readonly isSummed: boolean;
  /** It doesn't fail if a key's column has been dropped since the catalogue was read. That is slower. */
  readonly isTolerant: boolean;
}

/** A write that gives more columns: one for each key, one for each old key, and if it is summed, the count. */
export interface Rewritten {
  readonly sql: string;
  /** Their names, and whether each is a JSON list of values, or one value as it is. */
  readonly columns: readonly { readonly name: string; readonly isList: boolean }[];
}

export const MOST_ROWS = LIMITS.rowTagsPerTable;

export const quoted = (name: string): string => `"${name.replaceAll('"', '""')}"`;

/** SQL for the value of a key in the written row. */
function valueSql({ target }: Write, { name }: KeyColumn, isTolerant: boolean): string {
  if (!isTolerant) return quoted(name);
  // A name that the row lacks finds the NULL in the outer query.
  const row = `(select ${quoted(target.alias ?? (target.path.at(-1) as string))}.*) x_cache_row`;
  return `(select (select ${quoted(name)} from ${row}) from (select null as ${quoted(name)}) x_cache_null)`;
}

export function rewrite(sql: string, write: Write, request: Request): Rewritten {
  const { keys, oldKeys, isSingle, isSummed, isTolerant } = request;
  const { targetSpan, condition, hasReturning, end } = write;
  const valuesSql = (some: readonly KeyColumn[]): string =>
    some.map((key, index) => `${valueSql(write, key, isTolerant)} as key${index}`).join();
  // Text goes in a list, since an app's type parser may trim it or make NULL of it.
  const single = (key: KeyColumn, value: string): [string, boolean] =>
    key.type === 'text' ? [`json_build_array(${value})`, true] : [value, false];
  const listed = (index: number, rows: string): [string, boolean] => [
    `(select json_agg(key${index}) from (select * from ${rows} limit ${MOST_ROWS + 1}) x_cache_first)`,
    true,
  ];

  const ctes: string[] = [];
  let statement = sql.slice(0, end);
  if (condition && oldKeys.length > 0) {
    const [table, where] = [targetSpan, condition].map((span) => sql.slice(span.start, span.end));
    const lock = `limit ${isSingle ? 1 : MOST_ROWS + 1} for no key update`;
    ctes.push(`x_cache_old as (select ${valuesSql(oldKeys)} from ${table} where ${where} ${lock})`);
    // The lock waits for other writers and gives the rows as they left them. This term makes it come first.
    const isLocked = isSingle ? 'exists (table x_cache_old)' : '(select count(*) from x_cache_old) >= 0';
    statement = `${statement.slice(0, condition.start)}(${where}) and ${isLocked}${statement.slice(condition.end)}`;
  }
  const added = [
    ...keys.map((key, index) =>
      isSummed ? listed(index, 'x_cache_written') : single(key, valueSql(write, key, isTolerant)),
    ),
    ...oldKeys.map((key, index) =>
      isSingle ? single(key, `(select key${index} from x_cache_old)`) : listed(index, 'x_cache_old'),
    ),
  ];
  if (isSummed) {
    ctes.push(`x_cache_written as (${statement} returning ${valuesSql(keys) || '1'})`);
    added.push(['(select count(*) from x_cache_written)', false]);
    statement = 'select';
  } else {
    statement += hasReturning ? ',' : ' returning';
  }
  statement += added.map(([value], index) => ` ${value} as x_cache_${index}`).join();
  return {
    sql: ctes.length > 0 ? `with ${ctes.join()} ${statement}` : statement,
    columns: added.map(([, isList], index) => ({ name: `x_cache_${index}`, isList })),
  };
}
