import { knex, type Knex } from 'knex';
import BetterSqlite from 'knex/lib/dialects/better-sqlite3/index.js';
import Database from 'libsql';

/** libsql has better-sqlite3's interface, and needs no compiler. */
class Libsql extends BetterSqlite {
  _driver(): unknown {
    return Database;
  }
}

/** Waits for another process's write, rather than fail. */
function afterCreate(connection: Database.Database, done: () => void): void {
  connection.exec('pragma busy_timeout = 5000');
  done();
}

export function openSqlite(filename: string): Knex {
  // One connection that stays open: a database in memory lives only as long as that.
  const pool = { min: 1, max: 1, afterCreate };
  return knex({ client: Libsql, connection: { filename }, useNullAsDefault: true, pool });
}
