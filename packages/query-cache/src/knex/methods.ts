import type { Duration, EntryOptions } from '@x/cache-core';
import { aFunction, aName, callOptions, checkValue } from '@x/cache-core/internal';
import type { QueryCacheMethods } from '../cached-knex.js';
import { touching } from '../schema/declarations.js';
import type { Change } from '../tracking/session.js';
import type { Client } from './internals.js';
import type { Parts } from './runner.js';

/** The methods of a wrapped instance. They use `this`, so they serve its transactions and clones too. */
export function methodsOf({ watcher, choices }: Parts): QueryCacheMethods & ThisType<{ client: Client }> {
  async function report(client: Client, change: Change): Promise<void> {
    const connection = client.transacting ? await client.acquireConnection() : undefined;
    const transaction = connection && watcher.connections.of(connection).session.transaction;
    if (transaction) transaction.changes.set(change, change);
    else await watcher.invalidator.invalidate([change]);
  }

  return {
    async cache<T>(task: (db: never) => T, options?: EntryOptions | Duration): Promise<Awaited<T>> {
      checkValue('db.cache()', 'the first argument', task, aFunction);
      return await choices.run(callOptions('db.cache()', options), () => task(this as never));
    },

    async noCache<T>(task: (db: never) => T): Promise<Awaited<T>> {
      checkValue('db.noCache()', 'the first argument', task, aFunction);
      return await choices.run(false, () => task(this as never));
    },

    async invalidateTables(...given) {
      const tables = given.flat();
      for (const table of tables) checkValue('db.invalidateTables()', 'each table', table, aName);
      if (tables.length === 0) return;
      await report(this.client, { mentions: touching([], tables), changes: 'rows', isReported: true });
    },

    refreshSchema() {
      return report(this.client, { mentions: touching([], []), changes: 'schema', isReported: true });
    },
  };
}
