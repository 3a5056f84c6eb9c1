import { statSync } from 'node:fs';
import { hostname } from 'node:os';
import { digest } from '../../storage/canonical.js';
import type { Dialect, SqlPool } from './pool.js';

/** The schemas in which an unqualified name is looked up. Their names are in lower case. */
export interface SearchPath {
  /** Of these, the first that has the name decides. */
  readonly ordered: readonly string[];
  /** Any of these may have it as well. */
  readonly others: readonly string[] | 'all';
}

export const EVERY_SCHEMA: SearchPath = { ordered: [], others: 'all' };

/**
 * Where a connection leads. The server is asked, since settings can name one database in many ways (a URL, a
 * socket, a proxy, the environment), and hold a password.
 */
export interface Location {
  /**
   * The database, for tags. It leaves the server out, so that it survives a failover. Confusing two databases
   * only costs misses, but giving one database two names would serve stale rows.
   */
  readonly name: string;
  /** The current run of the server, if it would tell. */
  readonly server: string | undefined;
  /** Who sees the same catalogue on one server: in PostgreSQL all users of a database, in MySQL one account. */
  readonly audience: string;
  /** A digest of those two. A pool keeps its first when the server restarts, or another takes its place. */
  readonly catalogue: string | undefined;
  readonly searchPath: SearchPath;
  readonly autocommit: boolean;
}

type Row = { readonly name: string } & Partial<
  Readonly<Record<'server' | 'account' | 'role' | 'path' | 'schemas' | 'autocommit', string>>
>;

/** These need no privilege. */
const NAMES: Readonly<Record<Dialect, string>> = {
  postgres: 'select current_catalog::text as name',
  mysql: "select coalesce(database(), '') as name",
  sqlite: "select (select file from pragma_database_list where name = 'main') as name",
};

// Servers that were cloned from one image agree in every setting and stored id, so the current run of the
// server stands for it. In MySQL that is the start time, which is the top of `uuid_short()`, and the end of
// `uuid()`: a number drawn at the start, and the network address.
const DETAILS: Readonly<Record<Dialect, string>> = {
  postgres: `, extract(epoch from pg_postmaster_start_time())::text as server,
    current_user::text as role, current_setting('search_path') as path,
    array_to_json(current_schemas(false))::text as schemas`,
  mysql: `, concat_ws(' ', @@hostname, @@port, @@server_id, uuid_short() >> 24, hex(substring(uuid(), 20))) as server,
    concat_ws(' ', hex(current_user()), hex(substring_index(user(), '@', 1)) /*!80000 , hex(current_role()) */ /*M! , hex(current_role()) */) as account,
    @@autocommit + 0 as autocommit`,
  sqlite: '',
};

/** The schemas in a value of PostgreSQL's `search_path`. */
export function schemasIn(path: string, role: string): string[] {
  return [...path.matchAll(/"((?:[^"]|"")*)"|[^\s,]+/g)]
    .map(([bare, quoted]) => quoted?.replaceAll('""', '"') ?? bare)
    .map((schema) => (schema === '$user' ? role : schema).toLowerCase());
}

function searchPathOf({ name, role = '', path, schemas }: Row, dialect: Dialect): SearchPath {
  if (dialect !== 'postgres')
    return { ordered: [dialect === 'mysql' ? name.toLowerCase() : 'main'], others: [] };
  if (path === undefined || schemas === undefined) return EVERY_SCHEMA;
  const ordered = (JSON.parse(schemas) as string[]).map((schema) => schema.toLowerCase());
  // The others can't be used now, but may be created or granted later.
  return { ordered, others: schemasIn(path, role).filter((schema) => !ordered.includes(schema)) };
}

/** Tells apart files that have the same path on different hosts, or in different containers. */
export function fileIdentity(path: string): string {
  const { dev, ino } = statSync(path, { bigint: true, throwIfNoEntry: false }) ?? {};
  return `${hostname()} ${dev} ${ino} ${path}`;
}

/** Only the name. It is safe inside a transaction, which a refused query would abort. */
export async function readName(pool: SqlPool, connection: object): Promise<string> {
  const [row] = await pool.select<Row>(connection, NAMES[pool.dialect]);
  return `${pool.dialect}:${row?.name}`;
}

/** `poolId` names an in-memory SQLite database, which only its own pool reaches. */
export async function readLocation(pool: SqlPool, connection: object, poolId: string): Promise<Location> {
  const { dialect } = pool;
  const rows = await pool
    .select<Row>(connection, NAMES[dialect] + DETAILS[dialect])
    .catch(() => pool.select<Row>(connection, NAMES[dialect]));
  const row = rows[0] as Row;
  const name = dialect === 'sqlite' ? row.name || poolId : row.name;
  const server = dialect === 'sqlite' ? fileIdentity(name) : row.server;
  const audience = row.account ?? name;
  return {
    name: `${dialect}:${name}`,
    server,
    audience,
    catalogue: server && digest(JSON.stringify([server, audience])),
    searchPath: searchPathOf(row, dialect),
    autocommit: row.autocommit !== '0',
  };
}
