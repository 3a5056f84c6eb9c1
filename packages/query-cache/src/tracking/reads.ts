import { currentScope, dependOn, EVERY_SCHEMA, type Refusal, type Scope } from '@x/cache-core/internal';
import type { Catalogue } from '../schema/catalogue.js';
import type { Database } from '../schema/database.js';
import type { BoundSql, Recognise } from '../sql/recogniser/recognise.js';
import type { Script } from '../sql/script.js';
import { ReadTags } from './read-tags.js';
import type { Change, Session } from './session.js';

const IN_TRANSACTION: Refusal = { reason: 'transaction' };
const UNCACHEABLE: Refusal = { reason: 'uncacheable' };
const UNKNOWN_IDENTITY: Refusal = { reason: 'unknown-identity' };

/**
 * Makes the running computation depend on what it reads, or marks it as not storable if it may see
 * uncommitted or outdated rows. It is synchronous.
 */
export class ReadTracker {
  readonly tags: ReadTags;

  constructor(
    private readonly database: Database,
    private readonly catalogue: Catalogue,
    private readonly autoInvalidate: boolean,
    recognise: Recognise | undefined,
  ) {
    this.tags = new ReadTags(database, catalogue, recognise);
  }

  /** The scope to which a read would add tags now. Cached results always get them, for `invalidateTables`. */
  get scope(): Scope | undefined {
    const scope = currentScope();
    return scope?.kind === 'query' || (this.autoInvalidate && scope?.kind !== 'detached') ? scope : undefined;
  }

  note(script: Script, bound: BoundSql | undefined, session: Session, isElsewhere: boolean): void {
    const { scope } = this;
    if (!scope) return;
    const { core, identified } = this.database;
    const read = identified ? this.tags.dependenciesOf(script, bound, session.searchPath, identified) : [];
    for (const dependencies of read) scope.absorb(dependencies, 'query');
    const refusal = identified && !isElsewhere ? this.refusalOf(script, session, scope) : UNKNOWN_IDENTITY;
    if (refusal) dependOn(core, [], 'query', refusal);
  }

  /** The table, view or routine among `names` that a read may go through. `*` if its way is unknown. */
  findAmong({ statements }: Script, connection: object, names: readonly string[]): string | undefined {
    const path = this.database.identity.searchPathOf(connection);
    for (const { mentions } of statements) {
      const read = this.catalogue.unchecked?.schema.readBy(mentions, path);
      const found = read && !read.unknown ? names.find((name) => read.names.has(name)) : '*';
      if (found) return found;
    }
    return undefined;
  }

  private refusalOf(script: Script, session: Session, scope: Scope): Refusal | undefined {
    const { transaction } = session;
    if (scope.kind === 'query' && (transaction || session.changesOf(script).some(this.writes)))
      return transaction ? IN_TRANSACTION : UNCACHEABLE;
    if (!transaction) {
      const opensOne = script.statements.some(({ controls }) =>
        controls.some(({ kind }) => kind === 'begin'),
      );
      return opensOne ? IN_TRANSACTION : undefined;
    }
    // Validation only detects writes made since the computation began, and an older snapshot could hide
    // earlier ones.
    if (transaction.begunAt < scope.since || transaction.seesUncommitted) return IN_TRANSACTION;
    // It may see its own uncommitted writes, and a rollback would not invalidate them.
    return [...transaction.changes.values()].some(this.writes) ? IN_TRANSACTION : undefined;
  }

  private readonly writes = ({ changes, mentions, searchPath = EVERY_SCHEMA }: Change): boolean => {
    // `ignoreTables` doesn't apply: a write that invalidates nothing must still run, and may be rolled back.
    const affected =
      changes === 'schema' ? undefined : this.catalogue.unchecked?.schema.changedBy(mentions, searchPath, []);
    return !affected || affected.unknown || affected.isStateful === true || affected.tables.size > 0;
  };
}
