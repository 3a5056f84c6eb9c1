import { asError, StoreError } from '@x/cache-core/internal';
import type { Catalogue } from '../schema/catalogue.js';
import type { Database } from '../schema/database.js';
import type { Schema, TableSet } from '../schema/schema.js';
import type { Change } from './session.js';

// After a connection is lost, the server may go on with its statement, and commit it.
const REPEAT_DELAYS = [250, 1000, 4000, 15_000, 60_000];

/**
 * Resolves changes to tables, and invalidates their tags. If the tables are unknown, it invalidates every
 * read.
 */
export class Invalidator {
  constructor(
    private readonly database: Database,
    private readonly catalogue: Catalogue,
  ) {}

  /** Rejects if the store fails. Without `load`, it takes no connection to read the catalogue. */
  async invalidate(changes: readonly Change[], { load = true } = {}): Promise<void> {
    if (changes.some((change) => change.changes === 'schema' && !change.rolledBack))
      return this.invalidateSchema();
    const { core } = this.database;
    const { tags } = await this.database.identify();
    const schema = (await this.catalogue.current({ load }))?.schema;
    const tableSets = changes.map((change) => this.tablesChangedBy(change, schema));
    const tables = [...new Set(tableSets.flatMap((affected) => [...affected.tables]))];
    const unknown = tableSets.some((affected) => affected.unknown);
    if (!unknown && tables.length === 0) return;
    await core.invalidate(
      { tags: [unknown ? tags.everyRead : tags.everyWrite, ...tables.map(tags.table)] },
      { tags: (unknown ? ['*'] : tables).map((table) => `table:${table}`) },
    );
  }

  async invalidateSchema(): Promise<void> {
    this.catalogue.forget();
    const { tags } = await this.database.identify();
    await this.database.core.invalidate({ tags: [tags.schema, tags.everyRead] }, { tags: ['table:*'] });
  }

  /**
   * Never rejects, since the app's write succeeded whether or not the store did. The core retries failures.
   */
  async afterWrite(changes: readonly Change[], options?: { load: boolean }): Promise<void> {
    const { closing, events } = this.database.core;
    await this.invalidate(changes, options).catch((thrown: unknown) => {
      const cause = asError(thrown);
      const retried = cause instanceof StoreError && !closing.aborted ? ', and will be tried again' : '';
      events.error(new Error(`The invalidation after a write failed${retried}: ${cause.message}`, { cause }));
    });
  }

  /** Repeats the invalidation for a minute, for changes that may still commit on a lost connection. */
  keepInvalidating(changes: readonly Change[]): void {
    const again = (): void => {
      if (!this.database.core.closing.aborted) void this.afterWrite(changes, { load: false });
    };
    for (const delay of REPEAT_DELAYS) setTimeout(again, delay).unref();
  }

  private tablesChangedBy(
    { changes, mentions, searchSchema, rolledBack, isReported }: Change,
    schema: Schema | undefined,
  ): TableSet {
    // A read that only calls built-in functions must not become a write because the store is down.
    const resolver = schema ?? (changes === 'maybe' ? this.catalogue.lastSeen : undefined);
    if (!resolver) return { tables: new Set(), unknown: true };
    const affected = resolver.changedBy(mentions, searchSchema, isReported ? [] : undefined);
    return rolledBack ? resolver.survivingRollback(affected) : affected;
  }
}
