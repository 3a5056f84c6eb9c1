const { randomUUID } = require('node:crypto');
const { cacheDashboard } = require('@x/cache-admin');
const { memoryStore } = require('@x/cache-core');
const { coreOf } = require('@x/cache-core/internal');
const { inflateRawSync } = require('node:zlib');
const { fakeClock } = require('../../../test/support/clock');
const { fetchText } = require('../../../test/support/fetch-text');
const { describeWith } = require('../../../test/support/programs');
const { anyRedis } = require('../../../test/support/redis');
const { launch } = require('../../../test/support/server-process');
const { remoteStore } = require('../../../test/support/stores');
const { until } = require('../../../test/support/waiting');
const { Fleet } = require('../dist/dashboard/activity/fleet');
const { startSite, textOf } = require('./support/site');

const APP = `
const { redisStore } = require('@x/cache-core/redis');
const [url, keyPrefix] = process.argv.slice(1);
const cache = require('@x/cache-core').createCache({ store: redisStore(new (require('ioredis'))(url)), keyPrefix, timeout: '20s' });
const server = require('express')()
  .use('/admin', require('@x/cache-admin').cacheDashboard({ cache, authorize: () => true }))
  .get('/posts/:id', require('@x/page-cache').pageCache({ cache }), (req, res) => res.send('a post'))
  .listen(0, '127.0.0.1', () => console.log('port ' + server.address().port));
`;

describeWith('redis', 'three processes on one Redis', () => {
  test('show one set of totals', async () => {
    const [redis, keyPrefix] = [await anyRedis(), randomUUID()];
    const start = () => launch(process.execPath, ['-e', APP, redis.url, keyPrefix], { ready: /port \d+\n/ });
    const apps = await Promise.all([start(), start(), start()]);
    try {
      const ports = apps.map((app) => Number(/port (\d+)/.exec(app.output())[1]));
      for (const port of ports) for (const id of [1, 1, 2]) await fetchText(port, `/posts/${id}`);
      const totals = /Totals of 3 processes, .* 7 hits, 2 misses.* \/posts\/:id 7 2 0 miss: absent ×2/;
      for (const port of ports) await until(async () => totals.test(textOf(await fetchText(port, '/admin'))));
      expect(textOf(await fetchText(ports[0], '/admin'))).toMatch(/Pages 77% 7 2/);
    } finally {
      await Promise.all(apps.map((app) => app.stop()));
      await redis.stop();
    }
  });
});

const publish = (site) => Fleet.of(coreOf(site.cache)).publish();

async function startPair(options, around) {
  const data = memoryStore();
  return [
    await startSite({ ...options, using: { store: remoteStore(around, data) } }),
    await startSite({ using: { store: remoteStore(undefined, data) } }),
  ];
}

test('a report is one small write, with no excerpt of a mismatch in it', async () => {
  const written = [];
  let runs = 0;
  const addRoutes = (app) => app.get('/me', (req, res) => res.send(runs++ ? 'personal' : 'public'));
  const [one, other] = await startPair({ shadow: true, addRoutes }, (name, [items], proceed) => {
    if (name !== 'get') written.push(...items);
    return proceed();
  });
  const { events } = coreOf(one.cache);
  for (let index = 0; index < 5000; index++)
    events.count('miss', { level: 'page', route: `/posts/${index}`, cause: 'absent' });
  await until(async () => (await one.get('/me'), /Fresh \|personal/.test(await one.read())));
  await publish(one);
  written.length = 0;
  await publish(one);
  const { value } = written.at(-1);
  expect(new Set(written.map(({ key }) => key)).size).toBe(1);
  expect(value.length).toBeLessThan(2000);
  expect(String(inflateRawSync(value.subarray(11 + value.readUInt32BE(7))))).toMatch(
    /^(?!.*personal).*"mismatches":\[\{/,
  );
  expect(await other.read()).toContain(
    `/me Excerpts may be personal, so only the dashboard of process ${process.pid} on`,
  );
});

test("a form's notice and its line in the log reach the process that gets the next request", async () => {
  const [one, other] = await startPair();
  const { text } = await one.submit({ do: 'flush', confirm: 'yes' }, other);
  expect(text).toMatch(/Totals of 2 processes.*The cache is flushed\. at .*Everything \(a flush\)/);
});

test('a process that has stopped counts for an hour, and two dashboards count their process once', async () => {
  const clock = fakeClock();
  const [one, other] = await startPair();
  cacheDashboard({ cache: one.cache, authorize: () => true });
  await one.cache.get('key');
  await one.cache.close();
  clock.advance(60);
  expect(await other.read()).toMatch(/Totals of 1 process and 1 that stopped .* 0 hits, 1 miss,/);
  clock.advance(3600);
  expect(await other.read()).toMatch(/Totals of 1 process, .* 0 hits, 0 misses,/);
});

test("a report that fails is none of the app's errors, and the next one makes up for it", async () => {
  let isDown = true;
  const [one, other] = await startPair({}, (name, args, proceed) =>
    isDown ? Promise.reject(new Error('down')) : proceed(),
  );
  await publish(one);
  expect([one.cache.stats().errors, coreOf(one.cache).records.guard.breaker.state]).toEqual([0, 'up']);
  isDown = false;
  await publish(one);
  expect(await other.read()).toContain('Totals of 2 processes');
});
