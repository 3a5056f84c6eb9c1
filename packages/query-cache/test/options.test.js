const { createCache } = require('@x/cache-core');
const { queryCache } = require('@x/query-cache');
const knex = require('knex');

const cache = createCache();
// Without a connection it has no pool, and needs no driver.
const offline = (client = 'pg') => knex({ client });

test.each([
  [{}, /"cache" option is required/],
  [{ cache: {} }, /"cache" option takes a cache/],
  [{ cache, duration: 'soon' }, /"duration" option takes seconds/],
  [{ cache, enabled: 'yes' }, /"enabled" option takes true or false/],
  [{ cache, ignoreTables: 'sessions' }, /"ignoreTables" option takes a list/],
  [{ cache, triggers: { posts: 'audit' } }, /"triggers" option takes/],
  [{ cache, functions: { top: { read: ['posts'] } } }, /"functions" option takes/],
  [{ cache, ttl: 60 }, /unknown option "ttl"/],
])('wrong options throw, and leave the knex as it was: %#', (options, message) => {
  const db = offline();
  expect(() => queryCache(db, options)).toThrow(message);
  expect(db('posts').cache).toBe(undefined);
});

test('it refuses a knex that is too old, by its version', () => {
  expect(() => queryCache(require('knex2')({ client: 'pg' }), { cache })).toThrow(
    /knex 3.1 or later, but got 2\./,
  );
});

test('it takes one knex of a known database, once', () => {
  for (const wrong of [undefined, { client: 'pg' }, knex, offline('mssql')]) {
    expect(() => queryCache(wrong, { cache })).toThrow(/takes a knex instance for PostgreSQL/);
  }
  const db = queryCache(offline(), { cache });
  for (const again of [db, db.withUserParams({})])
    expect(() => queryCache(again, { cache })).toThrow(/already/);
});

test('a wrong argument of a call is an error that names it', async () => {
  const db = queryCache(offline(), { cache });
  expect(() => db('posts').cache(-1)).toThrow(/query.cache\(\): the "duration" option/);
  expect(() => db.raw('select 1').cache({ tag: 'a' })).toThrow(/unknown option "tag"/);
  await expect(db.cache(60)).rejects.toThrow(/db.cache\(\): the first argument takes a function/);
  await expect(db.noCache()).rejects.toThrow(/db.noCache\(\)/);
  await expect(db.invalidateTables('posts', '')).rejects.toThrow(/each table takes a non-empty string/);
});
