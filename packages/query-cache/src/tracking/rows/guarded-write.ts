import type { Dialect } from '@x/cache-core/internal';
import type { KeyColumn } from '../../schema/layouts.js';
import type { Span } from '../../sql/recogniser/write.js';
import { keyValuesOf } from './key-values.js';
import type { Ask, Row, WriteCounts, WriteSender } from './write-sender.js';
import { unknownIn, type WrittenRows } from './written-rows.js';

/*
 * MySQL can't return the rows that it updates, and SQLite can't without changing the driver's result. So the
 * keys of a single row are read first. Another writer may come between, so the write is then *guarded*: it
 * gains the condition that the row still has those keys. If it matches nothing, the app's own statement is
 * sent, and its keys count as unknown. No transaction is opened, which could end one of the app's.
 */

/** Where a write is sent. */
interface WriteContext {
  readonly dialect: Dialect;
  readonly ask: Ask;
  readonly inTransaction: boolean;
  /** Whether the statement calls a function that may have side effects. */
  readonly callsFunctions: boolean;
}

const quoted = (name: string): string => `\`${name.replaceAll('`', '``')}\``;

/** SQL for a column's exact value, in digits that need no escaping. */
const exactly = ({ name }: KeyColumn): string => `hex(quote(${quoted(name)}))`;

/**
 * Whether the database refused our statement as such, as for a column that has been dropped. Any other error,
 * such as a deadlock, may have ended the app's transaction, and so has to be the write's.
 */
function isRefusal(error: unknown): boolean {
  const { sqlState, code } = Object(error) as { sqlState?: string; code?: string };
  return sqlState?.startsWith('42') === true || code === 'SQLITE_ERROR';
}

/** The keys that the row has now, if the statement pins a single row. */
async function readRow(
  rows: WrittenRows,
  keys: readonly KeyColumn[],
  sql: string,
  { dialect, ask, inTransaction }: WriteContext,
): Promise<Row | undefined> {
  const pins = rows.uniquePins() ?? [];
  if (pins.length === 0 || pins.some(([, values]) => values.length !== 1 || values[0] === undefined))
    return undefined;
  const table = sql.slice(rows.write.targetSpan.start, rows.write.targetSpan.end);
  const columns = keys.map((key, index) => {
    const text = dialect === 'mysql' ? `concat(${quoted(key.name)})` : `cast(${quoted(key.name)} as text)`;
    return `${text} as value${index}, ${exactly(key)} as exact${index}`;
  });
  const where = pins.map(([column]) => `${quoted(column)} = ?`).join(' and ');
  // A plain read would fix the snapshot of the app's transaction. SQLite then refuses to wait for a lock.
  const lock = dialect === 'mysql' ? ' for update' : '';
  try {
    if (dialect === 'sqlite' && inTransaction) await ask(`delete from ${table} where 0`);
    const found = await ask(
      `select ${columns.join()} from ${table} where ${where} limit 2${lock}`,
      pins.flatMap(([, values]) => values),
    );
    return found.length === 1 ? found[0] : undefined;
  } catch (error) {
    if (isRefusal(error)) return undefined;
    throw error;
  }
}

const holderOf = (rows: WrittenRows, key: KeyColumn): WrittenRows['keys'] =>
  rows.oldKeys.has(key) ? rows.oldKeys : rows.keys;

/** The keys that a guard has to prove. None if the write needs no guard, or can't have one. */
function keysToGuard(rows: WrittenRows, { callsFunctions }: WriteContext): KeyColumn[] {
  // A statement that changes nothing is sent again, so it may set nothing off.
  if (!rows.write.condition || rows.layout.hasTrigger || callsFunctions) return [];
  return rows.layout.keys.filter((key) => !holderOf(rows, key).get(key));
}

/** Sends an update or delete with a guard. Gives nothing if it has changed nothing. */
async function sendGuarded<Sent>(
  rows: WrittenRows,
  sender: WriteSender<Sent>,
  context: WriteContext,
  keys: readonly KeyColumn[],
): Promise<{ sent: Sent } | undefined> {
  const condition = rows.write.condition as Span;
  const { sql } = sender;
  const row = await readRow(rows, keys, sql, context);
  if (!row) return undefined;
  const guard = keys.map((key, index) => ` and ${exactly(key)} = '${String(row[`exact${index}`])}'`).join('');
  const sent = await sender.send(
    `${sql.slice(0, condition.start)}(${sql.slice(condition.start, condition.end)})${guard}${sql.slice(condition.end)}`,
  );
  if (Number((sender.resultOf(sent) as WriteCounts).affectedRows) === 0) return undefined;
  keys.forEach((key, index) => holderOf(rows, key).set(key, keyValuesOf(key, [row[`value${index}`]])));
  return { sent };
}

/** Adds the number that the database drew for a single new row. */
async function addSerial(rows: WrittenRows, { insertId }: WriteCounts, ask: Ask): Promise<void> {
  const { write, layout } = rows;
  const serial = unknownIn(rows.keys).find((key) => key.default === 'serial');
  if (!serial || write.rows?.length !== 1 || write.assignments || layout.hasTrigger) return;
  // SQLite's drivers don't report it for a statement that returns rows.
  const lastRow = (): Promise<Row[]> => ask('select last_insert_rowid() as id').catch(() => []);
  rows.keys.set(serial, keyValuesOf(serial, [insertId ?? (await lastRow())[0]?.id]));
}

/** Sends the write, and adds to `rows` the keys that can be proved. Nothing else may use the connection. */
export async function sendFindingKeys<Sent>(
  rows: WrittenRows,
  sender: WriteSender<Sent>,
  context: WriteContext,
): Promise<Sent> {
  const keys = keysToGuard(rows, context);
  const guarded = keys.length > 0 && (await sendGuarded(rows, sender, context, keys));
  const sent = guarded ? guarded.sent : await sender.send();
  const counts = sender.resultOf(sent) as WriteCounts;
  rows.isEmpty = Number(counts.affectedRows) === 0;
  // Outside strict mode, MySQL only warns when it stores another value than it was given.
  if (context.dialect === 'mysql' && counts.warningStatus !== 0) {
    for (const key of (rows.write.verb === 'insert' ? rows.keys : rows.oldKeys).keys())
      rows.keys.set(key, undefined);
  } else if (!rows.isEmpty && rows.write.verb === 'insert') {
    await addSerial(rows, counts, context.ask);
  }
  return sent;
}
