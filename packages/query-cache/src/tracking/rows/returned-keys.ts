import { attempt } from '@x/cache-core/internal';
import type { Write } from '../../sql/recogniser/write.js';
import { keyValuesOf } from './key-values.js';
import { MOST_ROWS, quoted, type Request, rewrite, type Rewritten } from './returning-sql.js';
import type { Ask, PgResult, WriteSender } from './write-sender.js';
import { unknownIn, type WrittenRows } from './written-rows.js';

/*
 * In PostgreSQL a write's own statement gives its keys, as more columns of `RETURNING`, which are then taken
 * out of the result. It costs no round trip, and no other writer can come between.
 */

/** The errors for a missing column or privilege, which what is known of the table may be too old to show. */
const OUTDATED = ['42703', '42501'];
const lastRewritten = new WeakMap<Write, Rewritten & { readonly request: Request }>();

/** Whether `RETURNING` is safe: it fails for a role that may write a table, or a row, but not read it. */
export async function mayReturnRows({ target }: Write, ask: Ask): Promise<boolean> {
  const [row] = await ask(
    `select (has_table_privilege(t::oid, 'select') and not row_security_active(t::oid))::int as may
      from to_regclass($1) t`,
    [target.path.map(quoted).join('.')],
  );
  return Number(row?.may) === 1;
}

/** The most rows that the statement can write, as far as its text shows. */
function mostRowsOf(rows: WrittenRows): number {
  const { verb, rows: inserted } = rows.write;
  if (verb === 'insert') return inserted?.length ?? Infinity;
  return rows.uniquePins()?.reduce((count, [, values]) => count * values.length, 1) ?? Infinity;
}

/** What to ask of a write, if it can give any key that is unknown. */
export function requestFor(rows: WrittenRows, inTransaction: boolean): Request | undefined {
  const { hasReturning, condition, rows: inserted } = rows.write;
  const keys = unknownIn(rows.keys);
  const most = mostRowsOf(rows);
  const isSummed = !hasReturning && most > MOST_ROWS;
  // Unless the rows are summed or few, each would come back with the old keys of all.
  const oldKeys = condition?.isPlain && (isSummed || most <= MOST_ROWS) ? unknownIn(rows.oldKeys) : [];
  if (keys.length + oldKeys.length === 0 || (inserted && most > MOST_ROWS)) return undefined;
  // An error would end the transaction. Outside one, the write can be sent again.
  return { keys, oldKeys, isSingle: most === 1, isSummed, isTolerant: inTransaction };
}

const isSameList = (one: readonly unknown[], other: readonly unknown[]): boolean =>
  one.length === other.length && one.every((item, index) => item === other[index]);

function rewrittenFor(sql: string, write: Write, request: Request): Rewritten {
  const last = lastRewritten.get(write);
  if (
    last?.request.isTolerant === request.isTolerant &&
    last.request.isSingle === request.isSingle &&
    last.request.isSummed === request.isSummed &&
    isSameList(last.request.keys, request.keys) &&
    isSameList(last.request.oldKeys, request.oldKeys)
  )
    return last;
  const rewritten = { ...rewrite(sql, write, request), request };
  lastRewritten.set(write, rewritten);
  return rewritten;
}

/** The app's own type parsers may have left a list as text or bytes, or made anything else of it. */
function listIn(json: unknown): unknown[] {
  const list = Array.isArray(json)
    ? json
    : attempt(
        () => JSON.parse(String(json)) as unknown,
        () => undefined,
      );
  return Array.isArray(list) ? list : [undefined];
}

/** Takes the added columns out of the result, and gives the values in each, from the first rows. */
function takeColumns(result: PgResult, { columns }: Rewritten, hasReturning: boolean): unknown[][] {
  const own = result.fields.length - columns.length;
  const values = columns.map(({ name, isList }, index) => {
    const found: unknown[] = [];
    for (const row of result.rows.slice(0, MOST_ROWS)) {
      const cell = Array.isArray(row) ? row[own + index] : row[name];
      if (isList) found.push(...listIn(cell));
      else found.push(cell);
    }
    return found;
  });
  result.fields = result.fields.slice(0, own);
  if (hasReturning) {
    for (const row of result.rows) {
      if (Array.isArray(row)) row.length = own;
      else for (const { name } of columns) Reflect.deleteProperty(row, name);
    }
    result.addFields?.(result.fields);
  } else {
    result.rows = [];
    if (result._parsers) result._parsers = undefined;
    if (result._prebuiltEmptyResultObject) result._prebuiltEmptyResultObject = null;
  }
  return values;
}

/** Adds the returned keys to `rows`, and leaves the result as the app's own statement would have given it. */
function takeKeys(rows: WrittenRows, result: PgResult, request: Request, rewritten: Rewritten): void {
  const { keys, oldKeys, isSingle, isSummed } = request;
  const values = takeColumns(result, rewritten, rows.write.hasReturning);
  if (isSummed) {
    const command = rows.write.verb.toUpperCase();
    const rowCount = Number(values.at(-1)?.[0]);
    Object.assign(result, { command, rowCount, oid: command === 'INSERT' ? 0 : null });
  }
  rows.isEmpty = result.rowCount === 0;
  if (result.rowCount > (isSingle ? 1 : MOST_ROWS)) return;
  keys.forEach((key, index) => rows.keys.set(key, keyValuesOf(key, values[index] as unknown[])));
  oldKeys.forEach((key, index) => {
    const old = values[keys.length + index] as unknown[];
    // Every row has the whole list. One that reached its limit may lack rows that were written.
    const locked = isSummed || isSingle ? old.length : old.length / result.rowCount;
    if (locked >= result.rowCount && locked <= MOST_ROWS) rows.oldKeys.set(key, keyValuesOf(key, old));
  });
}

/** Sends the write, and adds the keys that it returns to `rows`. */
export function sendReturningKeys<Sent>(
  rows: WrittenRows,
  sender: WriteSender<Sent>,
  request: Request,
): Promise<Sent> {
  const rewritten = rewrittenFor(sender.sql, rows.write, request);
  return sender.send(rewritten.sql).then(
    (sent) => {
      takeKeys(rows, sender.resultOf(sent) as PgResult, request, rewritten);
      return sent;
    },
    (error: unknown) => {
      if (request.isTolerant || !OUTDATED.includes((error as { code: string }).code)) throw error;
      return sender.send();
    },
  );
}
