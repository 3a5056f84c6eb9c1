import { TimeoutError, within } from '../../foundation/deadline.js';
import { asError } from '../../foundation/events.js';
import { isPending, type MaybePromise } from '../../foundation/maybe.js';
import { randomId } from '../../foundation/random-id.js';
import { digest } from '../../storage/canonical.js';
import { EVERY_SCHEMA, type Location, readLocation, type SearchPath } from './location.js';
import type { SqlPool } from './pool.js';
import { PRIVATE_STATE, readSettings, readSettingsInUse, type SettingsInUse } from './settings.js';

/** Whose results a connection gives. */
export type Identity =
  | {
      /** For keys, never for tags: a digest of the server, the database, the role and the settings. */
      readonly key: string;
      /** What reads a setting that the key lacks. See `SettingsInUse`. */
      readonly opaque: SettingsInUse['opaque'];
    }
  | { readonly key: undefined; readonly problem: string; readonly retryAt: number };

/** What is known of one connection. */
interface Known {
  /** It is all out of date unless this equals the pool's. */
  generation: number;
  location?: Location | undefined;
  /** The generation in which the location was read. An older one still serves a transaction that is open. */
  locatedIn?: number;
  identity?: Identity | undefined;
  /** The value that each setting had when it was first asked for. */
  readonly initial: Map<string, string | undefined>;
  /** The settings that the app has changed since. */
  changed: readonly string[];
  readonly id: string;
  hasPrivateState?: boolean;
}

const PAUSE_AFTER_FAILURE = 10_000;
const SCHEMA_LIFETIME = 10 * 60_000;

const isDue = (identity: Identity | undefined): boolean =>
  !identity || (identity.key === undefined && Date.now() >= identity.retryAt);

/**
 * Knows the identity of a pool's connections: everything about them that can change a result.
 *
 * Nothing is inferred from the app's configuration or SQL. The server is asked about each connection, and
 * asked again after a statement that may have changed the answer. A cache hit takes no connection, so it goes
 * by the one that was used last, which is the one that a pool lends next. A result may be stored only under
 * the key of the connection that gave it.
 *
 * Settings are read only once someone has wanted a key. Until then a new connection costs one query.
 */
export class PoolIdentity {
  /** Names this pool alone, for what must not be shared because the identity is unknown. */
  readonly id = randomId();
  /** Where the first connection led. */
  location: Location | undefined;
  /** The identity of the connection that was used last, if that is known. */
  latest: Identity | undefined;
  /** The last identity that the app has not changed since. It serves while the database is down. */
  private lastKnown: Identity | undefined;
  private readonly known = new WeakMap<object, Known>();
  private readonly changed = new Set<object>();
  /** The custom settings that the app's own statements read or set. */
  private readonly watched = new Set<string>();
  private inUse: SettingsInUse | undefined;
  private inUseUntil = 0;
  private generation = 1;
  private needsSettings = false;
  private asking: Promise<Identity> | undefined;

  constructor(private readonly pool: SqlPool) {}

  /** The identity that the next query would have. It may take a connection, and rejects if there is none. */
  current(): MaybePromise<Identity> {
    if (!isDue(this.latest)) return this.latest as Identity;
    this.needsSettings = true;
    return (this.asking ??= this.ask().finally(() => (this.asking = undefined)));
  }

  /**
   * Like `current`, for a query with time-outs. A server that outlasts one counts as down, so the last known
   * identity will do. Without one, it rejects with a `TimeoutError` after `hardTimeout`.
   */
  currentWithin({
    softTimeout,
    hardTimeout,
  }: Record<'softTimeout' | 'hardTimeout', number>): MaybePromise<Identity> {
    const current = this.current();
    const limit = this.lastKnown ? Math.min(softTimeout, hardTimeout) : hardTimeout;
    if (!isPending(current) || limit === Infinity) return current;
    const late = (): Error => new TimeoutError(`The database did not answer within ${limit} ms`);
    return within(current, limit, late).catch((error: unknown) => {
      if (this.lastKnown) return this.lastKnown;
      if (limit < hardTimeout) return this.currentWithin({ softTimeout, hardTimeout: hardTimeout - limit });
      throw error;
    });
  }

  /** It may take a connection, and rejects if there is none or the server doesn't answer. */
  async locate(): Promise<Location> {
    return this.location ?? this.pool.withConnection((connection) => this.locateOn(connection));
  }

  /** Brings what is known of a connection up to date. Call it outside transactions. It never rejects. */
  confirm(connection: object): MaybePromise<unknown> {
    this.expire();
    const known = this.about(connection);
    if (this.needsSettings) return isDue(known.identity) ? this.identify(connection) : undefined;
    return known.location && known.locatedIn === this.generation
      ? undefined
      : this.locateOn(connection).catch(() => undefined);
  }

  /** Where a connection led when it was last asked. */
  locationOf(connection: object): Location | undefined {
    return this.known.get(connection)?.location;
  }

  searchPathOf(connection: object): SearchPath {
    return this.locationOf(connection)?.searchPath ?? EVERY_SCHEMA;
  }

  /** A connection's identity, unless it may have changed since it was asked. */
  of(connection: object): Identity | undefined {
    return this.about(connection).identity;
  }

  /** Call it when a connection goes back to the pool. */
  released(connection: object): void {
    this.latest = this.about(connection).identity;
  }

  /** Notes that a statement may change the connection, perhaps in a way that the server won't show. */
  doubt(connection: object, { isVisible = true } = {}): void {
    const known = this.about(connection);
    known.location = known.identity = undefined;
    known.hasPrivateState ||= !isVisible;
    this.changed.delete(connection);
    if (!this.pool.isDiscarded(connection)) this.lastKnown = undefined;
  }

  /** Makes a custom setting part of the identity. `setOn` is a connection on which the app is setting it. */
  watch(name: string, setOn?: object): void {
    if (this.pool.dialect !== 'postgres') return;
    const initial = setOn && this.about(setOn).initial;
    if (initial && !initial.has(name) && !this.watched.has(name)) initial.set(name, undefined);
    if (this.watched.size < this.watched.add(name).size) this.doubtAll();
  }

  /** Makes every connection be asked again. After a schema change, other settings may be in use. */
  doubtAll({ schemaChanged = false } = {}): void {
    this.generation++;
    this.latest = undefined;
    if (schemaChanged) this.inUse = undefined;
    else this.lastKnown = undefined;
  }

  /** Call it on the way to the database, so that a migration which no one reported is noticed eventually. */
  expire(): void {
    if (this.inUse && Date.now() >= this.inUseUntil) this.doubtAll({ schemaChanged: true });
  }

  /** The settings that the app has changed on some pooled connection, which any query may be lent. */
  changedSettings(): readonly string[] | undefined {
    for (const connection of this.changed) {
      if (!this.pool.isDiscarded(connection)) return this.about(connection).changed;
      this.changed.delete(connection);
    }
    return undefined;
  }

  private about(connection: object): Known {
    let known = this.known.get(connection);
    if (!known) {
      known = { generation: this.generation, initial: new Map(), changed: [], id: randomId() };
      this.known.set(connection, known);
    }
    if (known.generation !== this.generation) known.identity = undefined;
    known.generation = this.generation;
    return known;
  }

  private async ask(): Promise<Identity> {
    try {
      return await this.pool.withConnection(async (connection) => {
        const { identity } = this.about(connection);
        return (this.latest = isDue(identity) ? await this.identify(connection) : (identity as Identity));
      });
    } catch (error) {
      // While the database is down, `staleIfError` still needs a key.
      if (this.lastKnown) return this.lastKnown;
      throw error;
    }
  }

  private async locateOn(connection: object): Promise<Location> {
    const found = await readLocation(this.pool, connection, this.id);
    this.location ??= found;
    const { audience, catalogue, searchPath } = this.location;
    // One object for equal paths lets callers compare them cheaply.
    const isUsual = JSON.stringify(found.searchPath) === JSON.stringify(searchPath);
    const known = this.about(connection);
    known.locatedIn = this.generation;
    return (known.location = {
      ...found,
      ...(isUsual && { searchPath }),
      ...(found.audience === audience && { catalogue }),
    });
  }

  private async identify(connection: object): Promise<Identity> {
    const { generation } = this;
    const identity = await this.read(connection).catch((error: unknown): Identity => ({
      key: undefined,
      problem: asError(error).message,
      retryAt: Date.now() + PAUSE_AFTER_FAILURE,
    }));
    if (generation !== this.generation) return this.identify(connection);
    if (identity.key) this.lastKnown = identity;
    return (this.about(connection).identity = identity);
  }

  private async read(connection: object): Promise<Identity> {
    const { pool, generation } = this;
    const { name, server, audience } = await this.locateOn(connection);
    if (!server) throw new Error('the server would not say which one it is');
    const inUse = this.inUse ?? (await readSettingsInUse(pool, connection));
    if (generation === this.generation && !this.inUse) {
      this.inUse = inUse;
      this.inUseUntil = Date.now() + SCHEMA_LIFETIME;
    }
    const names = [...inUse.names, ...this.watched];
    const settings = await readSettings(pool, connection, { ...inUse, names });
    settings.set('database', name);
    const known = this.about(connection);
    this.noteChanges(connection, known, settings, names);
    if (known.hasPrivateState || settings.has(PRIVATE_STATE)) settings.set(PRIVATE_STATE, known.id);
    // The names count too, or "unset" could be confused with "not asked for" just after a migration.
    return {
      key: digest(
        JSON.stringify([server, audience, pool.parsingOf(connection), inUse.names, [...settings].sort()]),
      ),
      opaque: inUse.opaque,
    };
  }

  private noteChanges(connection: object, known: Known, now: Map<string, string>, asked: string[]): void {
    const { initial } = known;
    const isFirst = !initial.has('database');
    for (const name of isFirst ? [...asked, ...now.keys()] : asked)
      if (!initial.has(name)) initial.set(name, now.get(name));
    // After `SET LOCAL`, PostgreSQL gives '' for a setting that it didn't know before.
    const differs = (name: string): boolean => (initial.get(name) ?? '') !== (now.get(name) ?? '');
    // User variables and temporary tables are mostly scratch space. They change the key, and no more.
    known.changed = [...new Set([...initial.keys(), ...now.keys()])].filter(
      (name) => differs(name) && !name.startsWith('@') && name !== PRIVATE_STATE,
    );
    if (known.changed.length > 0) this.changed.add(connection);
    else this.changed.delete(connection);
  }
}
