const { createCache, tagDependency } = require('@x/cache-core');
const { httpCache } = require('@x/http-cache');
const session = require('express-session');
const { FRAMEWORKS, clientOf, handlerOf, ifNoneMatch, logIn } = require('./support');

const policyOf = async (response) => (await response).headers['cache-control'];

describe.each(FRAMEWORKS)('Cache-Control on %s', (_, build) => {
  test.each([
    [undefined, 'public, max-age=3600'],
    ['max-age=5, must-revalidate', 'max-age=5, must-revalidate'],
    [{ public: true, maxAge: 0, sMaxAge: 60, immutable: false }, 'public, max-age=0, s-maxage=60'],
    [{ 'no-cache': ['Set-Cookie', 'X-Id'] }, 'no-cache="Set-Cookie, X-Id"'],
    [null, undefined],
  ])('%j is sent as %p', async (cacheControlHeader, expected) => {
    expect(await policyOf(clientOf(build, httpCache({ cacheControlHeader }), handlerOf())())).toBe(expected);
  });

  test.each([
    [undefined, 'private, max-age=3600'],
    ['private_no_expire', 'private, max-age=3600'],
    ['nocache', 'no-store, no-cache, must-revalidate'],
    ['public', 'public, max-age=3600'],
  ])('the limiter %p gives %p to a request with credentials', async (sessionCacheLimiter, expected) => {
    const send = clientOf(build, logIn, httpCache({ sessionCacheLimiter }), handlerOf());
    for (const headers of [{ Cookie: 'sid=1' }, { Authorization: 'Bearer a' }, { 'X-Name': 'alice' }])
      expect(await policyOf(send(headers))).toBe(expected);
    expect(await policyOf(send({ Cookie: '_ga=1' }))).toBe('public, max-age=3600');
  });

  test('a session that starts as the headers go out makes a 200 and a 304 private', async () => {
    const sessions = session({ secret: 'test', resave: false, saveUninitialized: true });
    const send = clientOf(build, sessions, httpCache({ etagSeed: () => 1 }), handlerOf());
    const first = await send().expect('Cache-Control', 'private, max-age=3600');
    await send(ifNoneMatch(first)).expect(304).expect('Cache-Control', 'private, max-age=3600');
  });

  test("the handler's own policy wins, and a later 304 does not replace it", async () => {
    const handler = jest.fn((req, res) => res.writeHead(200, { 'Cache-Control': 'private, no-cache' }).end());
    const send = clientOf(build, httpCache({ etagSeed: () => 1 }), handler);
    const first = await send().expect('Cache-Control', 'private, no-cache');
    expect(await policyOf(send(ifNoneMatch(first)).expect(304))).toBeUndefined();
    expect(handler).toHaveBeenCalledTimes(1);
  });
});

test.each([
  [{ etag: () => 1 }, /unknown option "etag"/],
  [{ etagSeed: 'v1' }, /"etagSeed" option takes a function/],
  [{ sessionCacheLimiter: 'none' }, /"sessionCacheLimiter" option takes 'private' or/],
  [{ cacheControlHeader: 'public\r\nX-Other: 1' }, /"cacheControlHeader" option takes/],
  [{ cacheControlHeader: 'public; max-age=5' }, /"cacheControlHeader" option takes/],
  [{ cacheControlHeader: { maxAge: -1 } }, /"cacheControlHeader" option takes/],
  [{ cacheControlHeader: { maxage: 1 } }, /"cacheControlHeader" option takes/],
  [{ tags: ['posts'] }, /"tags" option needs the "cache" option/],
  [{ dependency: tagDependency('posts') }, /needs the "cache" option/],
  [{ cache: createCache(), tags: [1] }, /"tags" option takes/],
])('a wrong option throws at start-up, case %#', (options, message) => {
  expect(() => httpCache(options)).toThrow(message);
});
