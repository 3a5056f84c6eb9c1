const { queryCache } = require('@x/query-cache');
const { connect, startDatabase } = require('../support/databases');
const { as, each, siteOf, whoOf } = require('./support');

test('a tracked database on the request is an input by its connection, whichever instance leads there', async () => {
  const server = await startDatabase('sqlite');
  const [one, two] = [await server.create(), await server.create()];
  const pools = { a: connect(one), alsoA: connect(one), b: connect(two) };
  const site = await siteOf(async (req) => (await req.db('shop').first()).name, {
    before: [each((req) => (req.db = pools[whoOf(req)]))],
  });
  for (const name of ['a', 'b']) {
    await pools[name].schema.createTable('shop', (table) => table.text('name'));
    await pools[name]('shop').insert({ name });
  }
  for (const pool of Object.values(pools)) queryCache(pool, { cache: site.cache });
  const stored = () => new Promise((resolve) => site.cache.on('set', resolve));
  for (const name of ['a', 'b'])
    expect((await Promise.all([site.texts(as(name)), stored()]))[0]).toEqual([name]);
  expect(await site.texts(as('alsoA'), as('b'))).toEqual(['hit a', 'hit b']);
  await Promise.all(Object.values(pools).map((pool) => pool.destroy()));
  await server.stop();
});
