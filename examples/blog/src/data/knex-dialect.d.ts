// knex ships no types for its dialects.
declare module 'knex/lib/dialects/better-sqlite3/index.js' {
  import type { Knex } from 'knex';
  const BetterSqlite: typeof Knex.Client;
  export = BetterSqlite;
}
