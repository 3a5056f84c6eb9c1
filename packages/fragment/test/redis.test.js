const { randomUUID } = require('node:crypto');
const { redisStore } = require('@x/cache-core/redis');
const Redis = require('ioredis');
const { describeWith } = require('../../../test/support/programs.js');
const { anyRedis } = require('../../../test/support/redis.js');
const { ENGINES } = require('./support/engines.js');
const { site } = require('./support/site.js');

const ROW = [{ call: 'note', args: ['row.id'] }, { print: 'row.title' }, { hole: 'vote', args: ['row.id'] }];
const ROWS = {
  each: 'rows',
  body: [{ fragment: 'row', by: ['row.id'], options: { tags: 'rows' }, body: ROW }],
};
const page = ['<ul>', { fragment: 'list', body: [ROWS] }, '</ul>'];
const rowsOf = (title) => Array.from({ length: 20 }, (_, id) => ({ id, title }));

describeWith('redis-server', 'templates on Redis', () => {
  let server, client;
  beforeAll(async () => (client = new Redis((server = await anyRedis()).url)));
  afterAll(() => client.quit().finally(() => server.stop()));

  test.each(ENGINES)('$name: two caches render each row once, and share its invalidation', async (engine) => {
    const cacheOptions = { keyPrefix: randomUUID(), lockTimeout: 50_000 };
    const sites = await Promise.all(
      [0, 1].map(() => site(engine, { page }, { store: redisStore(client), cacheOptions })),
    );
    for (const title of ['old', 'new']) {
      const locals = { rows: rowsOf(title) };
      await Promise.all(
        sites.flatMap(({ same }) => ['ann', 'bob'].map((user) => same('page', locals, { user }))),
      );
      expect(sites.flatMap(({ notes }) => notes.splice(0))).toHaveLength(20);
      await sites[0].cache.invalidate('rows');
    }
  });
});
