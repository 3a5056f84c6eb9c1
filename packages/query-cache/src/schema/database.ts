import type { Core, Dialect, Location, PoolIdentity, SqlPool } from '@x/cache-core/internal';

/** Stands for all of MySQL's databases where a tag takes the name of one. No real name lacks the colon. */
const ANY_MYSQL_DATABASE = 'mysql';

/** The keys of one database's tags. They are the same in every process that uses it. */
export class DatabaseTags {
  /** Every read depends on it. A write whose tables are unknown invalidates it. */
  readonly everyRead: string;
  /** A read whose tables are unknown depends on it. Every write invalidates it. */
  readonly everyWrite: string;
  /** The cached catalogue depends on it, as does every entry whose tables were resolved with that. */
  readonly schema: string;
  /** A write that may cascade unseen invalidates it, and a read that such a cascade can reach depends on it. */
  readonly hiddenCascade: string;
  /** Takes `schema.table`. */
  readonly table: (id: string) => string;
  /** Takes a row's or a column's tag, as in `schema.table[id=7]`. */
  readonly part: (name: string, kind: 'row' | 'column') => string;
  /** In MySQL a statement may reach any database of the server, so each tag has a twin for them all. */
  readonly server: DatabaseTags | undefined;

  constructor(core: Core, name: string) {
    const { keys } = core;
    const isMysql = name.startsWith(ANY_MYSQL_DATABASE);
    // In MySQL a schema is a database, and a query may name another's table.
    const owner = isMysql ? ANY_MYSQL_DATABASE : name;
    this.everyRead = keys.ownTag('database', name);
    this.everyWrite = keys.ownTag('writes', name);
    this.schema = keys.ownTag('schema', name);
    this.hiddenCascade = keys.ownTag('cascades', owner);
    this.table = (id) => keys.ownTag('table', `${owner}/${id}`);
    this.part = (part, kind) => keys.ownTag(kind, `${owner}/${part}`);
    this.server = owner === name ? undefined : new DatabaseTags(core, owner);
  }
}

/** Where a pool's first connection led, and the tags that follow from that. */
export interface IdentifiedDatabase extends Location {
  readonly tags: DatabaseTags;
}

/** The database behind one connection pool, and the cache that serves it. */
export class Database {
  readonly dialect: Dialect;
  private tagged: IdentifiedDatabase | undefined;

  constructor(
    readonly pool: SqlPool,
    readonly identity: PoolIdentity,
    readonly core: Core,
  ) {
    this.dialect = pool.dialect;
    core.namedTags.add(this);
  }

  /** What a write to `table:main.posts`, or to `table:*`, would invalidate. */
  async tagsNamed(name: string): Promise<string[]> {
    if (!name.startsWith('table:')) return [];
    const { tags } = await this.identify();
    const table = name.slice('table:'.length);
    if (table === '*') return [tags, tags.server].flatMap((each) => each?.everyRead ?? []);
    return [tags.table(table), ...[tags, tags.server].flatMap((each) => each?.everyWrite ?? [])];
  }

  get identified(): IdentifiedDatabase | undefined {
    const { location } = this.identity;
    return (this.tagged ??= location && { ...location, tags: new DatabaseTags(this.core, location.name) });
  }

  /** It may take a connection, and rejects if there is none or the server doesn't answer. */
  async identify(): Promise<IdentifiedDatabase> {
    await this.identity.locate();
    return this.identified as IdentifiedDatabase;
  }
}
