const { createParams } = require('@x/db-params');
const knex = require('knex');

// It has no connection, so these errors come before any query.
const offline = knex({ client: 'pg' });

test.each([
  [{ table: '' }, /"table" option takes a non-empty string/],
  [{ autoLoad: 1 }, /"autoLoad" option takes true or false/],
  [{ preload: ['a', ' b'] }, /"preload" option: the name ' b'/],
  [{ defaults: { since: new Date() } }, /"defaults" option: .*"since".*Date/],
  [{ defaults: { a: 1, A: 2 } }, /"a" and "A" are one name/],
  [{ cache: new Map() }, /"cache" option takes a cache/],
  [{ tableName: 'x' }, /unknown option "tableName"/],
])('wrong options are refused: %#', (options, message) =>
  expect(createParams(offline, options)).rejects.toThrow(message),
);

test('the first argument must be a knex', () =>
  expect(createParams({ client: 'pg' })).rejects.toThrow(/takes a knex instance/));
