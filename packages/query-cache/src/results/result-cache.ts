import {
  asError,
  attempt,
  dependOn,
  fingerprint,
  getOrSet,
  type Identity,
  type MaybePromise,
  type Policy,
  type Reason,
  structuredCodec,
  then,
  ValueRepository,
} from '@x/cache-core/internal';
import type { Script } from '../sql/script.js';
import type { QueryTracker } from '../tracking/tracker.js';

interface SqlQuery {
  readonly sql: string;
}

/** How one database library's queries are keyed and its results stored. An adapter implements it. */
export interface ResultFormat<Q> {
  /** Whether results of this kind of query can be stored. */
  supports(query: Q): boolean;
  /** Everything besides the SQL that decides the result, such as the bindings. */
  keyParts(query: Q): unknown[];
  /** The result as plain data. Throws if that would lose anything. */
  toStored(result: unknown, query: Q): unknown;
  fromStored(stored: unknown, query: Q): unknown;
}

/** A read that has asked to be cached. */
export interface Read<Q> {
  readonly query: Q;
  readonly policy: Policy;
  /** Runs it against the database. `peek` gets the result before the app's own hooks transform it, and before its connection is released. */
  readonly run: (peek?: (result: unknown, connection: object) => void) => Promise<unknown>;
  /** Applies the app's hooks to a cached result, as the library does to a fresh one. */
  readonly finish: (result: unknown) => unknown;
}

const KEY_FORMAT = 1;
const SHOWN_SQL = 200;

/**
 * The key of a result. It includes the policy, or a caller could be served an entry that ignores its
 * duration, tags or dependencies. Throws for parts that are not plain data.
 */
function keyOf(parts: readonly unknown[], policy: Policy): string {
  const { lifetime, explicit, staleWhileRevalidate, staleIfError, dependency } = policy;
  const dependsOn = [
    [...policy.tags, ...dependency.tags].sort(),
    dependency.states,
    dependency.probes.map(({ id }) => id),
  ];
  const durations = `${lifetime} ${explicit} ${staleWhileRevalidate} ${staleIfError}`;
  return fingerprint([KEY_FORMAT, ...parts, durations, dependsOn], 'the query');
}

/** Serves the results of one database from the cache. */
export class ResultCache<Q extends SqlQuery> {
  private readonly repository: ValueRepository;

  constructor(
    private readonly tracker: QueryTracker,
    private readonly format: ResultFormat<Q>,
  ) {
    const { core } = tracker.database;
    this.repository = new ValueRepository(core, 'query', structuredCodec(core.records.onHeap));
  }

  serve(read: Read<Q>): MaybePromise<unknown> {
    const { database, connections, scriptOf } = this.tracker;
    const script = scriptOf(String(read.query.sql));
    if (!this.format.supports(read.query) || !script.cacheable) return read.run();
    if (connections.hasOpenTransaction()) return this.bypass(read, 'transaction');
    for (const name of script.settings) {
      if (name) database.identity.watch(name);
      else return this.refuse(read, 'unknown-identity', 'it reads a setting whose name is not written out');
    }
    const identifying = attempt(
      () => database.identity.currentWithin(read.policy),
      (error) => {
        if (asError(error).name === 'TimeoutError')
          dependOn(database.core, [], 'query', { reason: 'load-failed' });
        throw error;
      },
    );
    return then(identifying, (identity) => this.serveAs(identity, read, script));
  }

  private serveAs(identity: Identity, read: Read<Q>, script: Script): MaybePromise<unknown> {
    const { database } = this.tracker;
    if (identity.key === undefined) {
      const warning = `No query is cached, since it can't be told whose results a connection gives: ${identity.problem}`;
      database.core.events.warn('unknown-identity', warning);
      return this.bypass(read, 'unknown-identity');
    }
    const changed = database.identity.changedSettings();
    if (changed) {
      const warning =
        `No query is cached while a pooled connection has its own ${changed.join(', ')}. ` +
        'Give each tenant a pool of its own, or use SET LOCAL in a transaction';
      database.core.events.warn('connection-settings', warning);
      return this.bypass(read, 'connection-settings');
    }
    return this.lookUp(read, identity.key, (connection) =>
      this.isFor(identity.key, connection, read.query, script),
    );
  }

  /** Whether a result from this connection belongs under the key that it was looked up by. */
  private isFor(key: string, connection: object, query: Q, script: Script): boolean {
    const actual = this.tracker.database.identity.of(connection);
    if (actual?.key !== key) return false;
    const reader = actual.opaque && this.tracker.reads.findAmong(script, connection, actual.opaque);
    if (!reader) return true;
    const cause = `${reader === '*' ? 'it' : reader} may read a setting or variable that the server can't be asked for`;
    this.warn('unknown-identity', query, cause);
    return false;
  }

  private lookUp(
    read: Read<Q>,
    session: string,
    mayStore: (connection: object) => boolean,
  ): MaybePromise<unknown> {
    const { query, policy } = read;
    let entryKey: string;
    try {
      entryKey = this.repository.engine.keys.entry(
        'query',
        keyOf([session, query.sql, ...this.format.keyParts(query)], policy),
      );
    } catch (error) {
      return this.refuse(read, 'unkeyable', error);
    }
    let fresh: { readonly result: unknown } | undefined;
    const loader = async (): Promise<unknown> => {
      let stored: unknown;
      fresh = {
        result: await read.run((result, connection) => {
          if (mayStore(connection)) stored = this.pack(result, query);
        }),
      };
      return stored;
    };
    return then(getOrSet(this.repository, { key: query.sql, entryKey, policy, loader }), (stored) => {
      if (fresh) return fresh.result;
      // This call waited for a concurrent one, whose result couldn't be stored.
      if (!Array.isArray(stored)) return read.run();
      return read.finish(this.format.fromStored(stored[0], query));
    });
  }

  /** Wraps the result in an array, so that a result of `undefined` can be stored too. */
  private pack(result: unknown, query: Q): [unknown] | undefined {
    try {
      return [this.format.toStored(result, query)];
    } catch (error) {
      this.warn('unserialisable', query, error);
      return undefined;
    }
  }

  private refuse(read: Read<Q>, reason: Reason, cause: unknown): Promise<unknown> {
    this.warn(reason, read.query, cause);
    return this.bypass(read, reason);
  }

  private bypass(read: Read<Q>, reason: Reason): Promise<unknown> {
    this.repository.engine.events.skipped('bypass', { level: 'query', key: read.query.sql, reason });
    return read.run();
  }

  private warn(code: Reason, { sql }: Q, error: unknown): void {
    const shown = sql.slice(0, SHOWN_SQL);
    this.repository.engine.events.warn(
      code,
      `The result of "${shown}" is not cached: ${asError(error).message}`,
      shown,
    );
  }
}
