const { createCache } = require('@x/cache-core');
const { httpCache } = require('@x/http-cache');
const { pageCache } = require('@x/page-cache');
const express = require('express');
const { FRAMEWORKS, clientOf, handlerOf, ifNoneMatch } = require('./support');

describe.each(FRAMEWORKS)('on %s', (_, build) => {
  let version;
  beforeEach(() => (version = 'one'));
  const versioned = () => httpCache({ etagSeed: () => version });
  const policyOnly = () => httpCache({ cacheControlHeader: 'max-age=5' });

  test("of two httpCaches, the inner one's validators decide", async () => {
    const send = clientOf(
      build,
      httpCache({ etagSeed: () => 'site' }),
      versioned(),
      handlerOf(() => version),
    );
    const first = await send();
    await send(ifNoneMatch(first)).expect(304).expect('ETag', first.headers.etag);
    version = 'two';
    await send(ifNoneMatch(first)).expect(200, 'two');
  });

  test("an outer one's 304 leaves the client the inner one's policy", async () => {
    const send = clientOf(build, versioned(), policyOnly(), handlerOf());
    const first = await send().expect('Cache-Control', 'max-age=5');
    expect((await send(ifNoneMatch(first)).expect(304)).headers).not.toHaveProperty('cache-control');
  });

  test("a page depends on the outer one's seed, though the inner one has none", async () => {
    const cache = createCache();
    const send = clientOf(
      build,
      versioned(),
      policyOnly(),
      pageCache({ cache }),
      handlerOf(() => version),
    );
    await send();
    version = 'two';
    await send().expect(200, 'two');
    await cache.close();
  });

  test.each(['If-Range', 'If-Match'])('a file resumes with %s while its ETag is current', async (name) => {
    const send = clientOf(build, versioned(), express.static(__dirname, { index: 'support.js' }));
    const resume = { Range: 'bytes=0-4', [name]: (await send()).headers.etag };
    await send(resume).expect(206, 'const');
    version = 'two';
    expect((await send(resume)).status).not.toBe(206);
  });
});
