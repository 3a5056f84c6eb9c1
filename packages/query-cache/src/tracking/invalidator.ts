import { isDeepStrictEqual } from 'node:util';
import { asError, type SearchPath, StoreError } from '@x/cache-core/internal';
import { mergeChanges, type RowChanges } from './rows/row-changes.js';
import { rowTagsOf } from './rows/tag-names.js';
import type { Catalogue } from '../schema/catalogue.js';
import { type Database, DatabaseTags, type IdentifiedDatabase } from '../schema/database.js';
import type { Schema, TableSet } from '../schema/schema.js';
import type { Name } from '../sql/mentions.js';
import { wordsOf } from '../sql/words.js';
import type { Change } from './session.js';

// After a connection is lost, the server may go on with its statement, and commit it.
const REPEAT_DELAYS = [250, 1000, 2000, 4000, 8000, 15_000, 30_000, 60_000, 120_000, 300_000];

const NAMES_A_DATABASE = wordsOf('database schema grant revoke do');

interface WriteOptions {
  /** Whether a connection may be taken to read the catalogue. */
  readonly load: boolean;
  /** The name of the database that was written, if it may not be the pool's. */
  readonly elsewhere: Promise<string | undefined> | undefined;
}

/** The tables that a change reaches, and the rows of the one that it names, if nothing else changes there. */
type Affected = TableSet & { readonly rows?: RowChanges | undefined };

/** For each table that is reached, what changed in it. `undefined` stands for the whole table. */
function changesByTable(tableSets: readonly Affected[]): Map<string, RowChanges | undefined> {
  const byTable = new Map<string, RowChanges | undefined>();
  for (const { tables, indirect, rows } of tableSets) {
    for (const id of tables) {
      const own = id === rows?.layout.table && !indirect?.has(id) ? rows : undefined;
      byTable.set(id, byTable.has(id) ? mergeChanges(byTable.get(id), own) : own);
    }
  }
  return byTable;
}

/**
 * Resolves changes to tables and rows, and invalidates their tags. If the tables are unknown, it invalidates every
 * read.
 */
export class Invalidator {
  constructor(
    private readonly database: Database,
    private readonly catalogue: Catalogue,
  ) {}

  /** Rejects if the store fails. Without `load`, it takes no connection to read the catalogue. */
  async invalidate(changes: readonly Change[], { load = true } = {}): Promise<void> {
    const { core } = this.database;
    if (changes.some((change) => change.changes === 'schema' && !change.rolledBack))
      return this.invalidateSchema(changes);
    const { tags, searchPath } = await this.database.identify();
    const schema = (await this.catalogue.current({ load }))?.schema;
    const tableSets = changes.map((change) => this.tablesChangedBy(change, schema, searchPath));
    const byTable = changesByTable(tableSets);
    const tables = [...byTable.keys()];
    const unknown = tableSets.some((affected) => affected.unknown);
    const hidden = tableSets.some((affected) => affected.hiddenCascade) ? [tags.hiddenCascade] : [];
    if (!unknown && tables.length + hidden.length === 0) return;
    const broad = [tags, tags.server].flatMap((each) => each?.[unknown ? 'everyRead' : 'everyWrite'] ?? []);
    // What isn't known may have changed other rows too.
    const narrowed = unknown ? [] : [...byTable.values()].filter((rows) => rows !== undefined);
    const whole = tables.filter((id) => unknown || !byTable.get(id));
    await core.invalidate(
      {
        tags: [...broad, ...hidden, ...whole.map(tags.table)],
        rows: narrowed.map((rows) => rowTagsOf(tags, rows.layout, rows.tags)),
      },
      { tags: (unknown ? ['*'] : tables).map((table) => `table:${table}`) },
    );
  }

  /** For writes on a connection to some other database, whose catalogue this pool can't read. */
  private async invalidateDatabase(name: string): Promise<void> {
    const { core } = this.database;
    const { schema, everyRead } = new DatabaseTags(core, name);
    await core.invalidate({ tags: [schema, everyRead] }, { tags: ['table:*'] });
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
    const { closing, events } = this.database.core;
    try {
      const [other, own] = elsewhere ? [await elsewhere, (await this.database.identify()).name] : [];
      await (other && other !== own ? this.invalidateDatabase(other) : this.invalidate(changes, { load }));
    } catch (thrown) {
      const cause = asError(thrown);
      const retried = cause instanceof StoreError && !closing.aborted ? ', and will be tried again' : '';
      events.error(new Error(`The invalidation after a write failed${retried}: ${cause.message}`, { cause }));
    }
  }

  /** Repeats the invalidation for five minutes, for changes that may still commit. */
  keepInvalidating(changes: readonly Change[], options: WriteOptions): void {
    const again = (): void => {
      if (!this.database.core.closing.aborted) void this.afterWrite(changes, { ...options, load: false });
    };
    for (const delay of REPEAT_DELAYS) setTimeout(again, delay).unref();
  }

  private tablesChangedBy(
    { changes, mentions, searchPath, rows: planned, rolledBack, isReported }: Change,
    schema: Schema | undefined,
    usualPath: SearchPath,
  ): Affected {
    // A read that only calls built-in functions must not become a write because the store is down.
    const resolver = schema ?? (changes === 'maybe' ? this.catalogue.lastSeen : undefined);
    if (!resolver) return { tables: new Set(), unknown: true };
    const path = searchPath ?? usualPath;
    // The rows were found before the write, with a catalogue that had not been checked.
    const layout = planned && resolver.layoutOf(mentions.targets[0] as Name, path);
    const rows = isDeepStrictEqual(layout, planned?.layout) ? planned : undefined;
    const setsOff = rows?.cascades === false ? { ...mentions, targets: [] } : mentions;
    const affected = resolver.changedBy(setsOff, path, isReported ? [] : undefined);
    if (rows) affected.tables.add(rows.layout.table);
    if (affected.hiddenFor) {
      const warning =
        `A write to ${affected.hiddenFor} invalidates all results, since the user can't see all foreign keys and ` +
        'triggers. Grant SELECT (on MySQL, TRIGGER too) on the whole database, or list what it changes in `triggers`';
      this.database.core.events.warn('hidden-catalogue', warning, 'keys');
    }
    return { ...(rolledBack ? resolver.survivingRollback(affected) : affected), rows };
  }
}
