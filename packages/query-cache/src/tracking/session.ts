import { type Dialect, EVERY_SCHEMA, type SearchPath, tick } from '@x/cache-core/internal';
import type { Script } from '../sql/script.js';
import type { Control, Statement } from '../sql/statement.js';
import { mergeChanges, type RowChanges, rowChangesOf } from './rows/row-changes.js';
import type { WrittenRows } from './rows/written-rows.js';

/** A statement that may have changed tables. */
export interface Change extends Pick<Statement, 'mentions' | 'changes'> {
  /** Default: that of the pool's first connection. */
  readonly searchPath?: SearchPath;
  /** What it changed in the table that it names. Default: anything. */
  readonly rows?: RowChanges | undefined;
  /** It was rolled back, which has no effect on MySQL's non-transactional tables. */
  readonly rolledBack?: boolean;
  /** The app has reported it, so neither `autoInvalidate` nor `ignoreTables` applies. */
  readonly isReported?: boolean;
}

interface Transaction {
  /** On the logical clock of `tick()`. */
  readonly begunAt: number;
  readonly changes: Map<object, Change>;
  /** In SQLite a savepoint can begin a transaction, and its release then commits. */
  readonly savepoint?: string | undefined;
  seesUncommitted: boolean;
  hasLocalSettings?: boolean;
  hasFailed?: boolean;
  /** The catalogue doesn't show what it has made so far. */
  changesSchema?: boolean;
  /** The server may have ended it already, so each change is reported both at once and at the end. */
  mayHaveEnded?: boolean;
}

/**
 * Follows one connection's transaction from the statements that it runs.
 *
 * It guarantees that each change is reported once other connections can see it: at once outside a
 * transaction, and at the commit inside one. If the server may have ended the transaction unasked (a
 * deadlock, an implicit commit), changes are reported both at once and at the end, since an extra
 * invalidation only costs a miss.
 */
export class Session {
  transaction: Transaction | undefined;
  private autocommit = true;
  private nextSeesUncommitted = false;

  constructor(
    private readonly dialect: Dialect,
    /** The connection's search path, outside a transaction that has its own. */
    private readonly sessionPath: () => SearchPath,
  ) {}

  get searchPath(): SearchPath {
    return this.transaction?.hasLocalSettings ? EVERY_SCHEMA : this.sessionPath();
  }

  /** Whether it is in a transaction that someone else began. */
  get isJoined(): boolean {
    return this.transaction?.begunAt === 0;
  }

  /** For a connection that was found with `autocommit` off: it is in a transaction from now on. */
  foundWithoutAutocommit(): void {
    this.apply({ kind: 'autocommit', isOn: false });
  }

  /** For a transaction that someone else began. Its age, its settings and its earlier writes are unknown. */
  joinTransaction(mayHaveEnded: boolean): void {
    this.transaction ??= { ...this.open(), begunAt: 0, hasLocalSettings: true, mayHaveEnded };
  }

  changesOf({ statements }: Script): Change[] {
    return statements.filter(({ changes }) => changes).map((statement) => this.changeBy(statement));
  }

  /**
   * Notes a script's changes before it has run, since a read may be queued right behind it. Until a write
   * that is narrowed has succeeded, it counts for its whole table.
   */
  started({ statements }: Script, written?: WrittenRows): void {
    const { transaction } = this;
    if (!transaction) return;
    for (const statement of statements) {
      if (statement.changes) transaction.changes.set(written ?? statement, this.changeBy(statement));
      if (statement.changes === 'schema') transaction.changesSchema = true;
    }
  }

  /** Applies a script that succeeded. Returns the changes that other connections may see from now on. */
  succeeded({ statements }: Script, written?: WrittenRows): Change[] {
    const visible: Change[] = [];
    for (const statement of statements) {
      for (const control of statement.controls)
        for (const change of this.apply(control)) visible.push(change);
      if (statement.changes) for (const change of this.record(statement, written)) visible.push(change);
    }
    return visible;
  }

  /** The same after an error. How far the script got is not known, so any of it may have taken effect. */
  failed(script: Script): Change[] {
    const kinds = script.statements.flatMap(({ controls }) => controls.map(({ kind }) => kind));
    const isAlone = script.statements.length === 1;
    const before = this.transaction;
    if (isAlone && (kinds[0] === 'begin' || kinds[0] === 'savepoint')) return [];
    if (before && kinds.length === 0) {
      before.hasFailed = true;
      return before.mayHaveEnded ? this.changesOf(script) : [];
    }
    const visible = [...(before?.changes.values() ?? []), ...this.changesOf(script)];
    this.succeeded(script);
    // SQLite keeps a transaction whose commit has failed.
    if (this.dialect === 'sqlite' || !isAlone) this.transaction ??= before;
    if (!isAlone && kinds.includes('begin')) this.transaction ??= this.open();
    if (this.transaction) {
      this.transaction.mayHaveEnded = true;
      this.started(script);
    }
    return visible;
  }

  private changeBy({ mentions, changes }: Statement, rows?: RowChanges): Change {
    return { mentions, changes, searchPath: this.searchPath, rows };
  }

  private record(statement: Statement, written: WrittenRows | undefined): Change[] {
    const { transaction } = this;
    const change = this.changeBy(statement, written && rowChangesOf(written));
    if (!transaction) return [change];
    // The runs of one statement add up, so that a long transaction takes bounded memory.
    const earlier = transaction.changes.get(statement);
    if (written) transaction.changes.delete(written);
    transaction.changes.set(
      statement,
      earlier ? { ...change, rows: mergeChanges(earlier.rows, change.rows) } : change,
    );
    // An error such as a deadlock ends the transaction, except in PostgreSQL. So can a MySQL procedure.
    const { opaque, calls } = statement.mentions;
    const mayCommit = this.dialect === 'mysql' && (opaque || calls.some(({ isProcedure }) => isProcedure));
    if (mayCommit || (transaction.hasFailed && this.dialect !== 'postgres')) return this.markMayHaveEnded();
    return transaction.mayHaveEnded ? [change] : [];
  }

  private apply(control: Control): Change[] {
    const { transaction } = this;
    switch (control.kind) {
      case 'begin':
        // MySQL commits the open transaction first.
        if (transaction) return this.markMayHaveEnded();
        this.transaction = this.open();
        return [];
      case 'savepoint':
        if (this.dialect === 'sqlite') this.transaction ??= this.open(control.name);
        return [];
      case 'release':
        return transaction?.savepoint === control.name ? this.close(true) : [];
      case 'commit':
      case 'rollback':
        return this.close(control.kind === 'commit');
      case 'implicit-commit':
        return this.markMayHaveEnded();
      case 'autocommit':
        this.autocommit = control.isOn;
        this.transaction ??= this.open();
        return control.isOn ? this.close(true) : this.markMayHaveEnded();
      case 'dirty-reads':
        if (transaction) transaction.seesUncommitted = true;
        else this.nextSeesUncommitted = true;
        return [];
      case 'set':
        return [];
    }
  }

  private open(savepoint?: string): Transaction {
    const seesUncommitted = this.nextSeesUncommitted;
    this.nextSeesUncommitted = false;
    return {
      begunAt: tick(),
      changes: new Map(),
      savepoint,
      seesUncommitted,
      mayHaveEnded: !this.autocommit,
    };
  }

  private markMayHaveEnded(): Change[] {
    if (!this.transaction) return [];
    this.transaction.mayHaveEnded = true;
    return [...this.transaction.changes.values()];
  }

  private close(committed: boolean): Change[] {
    const changes = [...(this.transaction?.changes.values() ?? [])];
    const mayBeVisible = committed || this.transaction?.mayHaveEnded;
    this.transaction = this.autocommit ? undefined : this.open();
    if (mayBeVisible) return changes;
    return this.dialect === 'mysql' ? changes.map((change) => ({ ...change, rolledBack: true })) : [];
  }
}
