import {
  type Core,
  type DatabaseClient,
  type DatabaseIdentity,
  type Dialect,
  dialectOf,
  identify,
  onConnection,
} from '@x/cache-core/internal';

/** The keys of one database's tags. They are the same in every process that uses it. */
export class DatabaseTags {
  /** Carried by every read. A write whose tables can't be told invalidates it. */
  readonly everyRead: string;
  /** Carried by a read whose tables can't be told. Every write invalidates it. */
  readonly everyWrite: string;
  /** Carried by the catalogue, and by all that was tagged according to it. */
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

/** What has been learnt of a database from its first connection. */
export interface Known extends DatabaseIdentity {
  readonly tags: DatabaseTags;
}

/** The database behind one knex instance, and the cache that serves it. */
export class Database {
  readonly dialect: Dialect;
  known: Known | undefined;

  constructor(
    readonly client: DatabaseClient,
    readonly core: Core,
  ) {
    this.dialect = dialectOf(client);
  }

  async identifyOn(connection: object): Promise<Known> {
    if (this.known) return this.known;
    const identity = await identify(this.client, connection);
    return (this.known ??= { ...identity, tags: new DatabaseTags(this.core, this.dialect, identity) });
  }

  async identify(): Promise<Known> {
    return this.known ?? onConnection(this.client, (connection) => this.identifyOn(connection));
  }
}
