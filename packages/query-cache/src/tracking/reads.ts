import { currentScope, DependencySet, dependOn, type Refusal, type Scope } from '@x/cache-core/internal';
import type { Database, Known } from '../database.js';
import type { Catalogue, Copy } from '../schema/catalogue.js';
import type { Home } from '../schema/directory.js';
import type { Script } from '../sql/script.js';
import type { Change, Session } from './session.js';

const IN_TRANSACTION: Refusal = { reason: 'transaction' };
const UNCACHEABLE: Refusal = { reason: 'uncacheable' };

/** Makes the running computation rest on the tables that it reads. It never waits. */
export class Reads {
  private readonly dependencySets = new WeakMap<Copy, WeakMap<Script, DependencySet>>();

  constructor(
    private readonly database: Database,
    private readonly catalogue: Catalogue,
    private readonly autoInvalidate: boolean,
  ) {}

  /** The scope that a read would tag now, if any. A cached result is always tagged, for `invalidateTables`. */
  get scope(): Scope | undefined {
    const scope = currentScope();
    return scope?.kind === 'query' || (this.autoInvalidate && scope?.kind !== 'detached') ? scope : undefined;
  }

  note(script: Script, session: Session): void {
    const { scope } = this;
    if (!scope) return;
    const { core, known } = this.database;
    if (known) scope.absorb(this.dependenciesOf(script, session.home, known), 'query');
    const refusal = known ? this.refusalOf(script, session, scope) : UNCACHEABLE;
    if (refusal) dependOn(core, [], 'query', refusal);
  }

  private refusalOf(script: Script, session: Session, scope: Scope): Refusal | undefined {
    const { transaction } = session;
    if (scope.kind === 'query' && (!session.isOrdinary || session.changesOf(script).some(this.writes)))
      return transaction ? IN_TRANSACTION : UNCACHEABLE;
    if (!transaction) {
      const opensOne = script.statements.some(({ controls }) =>
        controls.some(({ kind }) => kind === 'begin'),
      );
      return opensOne ? IN_TRANSACTION : undefined;
    }
    // Only writes since the computation began are held against it, and an older snapshot hides earlier ones.
    if (transaction.begunAt < scope.since || transaction.seesUncommitted) return IN_TRANSACTION;
    // No invalidation follows a rollback.
    return [...transaction.changes.values()].some(this.writes) ? IN_TRANSACTION : undefined;
  }

  private readonly writes = ({ changes, mentions, home }: Change): boolean => {
    // Nothing is ignored here: a write that invalidates nothing must still run, and may be rolled back.
    const reach =
      changes === 'schema' ? undefined : this.catalogue.unchecked?.schema.changedBy(mentions, home, []);
    return !reach || reach.unknown || reach.isStateful === true || reach.tables.size > 0;
  };

  private dependenciesOf(script: Script, home: Home, known: Known): DependencySet {
    const copy = this.catalogue.unchecked;
    if (!copy || home !== undefined) return this.workOut(script, home, known, copy);
    let remembered = this.dependencySets.get(copy);
    if (!remembered) this.dependencySets.set(copy, (remembered = new WeakMap()));
    if (!remembered.has(script)) remembered.set(script, this.workOut(script, home, known, copy));
    return remembered.get(script) as DependencySet;
  }

  private workOut(
    { statements }: Script,
    home: Home,
    { tags }: Known,
    copy: Copy | undefined,
  ): DependencySet {
    const { core } = this.database;
    const dependencies = new DependencySet();
    dependencies.addTag(core, tags.everyRead);
    if (copy) dependencies.addStamps(core, copy.stamps);
    for (const { mentions } of statements.filter(({ reads }) => reads)) {
      const reach = copy?.schema.readBy(mentions, home);
      if (!reach || reach.unknown) dependencies.addTag(core, tags.everyWrite);
      for (const id of reach?.tables ?? []) dependencies.addTag(core, tags.table(id));
    }
    return dependencies;
  }
}
