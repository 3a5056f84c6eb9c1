import { processWide } from '../../foundation/process-wide.js';
import { randomId } from '../../foundation/random-id.js';
import { digest } from '../../storage/canonical.js';
import { type DatabaseClient, type Dialect, dialectOf, selectOn } from './client.js';

/**
 * Which database a client talks to. The server is asked, since settings can name one database in many
 * ways (a URL, a socket, a proxy, the environment), and hold a password.
 */
export interface DatabaseIdentity {
  /**
   * For tags. It leaves the server out, so that it survives a failover. Confusing two databases only costs
   * misses, but giving one database two names would serve stale rows.
   */
  readonly name: string;
  /** For keys: the server, the user, the search path and the time zone too. */
  readonly session: string;
}

const IDENTITY_QUERIES: Readonly<Record<Dialect, string>> = {
  postgres: `select current_database()::text as name, concat_ws(' ', extract(epoch from pg_postmaster_start_time()),
    current_user, current_setting('search_path'), current_setting('TimeZone')) as session`,
  mysql: `select coalesce(database(), '') as name,
    concat_ws(' ', @@hostname, @@port, @@datadir, @@server_id, current_user(), @@time_zone) as session`,
  sqlite: `select file as name, '' as session from pragma_database_list where name = 'main'`,
};

const namesByPool = processWide('unnamed-databases', () => new WeakMap<object, string>());

/** An in-memory SQLite database has no name, and only its own pool reaches it. */
function nameFor(pool: object): string {
  if (!namesByPool.has(pool)) namesByPool.set(pool, randomId());
  return namesByPool.get(pool) as string;
}

export async function identify(client: DatabaseClient, connection: object): Promise<DatabaseIdentity> {
  const dialect = dialectOf(client);
  const [row] = await selectOn<DatabaseIdentity>(client, connection, IDENTITY_QUERIES[dialect]);
  const { name, session } = row as DatabaseIdentity;
  const known = name === '' && dialect === 'sqlite' ? nameFor(client.pool ?? connection) : name;
  return { name: `${dialect}:${known}`, session: digest(JSON.stringify([dialect, known, session])) };
}
