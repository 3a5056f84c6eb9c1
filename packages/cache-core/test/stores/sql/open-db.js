const { dbStore } = require('@x/cache-core/knex');
const { connect } = require('../../../../../test/support/databases');

// As better-sqlite3 does by default, and libsql doesn't.
function waitForLocks(connection, done) {
  connection.exec('pragma busy_timeout = 5000');
  done();
}

/** A store on a connection pool of its own, for a child process. */
function open({ database, options }) {
  const knex = connect(database, {
    pool: database.dialect === 'sqlite' ? { afterCreate: waitForLocks } : { min: 0, max: 4 },
  });
  return { store: dbStore(knex, options), close: () => knex.destroy() };
}

module.exports = { open };
