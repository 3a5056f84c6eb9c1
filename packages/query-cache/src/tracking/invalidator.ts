import { asError, StoreError } from '@x/cache-core/internal';
import type { Database } from '../database.js';
import type { Catalogue } from '../schema/catalogue.js';
import type { Reach, Schema } from '../schema/schema.js';
import type { Change } from './session.js';

// After a connection is lost, the server may go on with its statement, and commit it.
const AGAIN_AFTER = [250, 1000, 4000, 15_000, 60_000];

/** Turns changes into invalidations. */
export class Invalidator {
  constructor(
    private readonly database: Database,
    private readonly catalogue: Catalogue,
  ) {}

  /** Rejects if the store fails. Without `load`, it takes no connection to read the catalogue. */
  async invalidate(changes: readonly Change[], { load = true } = {}): Promise<void> {
    if (changes.some((change) => change.changes === 'schema' && !change.undone))
      return this.invalidateSchema();
    const { core } = this.database;
    const { tags } = await this.database.identify();
    const schema = (await this.catalogue.current({ load }))?.schema;
    const reaches = changes.map((change) => this.reachOf(change, schema));
    const tables = [...new Set(reaches.flatMap((reach) => [...reach.tables]))];
    const unknown = reaches.some((reach) => reach.unknown);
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

  /** For the app's writes, which succeed whatever becomes of the cache. The core retries what failed. */
  async afterWrite(changes: readonly Change[], options?: { load: boolean }): Promise<void> {
    const { closing, events } = this.database.core;
    await this.invalidate(changes, options).catch((thrown: unknown) => {
      const cause = asError(thrown);
      const retried = cause instanceof StoreError && !closing.aborted ? ', and will be tried again' : '';
      events.error(new Error(`The invalidation after a write failed${retried}: ${cause.message}`, { cause }));
    });
  }

  /** For changes that may yet take effect, at a time that nobody will tell us. */
  keepInvalidating(changes: readonly Change[]): void {
    const again = (): void => {
      if (!this.database.core.closing.aborted) void this.afterWrite(changes, { load: false });
    };
    for (const delay of AGAIN_AFTER) setTimeout(again, delay).unref();
  }

  private reachOf(
    { changes, mentions, home, undone, isReported }: Change,
    schema: Schema | undefined,
  ): Reach {
    // A read that only calls built-in functions must not become a write because the store is down.
    const judge = schema ?? (changes === 'maybe' ? this.catalogue.lastSeen : undefined);
    if (!judge) return { tables: new Set(), unknown: true };
    const reach = judge.changedBy(mentions, home, isReported ? [] : undefined);
    return undone ? judge.notUndone(reach) : reach;
  }
}
