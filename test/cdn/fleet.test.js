const { addTags, fileStore } = require('@x/cache-core');
const { pageCache, purgePage } = require('@x/page-cache');
const { varnish } = require('@x/page-cache/cdn');
const express = require('express');
const { describeWith } = require('../support/programs');
const { describeWith01, startRelease01 } = require('../support/release-0.1');
const { scratchDirectory } = require('../support/server-process');
const { remoteStore } = require('../support/stores');
const { until } = require('../support/waiting');
const { openCache, useVarnish } = require('./support');

describeWith('varnish', 'a CDN', () => {
  const site = useVarnish();
  let text;
  beforeEach(() => void (text = 'old'));

  function open(core, options) {
    const cdn = varnish({ urls: site.urls, timeout: '20s', repeatAfter: 400 });
    const opened = openCache({ cdn, keyPrefix: site.host, ...core });
    site.app = express()
      .use(pageCache({ cache: opened.cache, cdn: { duration: '1d' }, ...options }))
      .use((req, res) => (addTags('text'), res.send(text)));
    return opened;
  }
  const hold = (path) => until(async () => (await site.get(path)).isHit);
  /** Has the app store a page. Varnish keeps no response to a request with a cookie. */
  const storeOnly = (path) =>
    until(async () =>
      /; hit|verify/.test((await site.get(path, { cookie: '_ga=1' })).headers['cache-status']),
    );
  const CHANGES = [
    ['a tag', (cache) => cache.invalidate('text')],
    ['a wildcard purge', (cache) => purgePage(cache, '/posts/*')],
    ['a flush', (cache) => cache.flush()],
  ];

  describe('with verify', () => {
    test.each(CHANGES)('keeps a response that was rendered afresh until %s', async (_, change) => {
      const { cache } = open({ store: remoteStore() }, { verify: 1 });
      await storeOnly('/posts/1');
      await hold('/posts/1');
      expect((await site.get('/posts/1')).headers['cache-status']).toContain('detail=verify');
      text = 'new';
      await change(cache);
      expect((await site.get('/posts/1')).text).toBe('new');
    });

    test('loses a page that a request it passed on has found to differ', async () => {
      open({}, { verify: 1 });
      await hold('/posts/1');
      text = 'new';
      await site.get('/posts/1', { cookie: '_ga=1' });
      await until(async () => (await site.get('/posts/1')).text === 'new');
      expect((await site.get('/posts/1')).text).toBe('new');
    });

    test('gets the fresh response, not the stored page that it differs from', async () => {
      open({}, { verify: 1 });
      await storeOnly('/posts/1');
      text = 'new';
      await hold('/posts/1');
      expect((await site.get('/posts/1')).text).toBe('new');
    });
  });

  test.each(CHANGES)(
    "with oldestRelease: '0.2', loses a hit that read mirrors after %s",
    async (_, change) => {
      const read = new Set();
      const store = remoteStore(
        (name, [keys], go) => (name === 'get' && keys.forEach((key) => read.add(key)), go()),
      );
      store.slotOf = (key) => key.length;
      const writer = open({ store }).cache;
      open({ store, oldestRelease: '0.2' });
      await storeOnly('/posts/1');
      await hold('/posts/1');
      expect((await site.get('/posts/1')).headers['cache-status']).toContain('; hit');
      expect([...read].some((key) => /\{\d+\}/.test(key))).toBe(true);
      text = 'new';
      await change(writer);
      expect((await site.get('/posts/1')).text).toBe('new');
    },
  );

  describeWith01('with a process of release 0.1 on its store', () => {
    let directory, old, cache;
    beforeEach(async () => {
      directory = scratchDirectory();
      old = await startRelease01(
        (require, { path, host }) => {
          const { addTags, createCache, fileStore } = require('@x/cache-core');
          const cache = createCache({
            store: fileStore({ directory: path }),
            keyPrefix: host,
            timeout: '30s',
          });
          const app = require('express')().use(require('@x/page-cache').pageCache({ cache }), (req, res) => {
            addTags('text');
            res.send('0.1');
          });
          async function page(url) {
            const { text, headers } = await require('supertest')(app).get(url).set('Host', host);
            return { text, headers };
          }
          return { page, invalidate: (tag) => cache.invalidate(tag) };
        },
        { path: directory.path, host: site.host },
      );
      ({ cache } = open({ store: fileStore({ directory: directory.path }) }));
    }, 300_000);
    afterEach(() => Promise.all([old.stop(), cache.close()]).then(directory.remove));
    const hitIn01 = (path) =>
      until(() =>
        old.call('page', path).then((page) => page.headers['cache-status'].includes('; hit') && page),
      );

    test("gets none of 0.1's pages, and no keys from 0.1", async () => {
      await hitIn01('/theirs');
      for (let view = 0; view < 3; view++)
        expect(await site.get('/theirs')).toMatchObject({ text: '0.1', isHit: false });
      await hold('/ours');
      await storeOnly('/ours');
      const { text: served, headers } = await old.call('page', '/ours');
      expect(served).toBe('old');
      expect(Object.keys(headers).filter((name) => /xkey|control/.test(name))).toEqual([]);
    });

    test("is mended by the manual's flush: 0.1's writes show, and its pages are replaced", async () => {
      await hitIn01('/theirs');
      await hold('/ours');
      text = 'new';
      await old.call('invalidate', 'text');
      await hitIn01('/theirs');
      expect((await site.get('/ours')).text).toBe('old');
      await cache.flush();
      for (const path of ['/ours', '/theirs']) {
        await hold(path);
        expect((await site.get(path)).text).toBe('new');
      }
    });
  });
});
