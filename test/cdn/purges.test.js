const { setTimeout: pause } = require('node:timers/promises');
const { inspect } = require('node:util');
const { json } = require('node:stream/consumers');
const { cacheDashboard } = require('@x/cache-admin');
const { memoryStore } = require('@x/cache-core');
const { pageCache } = require('@x/page-cache');
const { cloudflare, fastly, varnish } = require('@x/page-cache/cdn');
const express = require('express');
const { createProject } = require('../../packages/cache-admin/test/support/project');
const { serve } = require('../support/site');
const { remoteStore } = require('../support/stores');
const { gate, settle, until } = require('../support/waiting');
const { openCache, ownAdapter } = require('./support');

const tags = (count, name = 'tag') => Array.from({ length: count }, (_, index) => `${name}:${index}`);

describe('the queue of purges', () => {
  test('an invalidation waits for its purge, and close() for the second', async () => {
    const [calls, answer] = [[], gate()];
    const { cache } = openCache({ cdn: ownAdapter({ purge: (keys) => (calls.push(keys), answer.promise) }) });
    const done = jest.fn();
    const invalidating = cache.invalidate('a').then(done);
    await until(() => calls.length).then(settle);
    expect(done).not.toHaveBeenCalled();
    answer.open();
    await invalidating;
    await cache.close();
    expect(calls).toEqual([[expect.any(String)], calls[0]]);
  });

  test('the command waits for the second purge, and fails if that does', async () => {
    const project = createProject({
      'x-cache.config.js': `const { createCache, fileStore } = require('@x/cache-core');
        let calls = 0;
        const purge = async () => { if (++calls > 1) throw new Error('the second'); };
        const cdn = { name: 'Edge', header: 'Keys', maxHeaderSize: 100, maxKeysPerPurge: 10, repeatAfter: 100, purge };
        exports.caches = { main: createCache({ store: fileStore({ directory: 'cache' }), cdn, timeout: '20s' }) };`,
    });
    const result = await project.run(['invalidate', 'a']).finally(project.remove);
    expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining('Edge failed (the second)') });
  }, 60_000);

  test('the dashboard says that a failed purge is not done yet', async () => {
    const { cache } = openCache({ cdn: ownAdapter({ purge: () => Promise.reject(new Error('down')) }) });
    const { post } = await serve(express().use(cacheDashboard({ cache, authorize: () => true })));
    const headers = { 'sec-fetch-site': 'same-origin', 'content-type': 'application/x-www-form-urlencoded' };
    expect((await post('/', 'do=invalidate&tag=a', headers)).status).toBe(503);
  });

  test('a stall of the event loop is no time-out', async () => {
    const cdn = ownAdapter({ timeout: 200, purge: () => settle() });
    const invalidating = openCache({ cdn }).cache.invalidate('a');
    for (let turn = 0; turn < 20; turn++) await undefined;
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300);
    await expect(invalidating).resolves.toBeUndefined();
  });

  test('a full backlog becomes one purge of everything', async () => {
    const cdn = ownAdapter();
    const { purge } = cdn;
    let isDown = false;
    cdn.purge = (keys) => (isDown ? Promise.reject(new Error('down')) : purge(keys));
    const { cache } = openCache({ cdn });
    await cache.flush();
    const [everything] = cdn.purged;
    isDown = true;
    for (const name of ['a', 'b', 'c'])
      await expect(cache.invalidate(tags(6000, name))).rejects.toThrow('down');
    cdn.purged.length = 0;
    isDown = false;
    await until(() => cdn.purged.length);
    await cache.close();
    expect(cdn.purged).toEqual([everything, everything]);
  });

  test('once a server has hung, no caller waits for it', async () => {
    const signals = [];
    const { cache } = openCache({
      cdn: ownAdapter({ timeout: 50, purge: (keys, signal) => (signals.push(signal), gate().promise) }),
    });
    await expect(cache.invalidate('a')).rejects.toThrow('within 50 ms');
    await until(() => signals.length > 1);
    expect(signals[0].aborted).toBe(true);
    const failed = jest.fn();
    cache.invalidate('b').catch(failed);
    await settle();
    expect(failed).toHaveBeenCalled();
  });

  test('an invalidation that the store failed is purged again once the store has it', async () => {
    const [cdn, store] = [ownAdapter({ repeatAfter: 1 }), remoteStore()];
    const { cache } = openCache({ cdn, store });
    const failing = jest.spyOn(store, 'delete').mockRejectedValue(new Error('down'));
    await expect(cache.invalidate('a')).rejects.toThrow('store failed');
    await until(() => cdn.purged.length === 2);
    failing.mockRestore();
    await until(() => cdn.purged.length > 2);
    expect(cdn.purged[2]).toEqual(cdn.purged[0]);
  });

  test.each([
    ['starts on an empty store', []],
    ['replaces another', ['v1']],
    [
      'finds that the store has lost its note',
      ['v2'],
      (inner) => inner.delete(['#xs:state:d:["cdn-version",]']),
    ],
  ])('no request waits for the purge of a version that %s', async (_, earlier, change = () => {}) => {
    const [inner, answer, purging] = [memoryStore(), gate(), gate()];
    async function start(version, cdn) {
      const { cache } = openCache({ cdn, version, store: remoteStore(undefined, inner) });
      return serve(express().use(pageCache({ cache, cdn: {} }), (req, res) => res.send('page')));
    }
    for (const version of earlier) await (await start(version, ownAdapter())).get('/');
    const { get } = await start('v2', ownAdapter({ purge: () => (purging.open(), answer.promise) }));
    await settle().then(() => change(inner));
    const outcome = await Promise.race([
      Promise.all([get('/'), purging.promise]),
      pause(3000, 'held', { ref: false }),
    ]);
    answer.open();
    expect(outcome[0]).toMatchObject({ text: 'page' });
  });

  test("a version that starts on a store with no note purges all, and an older one can't take a lost note for good", async () => {
    const [cdn, inner] = [ownAdapter(), memoryStore()];
    async function start(version) {
      const { cache } = openCache({ cdn, version, store: remoteStore(undefined, inner) });
      const { get } = await serve(
        express().use(pageCache({ cache, cdn: {} }), (req, res) => res.send('page')),
      );
      const keys = async () => (await get('/')).headers['edge-keys']?.split(' ');
      return { keys, first: await until(keys) };
    }
    const old = await start('v1');
    await until(() => cdn.purged.length);
    expect(cdn.purged).toEqual([[old.first[0]]]);
    const latest = await start('v2');
    await until(() => cdn.purged.length > 1);
    expect(cdn.purged[1]).toEqual([old.first[1]]);
    await inner.delete(['#xs:state:d:["cdn-version",]']);
    await until(old.keys);
    expect(await until(latest.keys)).toEqual(latest.first);
    expect(await old.keys()).toBeUndefined();
  });
});

const TOKEN = 'secret-token-0123456789';
const SERVICES = {
  Fastly: {
    create: (options) => fastly({ serviceId: 'service1', token: TOKEN, ...options }),
    request: { method: 'POST', url: '/service/service1/purge', headers: { 'fastly-key': TOKEN } },
    field: 'surrogate_keys',
    most: 256,
    headers: { 'surrogate-key': /^\w+( \w+)+$/, 'surrogate-control': /^max-age=3600$/ },
    success: (keys) => Object.fromEntries(keys.map((key) => [key, '108-1391560174-974124'])),
    failure: { msg: 'Provided credentials are missing or invalid', detail: TOKEN },
  },
  Cloudflare: {
    create: (options) => cloudflare({ zoneId: 'zone1', token: TOKEN, ...options }),
    request: {
      method: 'POST',
      url: '/zones/zone1/purge_cache',
      headers: { authorization: `Bearer ${TOKEN}` },
    },
    field: 'tags',
    most: 100,
    headers: { 'cache-tag': /^\w+(,\w+)+$/, 'cloudflare-cdn-cache-control': /^max-age=3600$/ },
    success: () => ({ success: true, errors: [], result: { id: 'zone1' } }),
    failure: { success: false, errors: [{ code: 10000, message: `invalid ${TOKEN}` }] },
  },
};

describe.each(Object.entries(SERVICES))('%s, against a stand-in', (name, service) => {
  /** `answers` come before the usual one, each as a status, headers and a body. */
  async function open(answers = [], options = {}) {
    const requests = [];
    const { port } = await serve(async (req, res) => {
      const keys = (await json(req))[service.field];
      requests.push({ method: req.method, url: req.url, headers: req.headers, keys, at: performance.now() });
      const [status, headers, body] = answers.shift() ?? [200, {}, service.success(keys)];
      res.writeHead(status, headers).end(JSON.stringify(body));
    });
    const cdn = service.create({
      baseUrl: `http://127.0.0.1:${port}/`,
      timeout: '20s',
      repeatAfter: 400,
      ...options,
    });
    return { ...openCache({ cdn }), cdn, requests };
  }

  test("purges a page's key, in requests of the size that the API takes", async () => {
    const { cache, requests } = await open();
    const pages = pageCache({ cache, shared: true, tags: 'Posts', cdn: { duration: '1h' } });
    const { get } = await serve(express().use(pages, (req, res) => res.send('page')));
    const { headers } = await until(() =>
      get('/').then((page) => !page.cacheStatus.includes('detail') && page),
    );
    for (const [header, pattern] of Object.entries(service.headers)) expect(headers[header]).toMatch(pattern);
    await cache.invalidate('Posts', tags(service.most));
    expect(requests).toMatchObject([service.request, service.request]);
    expect(requests.map(({ keys }) => keys.length)).toEqual([service.most, 1]);
    expect(headers[Object.keys(service.headers)[0]]).toContain(requests[0].keys[0].toLowerCase());
    await cache.close();
  });

  test('waits out a 429', async () => {
    const { cache, requests } = await open([[429, { 'Retry-After': 1 }, {}]]);
    await cache.invalidate('a');
    expect(requests[1].keys).toEqual(requests[0].keys);
    expect(requests[1].at - requests[0].at).toBeGreaterThan(900);
    await cache.close();
  });

  test('sends nothing during a long Retry-After, and lets no caller wait for it', async () => {
    const { cache, requests } = await open([
      [429, { 'Retry-After': new Date(Date.now() + 300_000).toUTCString() }, {}],
    ]);
    for (const tag of ['a', 'b']) await expect(cache.invalidate(tag)).rejects.toThrow('answered 429');
    await cache.close();
    expect(requests).toHaveLength(1);
  });

  test.each([
    ['an error inside a 200', [200, {}, service.failure]],
    ['a 200 that is no JSON object', [200, {}, 'a login page']],
    ['a 403', [403, {}, service.failure]],
    ['a redirect', [307, { Location: '/elsewhere' }, {}]],
  ])('%s is a failure, which is retried and never shows the token', async (_, answer) => {
    const { cache, cdn, requests, errors } = await open([answer]);
    const error = await cache.invalidate('a').catch((thrown) => thrown);
    expect(error.message).toMatch(new RegExp(`${name} failed.*answered ${answer[0]}`));
    expect(errors).toEqual([error]);
    expect(inspect([errors, cdn, cache], { depth: null, showHidden: true })).not.toContain(TOKEN);
    await cache.close();
    expect(requests.map(({ keys }) => keys)).toEqual(Array(3).fill(requests[0].keys));
  });

  test('a wrong token is refused without being quoted', () => {
    expect(() => service.create({ token: `${TOKEN}\n` })).toThrow(/^(?!.*secret).*"token"/);
  });
});

test.each([[[]], [['127.0.0.1:6081']], ['http://127.0.0.1:6081'], [undefined]])(
  'varnish() refuses the urls %j',
  (urls) => {
    expect(() => varnish({ urls })).toThrow('"urls"');
  },
);
