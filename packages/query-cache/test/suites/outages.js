const { fakeClock } = require('../../../../test/support/clock');
const { until } = require('../../../../test/support/waiting');

module.exports = (world) => {
  /** A pool whose only connection can be taken away, so that queries hang. */
  function open(options) {
    const opened = world.open({ config: { pool: { max: 1 } }, ...options });
    const { client } = opened.db;
    async function hang() {
      const connection = await client.acquireConnection();
      return () => client.releaseConnection(connection);
    }
    return { ...opened, hang };
  }

  test('a query that hangs gives its stale result after softTimeout, and is stored when it ends', async () => {
    const { db, cache, hang } = open({ duration: 1, staleIfError: '1h', softTimeout: 50 });
    const read = () => db('users').where({ id: 1 }).pluck('name').cache();
    await read();
    await world.plain('users').update({ name: 'changed' });
    const { sets } = cache.stats();
    const release = await hang();
    const clock = fakeClock(Date.now() + 2000);
    try {
      expect(await read().finally(release)).toEqual(['ann']);
      await until(() => cache.stats().sets > sets);
      expect(await read()).toEqual(['changed']);
    } finally {
      clock.restore();
    }
  });

  test.each([
    ['the first', false],
    ['a later', true],
  ])('%s query that hangs gives a TimeoutError after hardTimeout', async (_, isLater) => {
    const { db, hang } = open();
    if (isLater) await db('posts').cache();
    const release = await hang();
    const read = db('users').cache({ hardTimeout: 50 });
    await expect(read.finally(release)).rejects.toMatchObject({ name: 'TimeoutError' });
  });

  test("a query's error is repeated until its table is written", async () => {
    const { db, sent } = open();
    const fails = () =>
      expect(db('users').whereRaw('nonsense = 1').cache({ errorDuration: '1h' })).rejects.toThrow();
    const attempts = () => sent.filter((sql) => sql.includes('nonsense')).length;
    await fails();
    await fails();
    expect(attempts()).toBe(1);
    await db('users').insert({ id: 3, name: 'cy' });
    await fails();
    expect(attempts()).toBe(2);
  });
};
