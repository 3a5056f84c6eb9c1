const http2 = require('node:http2');
const { once } = require('node:events');
const { createCache } = require('@x/cache-core');
const { pageCache, purgePage } = require('@x/page-cache');
const { HOSTS } = require('../support/frameworks');
const { serve } = require('../support/site');
const { gate, until } = require('../support/waiting');

const [, build] = HOSTS.at(-1);

let cache;
beforeEach(() => (cache = createCache()));
afterEach(() => cache.close());
const start = (handler, options) => serve(build([pageCache({ cache, ...options }), handler]));

test('hosts share no page, and one is purged by its URL', async () => {
  const site = await start((req, res) => res.end(req.authority));
  const ask = async () => {
    const answers = [await site.get('/', { host: 'a.test' }), await site.get('/', { host: 'b.test' })];
    expect(answers.map(({ text }) => text)).toEqual(['a.test', 'b.test']);
    return answers.map(({ hit }) => hit);
  };
  expect([await ask(), await ask()]).toEqual([
    [false, false],
    [true, true],
  ]);
  await purgePage(cache, 'http://a.test/');
  expect(await ask()).toEqual([false, true]);
});

test("a Host or a scheme that differs from the connection's shapes no page for others", async () => {
  const site = await start((req, res) => res.end(`${req.scheme} ${req.headers.host ?? req.authority}`));
  expect((await site.get('/', { Host: 'other.test' })).text).toBe('http other.test');
  expect((await site.get('/', { ':scheme': 'https' })).text).toBe('https site.test');
  expect((await site.get('/')).text).toBe('http site.test');
});

test('a GET whose body has no declared length bypasses the cache', async () => {
  const site = await start(async (req, res) => res.end(`got ${await req.toArray()}`));
  const withBody = await site.get('/', {}, { body: 'secret' });
  expect(withBody).toMatchObject({ text: 'got secret', cacheStatus: 'x-cache; fwd=bypass; detail=body' });
  expect((await site.get('/')).text).toBe('got ');
});

test('a stream that its client resets midway leaves no page, and its connection goes on', async () => {
  const [reset, ended] = [gate(), gate()];
  let runs = 0;
  const site = await start((req, res) => {
    if (++runs > 1) return res.end('whole');
    res.write('part');
    return res.once('close', () => (res.end(), ended.open()));
  });
  const session = http2.connect(`http://127.0.0.1:${site.port}`);
  const stream = session.request({ ':path': '/', ':authority': 'site.test' });
  stream.once('data', () => stream.close(http2.constants.NGHTTP2_CANCEL, reset.open));
  await Promise.all([reset.promise, ended.promise]);
  const again = session.request({ ':path': '/', ':authority': 'site.test' });
  expect(String(await once(again, 'data'))).toBe('whole');
  session.close();
  await until(() => cache.stats().sets === 1);
});

test.each([
  ['headers', (req) => req.headers.cookie],
  ['raw headers', ({ rawHeaders }) => rawHeaders[rawHeaders.indexOf('cookie') + 1]],
])('a shared page that reads the cookie from the %s reaches nobody else', async (_, read) => {
  const site = await start((req, res) => res.end(read(req)), { shared: 'auto' });
  for (const cookie of ['sid=ann', 'sid=bob']) expect((await site.get('/', { cookie })).text).toBe(cookie);
});

test("with shared: 'auto', visitors share what doesn't depend on them, however their cookies are split", async () => {
  const site = await start((req, res) => res.end(req.url === '/own' ? req.headers.cookie : 'page'), {
    shared: 'auto',
  });
  const as = (name) => ({ cookie: ['theme=dark', `sid=${name}`] });
  for (const name of ['ann', 'bob']) {
    expect((await site.get('/own', as(name))).text).toBe(`theme=dark; sid=${name}`);
    expect((await site.get('/', as(name))).hit).toBe(name === 'bob');
  }
});

test('the method and the URL are no inputs, although they are kept among the headers', async () => {
  const site = await start((req, res) => res.end(`${req.method}${req.url}`.slice(0, 4)), {
    ignoreParams: ['utm'],
  });
  await site.get('/?utm=1');
  expect([(await site.get('/?utm=2')).hit, (await site.head('/')).hit]).toEqual([true, true]);
});
