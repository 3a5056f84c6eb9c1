const { createCache, expressionDependency, memoryStore, requestScope } = require('@x/cache-core');
const { httpCache } = require('@x/http-cache');
const { remoteStore } = require('../../../test/support/stores');
const { FRAMEWORKS, clientOf, handlerOf, ifNoneMatch, logIn } = require('./support');

const caches = [];
const open = (options) => caches[caches.push(createCache({ timeout: 10_000, ...options })) - 1];
afterEach(() => Promise.all(caches.splice(0).map((cache) => cache.close())));

const MANY_OTHER_TAGS = Array.from({ length: 20 }, (_, call) =>
  Array.from({ length: 1000 }, (_, index) => `${call}:${index}`),
);

const plainHandler = (req, res) => res.end('body');

describe.each(FRAMEWORKS)('ETags from versions on %s', (_, build) => {
  test('browsers ask each time, and get 304 until a tag is invalidated or the cache flushed', async () => {
    const cache = open();
    const handler = handlerOf();
    const send = clientOf(build, httpCache({ cache, tags: (req) => [`page:${req.url}`] }), handler);
    const first = await send().expect('Cache-Control', 'no-cache');
    await cache.invalidate('page:/other');
    await send(ifNoneMatch(first)).expect(304);
    expect(handler).toHaveBeenCalledTimes(1);
    await cache.invalidate('page:/');
    const second = await send(ifNoneMatch(first)).expect(200);
    await cache.flush();
    await send(ifNoneMatch(second)).expect(200);
  });

  test('processes on one store agree', async () => {
    const shared = memoryStore();
    const [one, other] = [1, 2].map(() => open({ store: remoteStore(undefined, shared) }));
    const [here, there] = [one, other].map((cache) =>
      clientOf(build, httpCache({ cache, tags: 'posts' }), plainHandler),
    );
    const first = await here();
    await there(ifNoneMatch(first)).expect(304);
    await one.invalidate('posts');
    await there(ifNoneMatch(first)).expect(200);
  });

  test('a dependency needs no cache', async () => {
    let release = 1;
    const dependency = expressionDependency('release', () => release);
    const send = clientOf(build, httpCache({ dependency }), plainHandler);
    const first = await send().expect('Cache-Control', 'no-cache');
    await send(ifNoneMatch(first)).expect(304);
    release++;
    await send(ifNoneMatch(first)).expect(200);
  });

  test.each(['store', 'dependency'])('a failing %s means no validator, and no error page', async (part) => {
    let broken = null;
    const failIf = (name) => {
      if (broken === name) throw new Error('down');
    };
    const cache = open({ store: remoteStore((name, args, proceed) => (failIf('store'), proceed())) });
    const errors = jest.fn();
    cache.on('error', errors);
    const dependency = expressionDependency('state', () => (failIf('dependency'), 1));
    const send = clientOf(
      build,
      httpCache({ cache, tags: 'a', dependency, etagSeed: () => 1 }),
      plainHandler,
    );
    const first = await send();
    broken = part;
    expect((await send(ifNoneMatch(first)).expect(200, 'body')).headers).not.toHaveProperty('etag');
    expect(errors).toHaveBeenCalled();
  });

  test('data read before an invalidation never goes out under the ETag from after it', async () => {
    const cache = open();
    const overtaken = (req, res, next) => void cache.invalidate('posts').then(() => next());
    const send = clientOf(
      build,
      requestScope(),
      overtaken,
      httpCache({ cache, tags: 'posts' }),
      plainHandler,
    );
    expect((await send().expect(200)).headers).not.toHaveProperty('etag');
  });

  test('nor when the history has lost that invalidation, but other writes cost an ETag only once', async () => {
    const cache = open();
    let own = [];
    async function busy(req, res, next) {
      for (const tags of [...own, ...MANY_OTHER_TAGS]) await cache.invalidate(tags);
      next();
    }
    const send = clientOf(build, requestScope(), busy, httpCache({ cache, tags: 'posts' }), plainHandler);
    const hasEtag = async () => 'etag' in (await send().expect(200)).headers;
    expect([await hasEtag(), await hasEtag()]).toEqual([false, true]);
    own = ['posts'];
    expect(await hasEtag()).toBe(false);
  });

  test('a user who is set too late gets no ETag, and a warning says why', async () => {
    const cache = open();
    const warnings = [];
    cache.on('warning', ({ message }) => warnings.push(message));
    const send = clientOf(build, httpCache({ cache, tags: 'posts' }), logIn, plainHandler);
    expect((await send({ 'X-Name': 'alice' })).headers).not.toHaveProperty('etag');
    expect(warnings).toEqual([expect.stringContaining('req.user is set after it has run')]);
  });
});
