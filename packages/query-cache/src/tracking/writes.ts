import { sendFindingKeys } from './rows/guarded-write.js';
import { keysToReturn, mayReturnRows, sendReturningKeys } from './rows/returned-keys.js';
import { changesOf } from './rows/row-changes.js';
import type { Ask, WriteSender } from './rows/write-sender.js';
import { canNarrow, WrittenRows } from './rows/written-rows.js';
import type { Catalogue } from '../schema/catalogue.js';
import type { Database } from '../schema/database.js';
import type { Recognise } from '../sql/recogniser/recognise.js';
import type { Script } from '../sql/script.js';
import type { ConnectionState } from './connections.js';
import type { NarrowedRun } from './session.js';

interface Sending<Sent> {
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
  ): (Sending<Sent> & NarrowedRun) | undefined {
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
    const callsFunctions = statement.mentions.calls.length > 0;
    // The transaction is looked at when the write's turn comes, since a `BEGIN` may be queued before it.
    const find = (): Promise<Sent> =>
      sendFindingKeys(rows, sender, {
        dialect,
        ask,
        callsFunctions,
        inTransaction: Boolean(state.session.transaction),
      });
    const { send, hasSteps } =
      dialect === 'postgres'
        ? this.returning(connection, state, rows, sender, ask)
        : { send: find, hasSteps: true };
    const run: Sending<Sent> & NarrowedRun = {
      hasSteps,
      async send() {
        const sent = await send();
        run.rows = changesOf(rows);
        return sent;
      },
    };
    return run;
  }

  private returning<Sent>(
    connection: object,
    state: ConnectionState,
    rows: WrittenRows,
    sender: WriteSender<Sent>,
    ask: Ask,
  ): Sending<Sent> {
    // The role may have changed for a while, so its rights are asked for anew, and not remembered.
    const isUsual =
      this.database.identity.locationOf(connection) && !state.session.transaction?.hasLocalSettings;
    const known = isUsual ? (state.mayReturnRows ??= new WeakMap()) : undefined;
    const remembered = keysToReturn(rows).flat().length > 0 && known?.get(rows.layout);
    return {
      hasSteps: remembered === undefined,
      async send() {
        const may = remembered ?? (await mayReturnRows(rows.write, ask));
        if (remembered === undefined) known?.set(rows.layout, may);
        return may ? sendReturningKeys(rows, sender) : sender.send();
      },
    };
  }
}
