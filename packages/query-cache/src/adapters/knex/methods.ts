import {
  aFunction,
  type EntryArguments,
  entryOptionsOf,
  warnOfSurplus,
  checkValue,
  rule,
} from '@x/cache-core/internal';
import { reportedChange, reportingMethods } from '../methods.js';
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

    ...reportingMethods(async function (this: { client: Client }, tables) {
      const { client } = this;
      const connection = client.transacting ? await client.acquireConnection() : undefined;
      await tracker.reportExternal(reportedChange(tables), connection);
    }),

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
