import { deserialize, serialize } from 'node:v8';
import {
  asError,
  getOrSet,
  type MaybePromise,
  type Policy,
  type Reason,
  structuredCodec,
  then,
  ValueRepository,
} from '@x/cache-core/internal';
import type { Known } from '../database.js';
import type { Client, Query } from '../knex/internals.js';
import type { Watcher } from '../tracking/watcher.js';
import { keyOf, parsingOf } from './key.js';
import { fromStoredForm, toStoredForm } from './stored-form.js';

/** A read that has asked to be cached. */
export interface Read {
  readonly query: Query;
  readonly policy: Policy;
  /** Runs it as knex would. `peek` is shown the result before `postProcessResponse` is. */
  readonly run: (peek?: (result: unknown) => void) => Promise<unknown>;
  /** Does to a cached result what knex does to a fresh one. */
  readonly finish: (result: unknown) => unknown;
}

const METHODS = new Set(['select', 'first', 'pluck', 'raw']);
const SHOWN_SQL = 200;

/** Serves the results of one database from the cache. */
export class Results {
  private readonly repository: ValueRepository;
  private reader: string | undefined;

  constructor(
    private readonly watcher: Watcher,
    private readonly client: Client,
  ) {
    const { core } = watcher.database;
    this.repository = new ValueRepository(core, 'query', structuredCodec(core.records.onHeap));
  }

  serve(read: Read): MaybePromise<unknown> {
    const { database, connections, scriptOf } = this.watcher;
    const { sql, method } = read.query;
    if (!METHODS.has(method) || !scriptOf(String(sql)).cacheable) return read.run();
    const loose = connections.findLoose();
    if (loose?.transaction) return this.bypass(read, 'transaction');
    if (loose) {
      const warning =
        `No query is cached while a pooled connection has its own ${[...loose.settings].join(', ')}. ` +
        "Set it for all connections in the pool's afterCreate, or with SET LOCAL in a transaction";
      database.core.events.warn('connection-settings', warning);
      return this.bypass(read, 'connection-settings');
    }
    return then(database.known ?? database.identify(), (known) => this.lookUp(read, known));
  }

  private lookUp(read: Read, { session }: Known): MaybePromise<unknown> {
    const { query, policy } = read;
    let entryKey: string;
    try {
      this.reader ??= `${session} ${parsingOf(this.client)}`;
      entryKey = this.repository.engine.keys.entry('query', keyOf(this.reader, query, policy));
    } catch (error) {
      this.warn('unkeyable', query, error);
      return this.bypass(read, 'unkeyable');
    }
    let fresh: { readonly result: unknown } | undefined;
    const loader = async (): Promise<unknown> => {
      let stored: unknown;
      fresh = { result: await read.run((result) => (stored = this.pack(result, query))) };
      return stored;
    };
    return then(getOrSet(this.repository, { key: query.sql, entryKey, policy, loader }), (stored) => {
      if (fresh) return fresh.result;
      // The caller that was waited for got a result that can't be shared.
      if (!Array.isArray(stored)) return read.run();
      return read.finish(fromStoredForm(stored[0], query, this.client));
    });
  }

  /** The result in a list, so that the `undefined` of a `first()` is stored too. */
  private pack(result: unknown, query: Query): [unknown] | undefined {
    try {
      const stored = toStoredForm(result, query, this.watcher.database.dialect);
      // The app's hook may change the rows in place.
      return [this.client.config.postProcessResponse ? deserialize(serialize(stored)) : stored];
    } catch (error) {
      this.warn('unserialisable', query, error);
      return undefined;
    }
  }

  private bypass(read: Read, reason: Reason): Promise<unknown> {
    this.repository.engine.events.skipped('bypass', { level: 'query', key: read.query.sql, reason });
    return read.run();
  }

  private warn(code: Reason, { sql }: Query, error: unknown): void {
    const shown = sql.slice(0, SHOWN_SQL);
    this.repository.engine.events.warn(
      code,
      `The result of "${shown}" is not cached: ${asError(error).message}`,
      shown,
    );
  }
}
