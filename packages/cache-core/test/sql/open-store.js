const { dbStore } = require('@x/cache-core/knex');
const { connect } = require('../../../../test/support/databases');

/** A store on a connection pool of its own, for a child process. */
function open({ database, options }) {
  const knex = connect(database, database.dialect === 'sqlite' ? {} : { pool: { min: 0, max: 4 } });
  return { store: dbStore(knex, options), close: () => knex.destroy() };
}

module.exports = { open };
