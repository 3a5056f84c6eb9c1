import {
  aFunction,
  aName,
  type EntryArguments,
  entryOptionsOf,
  warnOfSurplus,
  checkValue,
  rule,
} from '@x/cache-core/internal';
import { mentionsOfTables } from '../../schema/declarations.js';
import type { Change } from '../../tracking/session.js';
import type { Builder, Client } from './internals.js';
import type { QueryCacheParts } from './runner.js';
import type { QueryCacheMethods } from './types.js';

const aQuery = rule(
  'a query builder or a raw query',
  (value) => typeof (value as Partial<Builder> | undefined)?.toSQL === 'function',
);

/** The methods of a wrapped instance. They use `this`, so they serve its transactions and clones too. */
export function methodsOf({
  tracker,
  policies,
}: QueryCacheParts): QueryCacheMethods & ThisType<{ client: Client }> {
  async function report(client: Client, change: Change): Promise<void> {
    const connection = client.transacting ? await client.acquireConnection() : undefined;
    await tracker.reportExternal(change, connection);
  }

  return {
    async cache<T>(task: (db: never) => T, ...options: EntryArguments): Promise<Awaited<T>> {
      checkValue('db.cache()', 'the first argument', task, aFunction);
      return await policies.run(entryOptionsOf('db.cache()', options), () => task(this as never));
    },

    async noCache<T>(task: (db: never) => T): Promise<Awaited<T>> {
      checkValue('db.noCache()', 'the first argument', task, aFunction);
      warnOfSurplus('db.noCache()', arguments, 1);
      return await policies.run(false, () => task(this as never));
    },

    async invalidateTables(...given) {
      const tables = given.flat();
      for (const table of tables) checkValue('db.invalidateTables()', 'each table', table, aName);
      if (tables.length === 0) return;
      await report(this.client, {
        mentions: mentionsOfTables([], tables),
        changes: 'rows',
        isReported: true,
      });
    },

    refreshSchema() {
      return report(this.client, { mentions: mentionsOfTables([], []), changes: 'schema', isReported: true });
    },

    async tagsOf(query) {
      checkValue('db.tagsOf()', 'the query', query, aQuery);
      warnOfSurplus('db.tagsOf()', arguments, 1);
      const { client } = this;
      const { sql, bindings } = query.toSQL();
      const script = tracker.scriptOf(sql);
      if (!script.reads) throw new TypeError('db.tagsOf(): the query is no read, so it depends on no tag');
      // A transaction may hold the only connection, which loading the catalogue would wait for.
      const options = { load: !client.transacting };
      return tracker.reads.tags.namesOf(script, { sql: client.positionBindings(sql), bindings }, options);
    },
  };
}
