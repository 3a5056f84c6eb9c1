import { isDeepStrictEqual } from 'node:util';
import { type MaybePromise, type RowTags, type SearchPath, then } from '@x/cache-core/internal';
import type { Catalogue, CatalogueSnapshot } from '../schema/catalogue.js';
import { type Database, DatabaseTags, type IdentifiedDatabase } from '../schema/database.js';
import type { Schema, TableSet } from '../schema/schema.js';
import type { Name } from '../sql/mentions.js';
import { wordsOf } from '../sql/words.js';
import { repeatInvalidation, reportFailure } from './outcome.js';
import { keysOfChanges, mergeChanges, type RowChanges } from './rows/row-changes.js';
import type { Change } from './session.js';

const NAMES_A_DATABASE = wordsOf('database schema grant revoke do');

interface WriteOptions {
  /** Whether a connection may be taken to read the catalogue. */
  readonly load: boolean;
  /** The name of the database that was written, if it may not be the pool's. */
  readonly elsewhere: Promise<string | undefined> | undefined;
}

const NO_TABLES: TableSet = { tables: new Set(), unknown: false };

/** The rows were found with a catalogue that had not been checked, so they hold only if the table is the same. */
function rowsChangedBy(
  { rows, mentions, rolledBack }: Change,
  schema: Schema | undefined,
  path: SearchPath,
): RowChanges | undefined {
  if (!rows || rolledBack) return undefined;
  const layout = schema?.layoutOf(mentions.targets[0] as Name, path);
  return layout === rows.layout || isDeepStrictEqual(layout, rows.layout) ? rows : undefined;
}

/**
 * Resolves changes to tables and rows, and invalidates their tags. If the tables are unknown, it invalidates
 * every read.
 */
export class Invalidator {
  constructor(
    private readonly database: Database,
    private readonly catalogue: Catalogue,
  ) {}

  /** Rejects if the store fails. Without `load`, it takes no connection to read the catalogue. */
  async invalidate(changes: readonly Change[], { load = true } = {}): Promise<void> {
    if (changes.some((change) => change.changes === 'schema' && !change.rolledBack))
      return this.invalidateSchema(changes);
    const identified = this.database.identified ?? (await this.database.identify());
    const isShared = this.database.core.reach === 'shared';
    const assumed = isShared && changes.some(({ rows }) => rows) ? this.catalogue.unchecked : undefined;
    const under = (snapshot: CatalogueSnapshot | undefined): MaybePromise<void> =>
      this.invalidateUnder(snapshot?.schema, changes, identified);
    if (!assumed) return await then(this.catalogue.current({ load }), under);
    // The snapshot is nearly always current, so it is checked in a round trip that a row write makes anyway.
    let checking: MaybePromise<CatalogueSnapshot | undefined>;
    const check = (): typeof checking => (checking ??= this.catalogue.current({ load }));
    try {
      await this.invalidateUnder(assumed.schema, changes, identified, check);
    } finally {
      await then(check(), (snapshot) => (snapshot === assumed ? undefined : under(snapshot)));
    }
  }

  private invalidateUnder(
    schema: Schema | undefined,
    changes: readonly Change[],
    { tags, searchPath }: IdentifiedDatabase,
    alongside?: () => unknown,
  ): MaybePromise<void> {
    /** What changed in each table. `undefined` stands for the whole table. */
    const byTable = new Map<string, RowChanges | undefined>();
    const add = (id: string, rows?: RowChanges): unknown =>
      byTable.set(id, byTable.has(id) ? mergeChanges(byTable.get(id), rows) : rows);
    let [unknown, hiddenCascade] = [false, false];
    for (const change of changes) {
      const path = change.searchPath ?? searchPath;
      const rows = rowsChangedBy(change, schema, path);
      const affected = this.tablesChangedBy(change, rows, schema, path);
      if (rows) add(rows.layout.table, rows);
      for (const id of affected.tables) if (id !== rows?.layout.table || affected.indirect?.has(id)) add(id);
      unknown ||= affected.unknown;
      hiddenCascade ||= affected.hiddenCascade === true;
    }
    if (!unknown && !hiddenCascade && byTable.size === 0) return undefined;

    const broad = unknown ? 'everyRead' : 'everyWrite';
    const removal = { tags: [tags[broad]], rows: [] as RowTags[], alongside };
    if (tags.server) removal.tags.push(tags.server[broad]);
    if (hiddenCascade) removal.tags.push(tags.hiddenCascade);
    for (const [id, rows] of byTable) {
      // What isn't known may have changed other rows too.
      if (rows && !unknown) removal.rows.push(keysOfChanges(rows, tags));
      else removal.tags.push(tags.table(id));
    }
    const shown = (unknown ? ['*'] : [...byTable.keys()]).map((table) => `table:${table}`);
    return this.database.core.invalidate(removal, { tags: shown });
  }

  /** For writes on a connection to some other database, whose catalogue this pool can't read. */
  private async invalidateDatabase(name: string | undefined, own: DatabaseTags): Promise<void> {
    const { core } = this.database;
    const reached = name ? [new DatabaseTags(core, name)] : [];
    // A MySQL connection can write any database. Release 0.1 checks no server-wide tag, so ours is named too.
    if (own.server) reached.push(own, own.server);
    const tags = reached.flatMap(({ schema, everyRead }) => [schema, everyRead]);
    await core.invalidate({ tags }, { tags: ['table:*'] });
  }

  private async invalidateSchema(changes: readonly Change[]): Promise<void> {
    this.catalogue.forget();
    const identified = await this.database.identify();
    const { schema, everyRead, server } = identified.tags;
    const tags = [schema, everyRead];
    if (server) {
      const isLocal = changes.every((change) => this.staysIn(identified, change));
      tags.push(server.schema, isLocal ? server.everyWrite : server.everyRead);
    }
    await this.database.core.invalidate({ tags }, { tags: ['table:*'] });
  }

  /** Whether a statement on MySQL is a schema change that names no other database. */
  private staysIn(
    { searchPath: own }: IdentifiedDatabase,
    { changes, mentions, searchPath = own }: Change,
  ): boolean {
    const [database] = own.ordered;
    return (
      changes === 'schema' &&
      searchPath.ordered[0] === database &&
      mentions.names.every(
        ({ schema = database, name }) => schema === database && !NAMES_A_DATABASE.has(name),
      )
    );
  }

  /**
   * Never rejects, since the app's write succeeded whether or not the store did. The core retries failures.
   */
  async afterWrite(changes: readonly Change[], { load, elsewhere }: WriteOptions): Promise<void> {
    try {
      const [other, own] = elsewhere ? [await elsewhere, await this.database.identify()] : [];
      const isElsewhere = own && other !== own.name && (other ?? own.tags.server);
      await (isElsewhere ? this.invalidateDatabase(other, own.tags) : this.invalidate(changes, { load }));
    } catch (thrown) {
      reportFailure(this.database.core, thrown);
    }
  }

  /** For changes that may still commit. */
  keepInvalidating(changes: readonly Change[], options: WriteOptions): void {
    repeatInvalidation(this.database.core, () => this.afterWrite(changes, { ...options, load: false }));
  }

  private tablesChangedBy(
    { changes, mentions, rolledBack, isReported }: Change,
    rows: RowChanges | undefined,
    schema: Schema | undefined,
    path: SearchPath,
  ): TableSet {
    // A read that only calls built-in functions must not become a write because the store is down.
    const resolver = schema ?? (changes === 'maybe' ? this.catalogue.lastSeen : undefined);
    if (!resolver) return { tables: new Set(), unknown: true };
    // An update that sets off no cascade reaches other tables only through its calls.
    const isContained = rows?.cascades === false;
    if (isContained && mentions.calls.length === 0) return NO_TABLES;
    const reaching = isContained ? { ...mentions, targets: [] } : mentions;
    const affected = resolver.changedBy(reaching, path, isReported ? [] : undefined);
    if (affected.hiddenFor) {
      const warning =
        `A write to ${affected.hiddenFor} invalidates all results, since the user can't see all foreign keys and ` +
        'triggers. Grant SELECT (on MySQL, TRIGGER too) on the whole database, or list what it changes in `triggers`';
      this.database.core.events.warn('hidden-catalogue', warning, 'keys');
    }
    return rolledBack ? resolver.survivingRollback(affected) : affected;
  }
}
