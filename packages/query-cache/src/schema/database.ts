import type { Core, DatabaseIdentity, Dialect } from '@x/cache-core/internal';

/**
 * What tracking needs from a database library. An adapter implements this, and reports the app's statements
 * to a `QueryTracker`. A connection is any object that stands for one session with the server.
 */
export interface Driver {
  readonly dialect: Dialect;
  acquireConnection(): Promise<object>;
  releaseConnection(connection: object): Promise<void>;
  /** Lends `task` a connection. It rejects at once if the pool has been closed. */
  withConnection<T>(task: (connection: object) => Promise<T>): Promise<T>;
  /** Asks the server which database this is. The query must bypass the tracker. */
  identify(connection: object): Promise<DatabaseIdentity>;
  /** Runs one of the cache's own queries. It must bypass the tracker and the app's result hooks. */
  select<Row>(connection: object, sql: string): Promise<Row[]>;
  /** Whether the pool will never lend this connection again. */
  isDiscarded(connection: object): boolean;
  /** Whether a statement failed without an answer from the server, which may therefore still commit it. */
  isConnectionLost(error: unknown): boolean;
}

/** The keys of one database's tags. They are the same in every process that uses it. */
export class DatabaseTags {
  /** Every read depends on it. A write whose tables are unknown invalidates it. */
  readonly everyRead: string;
  /** A read whose tables are unknown depends on it. Every write invalidates it. */
  readonly everyWrite: string;
  /** The cached catalogue depends on it, as does every entry whose tables were resolved with that. */
  readonly schema: string;
  /** Takes `schema.table`. */
  readonly table: (id: string) => string;

  constructor({ keys }: Core, dialect: Dialect, { name }: DatabaseIdentity) {
    this.everyRead = keys.ownTag('database', name);
    this.everyWrite = keys.ownTag('writes', name);
    this.schema = keys.ownTag('schema', name);
    // In MySQL a schema is a database, and a query may name another's table.
    const owner = dialect === 'mysql' ? dialect : name;
    this.table = (id) => keys.ownTag('table', `${owner}/${id}`);
  }
}

/** A database's identity, as its first connection reported it, and the tags that follow from it. */
export interface IdentifiedDatabase extends DatabaseIdentity {
  readonly tags: DatabaseTags;
}

/** The database behind one connection pool, and the cache that serves it. */
export class Database {
  readonly dialect: Dialect;
  identified: IdentifiedDatabase | undefined;

  constructor(
    readonly driver: Driver,
    readonly core: Core,
  ) {
    this.dialect = driver.dialect;
  }

  async identifyOn(connection: object): Promise<IdentifiedDatabase> {
    if (this.identified) return this.identified;
    const identity = await this.driver.identify(connection);
    return (this.identified ??= { ...identity, tags: new DatabaseTags(this.core, this.dialect, identity) });
  }

  async identify(): Promise<IdentifiedDatabase> {
    return this.identified ?? this.driver.withConnection((connection) => this.identifyOn(connection));
  }
}
