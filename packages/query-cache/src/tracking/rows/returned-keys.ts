import { LIMITS } from '@x/cache-core/internal';
import type { KeyColumn } from '../../schema/layouts.js';
import type { Write } from '../../sql/recogniser/write.js';
import { type KeyValues, keyValuesOf } from './key-values.js';
import type { Ask, PgResult, WriteSender } from './write-sender.js';
import { unknownIn, type WrittenRows } from './written-rows.js';

/*
 * In PostgreSQL a write's own statement gives its keys, as one more column of `RETURNING`, which is then taken
 * out of the result. It costs no round trip, and no other writer can come between.
 */

const COLUMN = 'x_cache_keys';
const MOST_ROWS = LIMITS.rowTagsPerTable;

/** The values of some keys, for each row. */
type KeyRows = unknown[][];

const quoted = (name: string): string => `"${name.replaceAll('"', '""')}"`;

/**
 * SQL for a row's keys, as a JSON array. If a column has been dropped since the catalogue was read, its name
 * finds the NULL in the outer query, and the app's write doesn't fail.
 */
function keysSql({ target }: Write, keys: readonly KeyColumn[]): string {
  const names = keys.map(({ name }) => quoted(name));
  const row = `(select ${quoted(target.alias ?? (target.path.at(-1) as string))}.*) x_cache_row`;
  const nulls = names.map((name) => `null as ${name}`).join();
  return `(select (select json_build_array(${names.join()}) from ${row}) from (select ${nulls}) x_cache_nulls)`;
}

/** Whether the write surely has few rows, so that each may come back with its keys. */
function isSmall(rows: WrittenRows): boolean {
  if (rows.write.verb === 'insert') return rows.write.rows !== undefined;
  const pins = rows.uniquePins();
  return (
    pins !== undefined && [...pins.values()].reduce((count, values) => count * values.length, 1) <= MOST_ROWS
  );
}

/**
 * The write with a column of JSON: `[keys, old keys of all rows]` for each row, or if it is `summed`, one row
 * of `[keys of the first rows, old keys, count]`.
 */
function rewritten(
  sql: string,
  write: Write,
  keys: KeyColumn[],
  oldKeys: KeyColumn[],
  summed: boolean,
): string {
  const { targetSpan, condition, hasReturning, end } = write;
  const ctes: string[] = [];
  let statement = sql.slice(0, end);
  let old = 'null';
  if (condition && oldKeys.length > 0) {
    const [table, where] = [targetSpan, condition].map((span) => sql.slice(span.start, span.end));
    ctes.push(
      `x_cache_old as (select ${keysSql(write, oldKeys)} as keys from ${table} where ${where} ` +
        `limit ${MOST_ROWS + 1} for no key update)`,
    );
    // The lock waits for other writers and gives the rows as they left them. This makes it run first.
    const locked = `(${where}) and (select count(*) from x_cache_old) >= 0`;
    statement = statement.slice(0, condition.start) + locked + statement.slice(condition.end);
    old = `(select json_agg(keys) from x_cache_old having count(*) <= ${MOST_ROWS})`;
  }
  const own = keys.length > 0 ? keysSql(write, keys) : `'[]'::json`;
  const column = (...parts: string[]): string => `json_build_array(${parts.join()})::text as ${COLUMN}`;
  if (summed) {
    ctes.push(`x_cache_written as (${statement} returning ${own} as keys)`);
    const first = `(select json_agg(keys) from (select keys from x_cache_written limit ${MOST_ROWS}) x_cache_first)`;
    statement = `select ${column(first, old, 'count(*)')} from x_cache_written`;
  } else {
    statement += `${hasReturning ? ',' : ' returning'} ${column(own, old)}`;
  }
  return ctes.length > 0 ? `with ${ctes.join()} ${statement}` : statement;
}

/** Takes the column out, and leaves the result as the app's own statement would have given it. */
function takeColumn(result: PgResult, { hasReturning }: Write): unknown[] {
  const column = result.rows.map((row) => {
    if (Array.isArray(row)) return row.pop();
    const value = row[COLUMN];
    Reflect.deleteProperty(row, COLUMN);
    return value;
  });
  result.fields = result.fields.slice(0, -1);
  if (hasReturning) result.addFields?.(result.fields);
  else
    Object.assign(
      result,
      { rows: [] },
      '_parsers' in result && { _parsers: undefined, _prebuiltEmptyResultObject: null },
    );
  return column;
}

// The app's own type parsers may have made a buffer of the text, or parsed it.
const parsed = (json: unknown): unknown[] =>
  Array.isArray(json) ? json : (JSON.parse(String(json)) as unknown[]);

function fill(known: Map<KeyColumn, KeyValues>, keys: readonly KeyColumn[], rows: KeyRows): void {
  keys.forEach((key, index) =>
    known.set(
      key,
      keyValuesOf(
        key,
        rows.map((row) => row[index]),
      ),
    ),
  );
}

/** Whether `RETURNING` is safe: it fails for a role that may write a table, or a row, but not read it. */
export async function mayReturnRows({ target }: Write, ask: Ask): Promise<boolean> {
  const [row] = await ask(
    `select (has_table_privilege(t::oid, 'select') and not row_security_active(t::oid))::int as may
      from to_regclass($1) t`,
    [target.path.map(quoted).join('.')],
  );
  return Number(row?.may) === 1;
}

/** The unknown keys that the statement can give: the new ones, and the old ones. */
export function keysToReturn({ write, keys, oldKeys }: WrittenRows): [KeyColumn[], KeyColumn[]] {
  if ((write.rows?.length ?? 0) > MOST_ROWS) return [[], []];
  return [unknownIn(keys), write.condition?.isPlain ? unknownIn(oldKeys) : []];
}

/** Sends the write, and adds the keys that it returns to `rows`. */
export async function sendReturningKeys<Sent>(rows: WrittenRows, sender: WriteSender<Sent>): Promise<Sent> {
  const { write } = rows;
  const [keys, oldKeys] = keysToReturn(rows);
  const summed = !write.hasReturning && !isSmall(rows);
  const sent = await sender.send(rewritten(sender.sql, write, keys, oldKeys, summed));
  const result = sender.resultOf(sent) as PgResult;
  const answers = takeColumn(result, write).slice(0, MOST_ROWS).map(parsed);
  const [first, old, count] = answers[0] ?? [];
  if (summed) {
    const command = write.verb.toUpperCase();
    Object.assign(result, { command, rowCount: count, oid: command === 'INSERT' ? 0 : null });
  }
  rows.isEmpty = result.rowCount === 0;
  if (rows.isEmpty || result.rowCount > MOST_ROWS) return sent;
  fill(rows.keys, keys, (summed ? first : answers.map(([own]) => own)) as KeyRows);
  if (Array.isArray(old) && old.length >= result.rowCount) fill(rows.oldKeys, oldKeys, old as KeyRows);
  return sent;
}
