const { createParams } = require('@x/db-params');

let tables = 0;

const newTable = () => `params_${++tables}`;

/** Parameters on a table of the test's own. `sent` lists the queries made after they were opened. */
async function openParams(world, { knex = world.connect(), table = newTable(), ...options } = {}) {
  const params = await createParams(knex, { table, ...options });
  const sent = [];
  knex.on('query', (query) => sent.push(query));
  return { params, knex, table, sent, rows: () => world.plain(table).orderBy('name') };
}

module.exports = { newTable, openParams };
