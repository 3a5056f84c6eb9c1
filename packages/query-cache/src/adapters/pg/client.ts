import { AsyncResource } from 'node:async_hooks';
import type { EventEmitter } from 'node:events';
import { AS_TEXT, isOwnStatement, isPending } from '@x/cache-core/internal';
import type { PgResult } from '../../tracking/rows/write-sender.js';
import { hasMethods, inThisContext, type Method } from '../hooks.js';
import { register, type Tracked, trackingOf } from '../drivers/registry.js';
import { type Pending, TrackedConnection, UNKNOWN_SQL } from '../drivers/tracked-connection.js';
import type { TrackedPool } from '../drivers/tracked-pool.js';

/** What the hook relies on in a `pg.Client`. */
export interface PgClient extends EventEmitter {
  query: Method;
  getTransactionStatus?(): string | null;
  readonly connectionParameters: Readonly<Record<string, unknown>>;
  readonly connection: { readonly parsedStatements?: Readonly<Record<string, string>> };
  readonly readyForQuery?: boolean;
  readonly _queryable?: boolean;
  readonly _ending?: boolean;
  readonly _ended?: boolean;
}

interface Config {
  readonly text?: string | undefined;
  readonly values?: unknown;
  readonly name?: string | undefined;
  readonly callback?: unknown;
}

/** A query that speaks the protocol itself, such as a cursor, a stream or `COPY`. */
type Submittable = Config & { readonly cursor?: Config } & Record<string, Method>;

const HANDLERS = `handleRowDescription handleDataRow handlePortalSuspended handleCommandComplete
  handleEmptyQuery handleCopyInResponse handleCopyData handleError handleReadyForQuery`.split(/\s+/);

const ignore = (): void => undefined;

/** A copy, since the statement may have to wait, and the app may reuse its array meanwhile. */
const copyOf = (values: unknown): unknown[] | undefined =>
  (Array.isArray(values) ? [...(values as unknown[])] : values) as unknown[] | undefined;

/**
 * A cursor ignores `close()` until the driver has it, and would then hold its connection for good. This makes
 * its calls wait, in their order, until what it returns is called. Closing commits a write, so that also waits
 * until it has been `invalidated`.
 */
function holdCalls(cursor: Submittable, invalidated: Promise<unknown> | undefined): () => void {
  const { read, close } = cursor as Record<'read' | 'close', Method>;
  let release = ignore;
  const released = new Promise<void>((resolve) => (release = resolve));
  cursor.read = (...args) => released.then(() => read.apply(cursor, args) as unknown);
  cursor.close = async (callback?: Method) => {
    await released;
    await new Promise((resolve) => close.call(cursor, resolve));
    await invalidated;
    if (callback) process.nextTick(callback);
  };
  return release;
}

class ClientHook {
  readonly tracked: TrackedConnection;
  private readonly send: Method;
  /** The SQL of named statements. The driver doesn't learn it from a write that is sent as other SQL. */
  private texts: Map<string, string> | undefined;

  constructor(
    private readonly client: PgClient,
    pool: TrackedPool,
  ) {
    this.send = client.query.bind(client);
    this.tracked = new TrackedConnection(pool, client, {
      select: async (text, values) =>
        ((await this.send({ text, values, ...AS_TEXT.postgres })) as PgResult).rows,
      isClosed: () => Boolean(client._ending || client._ended) || client._queryable === false,
      isInTransaction: () => ['T', 'E'].includes(client.getTransactionStatus?.() ?? ''),
    });
  }

  query(config: string | Config | undefined, second: unknown, third: unknown): unknown {
    if (!config || isOwnStatement()) return this.send(config, second, third);
    if (typeof (config as Submittable).submit === 'function')
      return this.submit(config as Submittable, second, third);
    const given = typeof config === 'string' ? undefined : config;
    const takesNoValues = typeof second === 'function';
    const callback = third || (takesNoValues ? second : given?.callback);
    // The driver says what is wrong with it.
    if (callback && typeof callback !== 'function') return this.send(config, second, third);
    const values = copyOf((!takesNoValues && second) || given?.values);
    const sent = this.tracked.run(this.statementOf(config, values, Boolean(callback)));
    if (!callback) return sent;
    // Outside the promise, so that an error which the callback throws stays an uncaught exception.
    sent.then(
      (result) => process.nextTick(callback as Method, null, result),
      (error: unknown) => process.nextTick(callback as Method, error),
    );
    return undefined;
  }

  private statementOf(
    given: string | Config,
    values: unknown[] | undefined,
    hasCallback: boolean,
  ): Pending<unknown> {
    const config = typeof given === 'string' ? undefined : this.copyOfConfig(given);
    const text = config ? config.text : (given as string);
    const send = (other?: string): Promise<unknown> => {
      // The driver takes plain text much faster than an object.
      const query =
        other === undefined ? (config ?? text) : config ? { ...config, text: other, name: undefined } : other;
      // Its own promise gives an error a stack trace that leads to the app's `await`.
      if (!hasCallback) return this.send(query, values) as Promise<unknown>;
      return new Promise((resolve, reject) => {
        this.send(query, values, (error: Error | null, result: unknown) =>
          error ? reject(error) : resolve(result),
        );
      });
    };
    if (typeof text !== 'string') return { sql: UNKNOWN_SQL, send };
    return { sql: text, send, bound: { sql: text, bindings: values, send, resultOf: (result) => result } };
  }

  private copyOfConfig(given: Config): Config {
    // The callback is ours to call. `text` and `name` may be getters, as in sql-template-strings.
    const { callback, text, name } = given;
    const config = name ? { ...given, name, text: this.textOf(name, text) } : { ...given, text };
    return callback ? { ...config, callback: undefined } : config;
  }

  private textOf(name: string, given: string | undefined): string | undefined {
    if (given) (this.texts ??= new Map()).set(name, given);
    return given || (this.client.connection.parsedStatements?.[name] ?? this.texts?.get(name));
  }

  private submit(query: Submittable, second: unknown, third: unknown): Submittable {
    const cursor = query.cursor ?? query;
    const { text, values } = cursor;
    const sql = typeof text === 'string' ? text : UNKNOWN_SQL;
    const script = this.tracked.pool.tracker.scriptOf(sql);
    const context = new AsyncResource('x-cache');
    for (const name of HANDLERS) if (query[name]) query[name] = inThisContext(query[name], context);
    const { handleError = ignore, handleReadyForQuery = ignore } = query;
    let isSent = false;
    let releaseCalls = ignore;
    const hand = (): void => {
      isSent = true;
      releaseCalls();
      this.send(query, second, third);
    };
    const send = (): Promise<void> =>
      new Promise((resolve, reject) => {
        query.handleError = (error: Error, ...rest) => {
          reject(error);
          handleError.call(query, error, ...rest);
        };
        query.handleReadyForQuery = (...args) => {
          resolve();
          const finish = (): void => handleReadyForQuery.apply(query, args);
          if (script.hasEffects) ended.then(finish, finish);
          else finish();
        };
        hand();
      });
    const ended = this.tracked.run({ sql, send, bound: { sql, bindings: copyOf(values) } }, script);
    // The connection was lost while it waited, which the driver now tells it.
    const settled = ended.catch(() => isSent || hand());
    if (hasMethods(cursor, 'read', 'close') && (!isSent || script.hasEffects))
      releaseCalls = holdCalls(cursor as Submittable, script.hasEffects ? settled : undefined);
    if (isSent) releaseCalls();
    return query;
  }
}

/** The driver doesn't know of the statements that wait their turn, and an app may end its client on `drain`. */
function delayDrain(client: PgClient, tracked: TrackedConnection): void {
  const emit = client.emit.bind(client);
  let isDue = false;
  const emitIfIdle = (): void => {
    const turn = tracked.inTurn(ignore);
    if (isPending(turn)) return void turn.then(() => setImmediate(emitIfIdle));
    isDue = false;
    // Otherwise the driver has a statement, after which it says so again.
    if (client.readyForQuery) emit('drain');
  };
  client.emit = (name: string, ...args: unknown[]) => {
    if (name !== 'drain' || client.listenerCount(name) === 0) return emit(name, ...args);
    // By then the last callback has run, and may have sent more.
    if (!isDue) setImmediate(emitIfIdle);
    return (isDue = true);
  };
}

/** Tracks the statements of a client, which `poolFor` places among the connections that share a tracker. */
export function trackClient(client: PgClient, poolFor: () => TrackedPool): Tracked {
  const known = trackingOf(client);
  if (known) return known;
  const hook = new ClientHook(client, poolFor());
  client.query = (config, second, third) => hook.query(config, second, third);
  delayDrain(client, hook.tracked);
  client.once('end', () => hook.tracked.pool.remove(client));
  return register(client, hook.tracked);
}
