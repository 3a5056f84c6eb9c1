import { currentScope, DependencySet, dependOn, type Refusal, type Scope } from '@x/cache-core/internal';
import type { Catalogue, CatalogueSnapshot } from '../schema/catalogue.js';
import type { Database, IdentifiedDatabase } from '../schema/database.js';
import type { SearchSchema } from '../schema/name-index.js';
import type { Script } from '../sql/script.js';
import type { Change, Session } from './session.js';

const IN_TRANSACTION: Refusal = { reason: 'transaction' };
const UNCACHEABLE: Refusal = { reason: 'uncacheable' };

/**
 * Makes the running computation depend on the tables that it reads, or marks it as not storable if it may see
 * uncommitted or outdated rows. It is synchronous.
 */
export class ReadTracker {
  private readonly dependencySets = new WeakMap<CatalogueSnapshot, WeakMap<Script, DependencySet>>();

  constructor(
    private readonly database: Database,
    private readonly catalogue: Catalogue,
    private readonly autoInvalidate: boolean,
  ) {}

  /** The scope to which a read would add tags now. Cached results always get them, for `invalidateTables`. */
  get scope(): Scope | undefined {
    const scope = currentScope();
    return scope?.kind === 'query' || (this.autoInvalidate && scope?.kind !== 'detached') ? scope : undefined;
  }

  note(script: Script, session: Session): void {
    const { scope } = this;
    if (!scope) return;
    const { core, identified } = this.database;
    if (identified) scope.absorb(this.dependenciesOf(script, session.searchSchema, identified), 'query');
    const refusal = identified ? this.refusalOf(script, session, scope) : UNCACHEABLE;
    if (refusal) dependOn(core, [], 'query', refusal);
  }

  private refusalOf(script: Script, session: Session, scope: Scope): Refusal | undefined {
    const { transaction } = session;
    if (scope.kind === 'query' && (!session.isClean || session.changesOf(script).some(this.writes)))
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

  private readonly writes = ({ changes, mentions, searchSchema }: Change): boolean => {
    // `ignoreTables` doesn't apply: a write that invalidates nothing must still run, and may be rolled back.
    const affected =
      changes === 'schema'
        ? undefined
        : this.catalogue.unchecked?.schema.changedBy(mentions, searchSchema, []);
    return !affected || affected.unknown || affected.isStateful === true || affected.tables.size > 0;
  };

  private dependenciesOf(
    script: Script,
    searchSchema: SearchSchema,
    identified: IdentifiedDatabase,
  ): DependencySet {
    const snapshot = this.catalogue.unchecked;
    if (!snapshot || searchSchema !== undefined)
      return this.resolveDependencies(script, searchSchema, identified, snapshot);
    let remembered = this.dependencySets.get(snapshot);
    if (!remembered) this.dependencySets.set(snapshot, (remembered = new WeakMap()));
    if (!remembered.has(script))
      remembered.set(script, this.resolveDependencies(script, searchSchema, identified, snapshot));
    return remembered.get(script) as DependencySet;
  }

  private resolveDependencies(
    { statements }: Script,
    searchSchema: SearchSchema,
    { tags }: IdentifiedDatabase,
    snapshot: CatalogueSnapshot | undefined,
  ): DependencySet {
    const { core } = this.database;
    const dependencies = new DependencySet();
    dependencies.addTag(core, tags.everyRead);
    if (snapshot) dependencies.addStamps(core, snapshot.stamps);
    for (const { mentions } of statements.filter(({ reads }) => reads)) {
      const affected = snapshot?.schema.readBy(mentions, searchSchema);
      if (!affected || affected.unknown) dependencies.addTag(core, tags.everyWrite);
      for (const id of affected?.tables ?? []) dependencies.addTag(core, tags.table(id));
    }
    return dependencies;
  }
}
