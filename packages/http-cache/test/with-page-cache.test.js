const { createCache } = require('@x/cache-core');
const { dynamic, fragmentCache } = require('@x/fragment');
const { httpCache } = require('@x/http-cache');
const { pageCache } = require('@x/page-cache');
const { FRAMEWORKS, clientOf, handlerOf, ifNoneMatch, logIn } = require('./support');

const MAY = 'Wed, 01 May 2024 12:00:00 GMT';
const LONG = 'text '.repeat(1000);

let cache;
beforeEach(() => (cache = createCache()));
afterEach(() => cache.close());

describe.each(FRAMEWORKS)('on %s', (_, build) => {
  describe.each(['before', 'after'])('httpCache %s pageCache', (place) => {
    function site(options, handler) {
      const pair = [httpCache(options), pageCache({ cache, shared: true })];
      const holes = fragmentCache({ cache, dynamic: { who: (req) => req.user?.id ?? 'guest' } });
      return clientOf(build, logIn, holes, ...(place === 'before' ? pair : pair.reverse()), handler);
    }

    test('the page is stored, and each hit has the policy for its own visitor', async () => {
      const handler = handlerOf();
      const send = site({ etagSeed: () => 1 }, handler);
      await send({ 'X-Name': 'alice' }).expect('Cache-Control', 'private, max-age=3600');
      await send().expect('Cache-Control', 'public, max-age=3600').expect('Cache-Status', /hit/);
      await send({ Cookie: 'sid=1' }).expect('Cache-Control', 'private, max-age=3600');
      expect(handler).toHaveBeenCalledTimes(1);
    });

    test('logging in or out changes the ETag of a hit, and each user can write against their own', async () => {
      const send = site({ etagSeed: () => 1, preconditions: true }, handlerOf());
      const [alice, bob] = [{ 'X-Name': 'alice' }, { 'X-Name': 'bob' }];
      const made = await send(alice);
      const guests = await send(ifNoneMatch(made)).expect(200).expect('Cache-Status', /hit/);
      const bobs = await send({ ...bob, ...ifNoneMatch(guests) }).expect(200);
      expect(bobs.headers.etag).not.toBe(made.headers.etag);
      await send({ ...alice, ...ifNoneMatch(made) }).expect(304);
      await send({ ...bob, ...ifNoneMatch(bobs) }).expect(304);
      await send({ ...bob, 'If-Match': bobs.headers.etag }, 'put').expect(200);
    });

    test.each(['gzip', 'identity'])('copies from a miss and a hit both get 304, with %s', async (coding) => {
      const handler = handlerOf(() => LONG);
      const send = site({ etagSeed: () => 1, lastModified: () => MAY }, handler);
      const accept = { 'Accept-Encoding': coding };
      for (const copy of [await send(accept), await send(accept).expect('Last-Modified', MAY)])
        await send({ ...accept, ...ifNoneMatch(copy) })
          .expect(304)
          .expect('Cache-Control', /max-age=3600/);
      expect(handler).toHaveBeenCalledTimes(1);
    });

    test('invalidating a tag invalidates the page and the ETag, though only httpCache names it', async () => {
      let text = 'old';
      const send = site(
        { cache, tags: 'posts' },
        handlerOf(() => text),
      );
      await send();
      const hit = await send().expect('Cache-Status', /hit/).expect('Cache-Control', 'no-cache');
      text = 'new';
      await cache.invalidate('posts');
      await send(ifNoneMatch(hit)).expect(200, 'new');
    });

    test.each(['private', 'no-store', 'no-cache'])('a chosen %s keeps the page out', async (policy) => {
      const handler = handlerOf();
      const send = site({ cacheControlHeader: policy }, handler);
      await send().expect('Cache-Control', policy);
      await send().expect('Cache-Control', policy);
      expect(handler).toHaveBeenCalledTimes(2);
    });

    test('a page with holes is private, and never carries these validators', async () => {
      const handler = handlerOf(() => `Hi ${dynamic('who')}`);
      const send = site({ etagSeed: () => 1, lastModified: () => MAY }, handler);
      for (const guest of [await send(), await send()]) {
        expect(guest.headers['cache-control']).toMatch(/^private/);
        expect(guest.headers).not.toHaveProperty('last-modified');
        await send({ 'X-Name': 'bob', ...ifNoneMatch(guest) }).expect(200, 'Hi bob');
      }
      expect(handler).toHaveBeenCalledTimes(1);
    });
  });

  test('a new seed never goes out with the page that was stored under the old one', async () => {
    let version = 'one';
    const stack = [httpCache({ etagSeed: () => version }), pageCache({ cache }), handlerOf(() => version)];
    const send = clientOf(build, ...stack);
    const first = await send();
    version = 'two';
    await send(ifNoneMatch(first)).expect(200, 'two');
  });
});
