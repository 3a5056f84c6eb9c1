const { memoryStore } = require('@x/cache-core');
const { remoteStore } = require('../../../test/support/stores');
const { gate, settle, until } = require('../../../test/support/waiting');
const { html, middleware, onEachFramework } = require('./support');

const WAITERS = 5;

onEachFramework((start) => {
  /** Holds the handler's first run until `WAITERS` more requests have reached the cache. */
  async function crowd(handler, { headersOf = () => ({}), ...options } = {}) {
    const first = gate();
    let arrived = 0;
    const site = await start(
      async (req, res, given) => {
        if (given.run === 1) await first.promise;
        await handler(req, res, given);
      },
      { using: { lockTimeout: '1h' }, before: [middleware(() => arrived++)], ...options },
    );
    const leader = site.open('/', headersOf(0));
    await until(() => site.runs === 1);
    const waiters = Promise.all(
      Array.from({ length: WAITERS }, (_, index) => site.get('/', headersOf(index + 1))),
    );
    await until(() => arrived > WAITERS);
    await settle();
    return {
      site,
      leader,
      release: first.open,
      texts: async () => (await waiters).map(({ text }) => text).sort(),
    };
  }

  const byRun = (req, res, { run }) => res.end(String(run));

  test('concurrent misses run the handler once', async () => {
    const { release, texts } = await crowd(byRun);
    release();
    expect(await texts()).toEqual(Array(WAITERS).fill('1'));
  });

  test('waiters get only their own variant, and each variant is made once', async () => {
    const { site, release, texts } = await crowd(
      (req, res) => html(res, req.headers['x-v'], { Vary: 'X-V' }),
      {
        headersOf: (index) => ({ 'x-v': index % 2 }),
      },
    );
    release();
    expect(await texts()).toEqual(['0', '0', '1', '1', '1']);
    expect(site.runs).toBe(2);
  });

  test.each([
    ['is private', (res) => html(res, 'secret', { 'Cache-Control': 'private' })],
    ['throws', () => JSON.parse('{')],
  ])('if the first %s, the others all go ahead at once', async (_, answerFirst) => {
    const together = gate();
    const { release, texts } = await crowd(async (req, res, { run }) => {
      if (run === 1) return answerFirst(res);
      if (run > WAITERS) together.open();
      await together.promise;
      return res.end(String(run));
    });
    release();
    expect(await texts()).toEqual(['2', '3', '4', '5', '6']);
  });

  test('if the first client leaves, one waiter takes over', async () => {
    const { leader, texts } = await crowd(byRun);
    leader.destroy();
    expect(await texts()).toEqual(Array(WAITERS).fill('2'));
  });

  test('if the first handler hangs, the others finish', async () => {
    const { texts } = await crowd(byRun, { using: { lockTimeout: 50 } });
    expect(await texts()).not.toContain('1');
  });

  test('a request that comes after an invalidation does not wait for the outdated run', async () => {
    const { site, release, texts } = await crowd(byRun, { tags: 'posts' });
    await site.cache.invalidate('posts');
    expect((await site.get('/')).text).toBe('2');
    release();
    expect(await texts()).toEqual(Array(WAITERS).fill('2'));
  });

  test('processes that share a store run one handler between them', async () => {
    const [shared, first] = [memoryStore(), gate()];
    let arrived = 0;
    const handler = (req, res) => first.promise.then(() => res.end('page'));
    const sites = await Promise.all(
      [1, 2, 3].map(() =>
        start(handler, {
          using: { store: remoteStore(undefined, shared), timeout: '10s', lockTimeout: '1h' },
          before: [middleware(() => arrived++)],
        }),
      ),
    );
    const responses = Promise.all([...sites, ...sites].map((site) => site.get('/')));
    await until(() => arrived === 6);
    await settle();
    first.open();
    expect((await responses).map(({ text }) => text)).toEqual(Array(6).fill('page'));
    expect(sites.reduce((sum, site) => sum + site.runs, 0)).toBe(1);
  });
});
