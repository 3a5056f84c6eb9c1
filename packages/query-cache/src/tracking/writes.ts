import type { Catalogue } from '../schema/catalogue.js';
import type { Database } from '../schema/database.js';
import type { Recognise } from '../sql/recogniser/recognise.js';
import type { Script } from '../sql/script.js';
import type { ConnectionState } from './connections.js';
import { sendFindingKeys } from './rows/guarded-write.js';
import { mayReturnRows, requestFor, sendReturningKeys } from './rows/returned-keys.js';
import type { Ask, WriteSender } from './rows/write-sender.js';
import { canNarrow, WrittenRows } from './rows/written-rows.js';

export interface NarrowedWrite<Sent> {
  /** Complete once `send` has succeeded. */
  readonly rows: WrittenRows;
  readonly send: () => Promise<Sent>;
  /** Whether it may take several statements, between which no other may come. */
  readonly hasSteps: boolean;
}

/** Sends the writes that can be narrowed in a way that finds the rows that they change. */
export class WriteNarrower {
  constructor(
    private readonly database: Database,
    private readonly catalogue: Catalogue,
    private readonly recognise: Recognise,
  ) {}

  /** Gives nothing for a statement that is no write, or that invalidates whole tables. */
  plan<Sent>(
    connection: object,
    state: ConnectionState,
    { statements }: Script,
    sender: WriteSender<Sent>,
  ): NarrowedWrite<Sent> | undefined {
    const [statement] = statements;
    if (statement?.changes !== 'rows' || statement.mentions.targets.length !== 1) return undefined;
    // The catalogue says nothing of another pool's connection, nor of a migration that is under way.
    if (state.database || state.session.transaction?.changesSchema) return undefined;
    const write = this.recognise(sender);
    if (!write || write.verb === 'select') return undefined;
    const layout = this.catalogue.unchecked?.schema.layoutOf(write.target.table, state.session.searchPath);
    if (!layout || !canNarrow(write, layout)) return undefined;

    const { dialect, pool } = this.database;
    const rows = new WrittenRows(write, layout, sender.bindings ?? []);
    const ask: Ask = (sql, bindings) => pool.select(connection, sql, bindings);
    if (dialect === 'postgres') return this.returning(connection, state, rows, sender, ask);
    const callsFunctions = statement.mentions.calls.length > 0;
    // The transaction is looked at when the write's turn comes, since a `BEGIN` may be queued before it.
    const send = (): Promise<Sent> =>
      sendFindingKeys(rows, sender, {
        dialect,
        ask,
        callsFunctions,
        inTransaction: Boolean(state.session.transaction),
      });
    return { rows, send, hasSteps: true };
  }

  private returning<Sent>(
    connection: object,
    state: ConnectionState,
    rows: WrittenRows,
    sender: WriteSender<Sent>,
    ask: Ask,
  ): NarrowedWrite<Sent> {
    const { transaction } = state.session;
    // A statement that is still running may be a `BEGIN`.
    const request = requestFor(rows, transaction !== undefined || state.running.size > 0);
    // The role may have changed for a while, so its rights are asked for anew, and not remembered.
    const isUsual = this.database.identity.locationOf(connection) && !transaction?.hasLocalSettings;
    const known = isUsual ? (state.mayReturnRows ??= new WeakMap()) : undefined;
    const remembered = request ? known?.get(rows.layout) : false;
    const send = (may: boolean): Promise<Sent> =>
      may && request ? sendReturningKeys(rows, sender, request) : sender.send();
    if (remembered !== undefined)
      return { rows, send: () => send(remembered), hasSteps: remembered && !request?.isTolerant };
    const askAndSend = async (): Promise<Sent> => {
      const may = await mayReturnRows(rows.write, ask);
      known?.set(rows.layout, may);
      return send(may);
    };
    return { rows, send: askAndSend, hasSteps: true };
  }
}
