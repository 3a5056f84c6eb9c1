import {
  currentScope,
  DependencySet,
  dependOn,
  EVERY_SCHEMA,
  type Refusal,
  type Scope,
  type SearchPath,
} from '@x/cache-core/internal';
import type { Catalogue, CatalogueSnapshot } from '../schema/catalogue.js';
import { type Database, DatabaseTags, type IdentifiedDatabase } from '../schema/database.js';
import type { Script } from '../sql/script.js';
import type { Change, Session } from './session.js';

const IN_TRANSACTION: Refusal = { reason: 'transaction' };
const UNCACHEABLE: Refusal = { reason: 'uncacheable' };
const UNKNOWN_IDENTITY: Refusal = { reason: 'unknown-identity' };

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

  note(script: Script, session: Session, isElsewhere: boolean): void {
    const { scope } = this;
    if (!scope) return;
    const { core, identified } = this.database;
    if (identified) scope.absorb(this.dependenciesOf(script, session.searchPath, identified), 'query');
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

  private dependenciesOf(script: Script, path: SearchPath, identified: IdentifiedDatabase): DependencySet {
    const snapshot = this.catalogue.unchecked;
    if (!snapshot || path !== identified.searchPath)
      return this.resolveDependencies(script, path, identified, snapshot);
    let remembered = this.dependencySets.get(snapshot);
    if (!remembered) this.dependencySets.set(snapshot, (remembered = new WeakMap()));
    if (!remembered.has(script))
      remembered.set(script, this.resolveDependencies(script, path, identified, snapshot));
    return remembered.get(script) as DependencySet;
  }

  private resolveDependencies(
    { statements }: Script,
    path: SearchPath,
    { tags }: IdentifiedDatabase,
    snapshot: CatalogueSnapshot | undefined,
  ): DependencySet {
    const { core } = this.database;
    const dependencies = new DependencySet();
    const add = (key: string | undefined): void => {
      if (key) dependencies.addTag(core, key, snapshot?.versions.get(key));
    };
    const databases = [tags];
    for (const { mentions } of statements.filter(({ reads }) => reads)) {
      const affected = snapshot?.schema.readBy(mentions, path);
      const tables = [...(affected?.tables ?? [])];
      const reached = tags.server && snapshot ? this.databasesOf(tables, snapshot) : [];
      databases.push(...reached);
      if (!affected || affected.unknown)
        for (const each of [tags, tags.server, ...reached]) add(each?.everyWrite);
      if (affected?.hiddenCascade) add(tags.hiddenCascade);
      for (const id of tables) add(tags.table(id));
    }
    add(tags.server?.everyRead);
    for (const { everyRead } of databases) add(everyRead);
    if (snapshot?.versions.size)
      for (const key of [core.keys.root, ...databases.map(({ schema }) => schema)]) add(key);
    return dependencies;
  }

  /** The tags of the MySQL databases that hold these tables. */
  private databasesOf(tables: readonly string[], { databases }: CatalogueSnapshot): DatabaseTags[] {
    const holders = new Set(tables.map((id) => `mysql:${id.split('.')[0]}`));
    return databases
      .filter((name) => holders.has(name.toLowerCase()))
      .map((name) => new DatabaseTags(this.database.core, name));
  }
}
