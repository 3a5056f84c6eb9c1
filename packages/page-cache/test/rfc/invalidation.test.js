const { cc, site } = require('./site.js');

const FRESH = cc('max-age=60, stale-while-revalidate=60', { Vary: 'X-A' });

/** Stores two variants of each path, sends one unsafe request to "/a/b?c=1", and tells which paths were invalidated. */
async function endedBy(method, status, headersFor = () => ({})) {
  const paths = ['/a/b?c=1', '/a/other', '/third'];
  const { ask, answer, port } = await site(FRESH);
  const askAll = (path) => Promise.all(['1', '2'].map((value) => ask({ 'X-A': value }, { path })));
  for (const path of paths) await askAll(path);
  answer(headersFor(`127.0.0.1:${port}`), status);
  expect((await ask({ Cookie: 'id=a' }, { method, path: paths[0] })).status).toBe(status);
  answer(FRESH);
  const invalidated = [];
  for (const path of paths) {
    const [one, other] = (await askAll(path)).map(({ cache }) => cache.hit);
    expect(one).toBe(other);
    if (!one) invalidated.push(path);
  }
  return invalidated;
}

test('RFC 9111 §4, a cache MUST write unsafe requests through', async () => {
  const { ask } = await site(FRESH);
  await ask();
  for (const run of [2, 3])
    expect((await ask(cc('only-if-cached'), { method: 'POST' })).body).toBe(`run ${run}`);
});

describe('RFC 9111 §4.4, a cache', () => {
  test.each([
    ['POST', 200],
    ['PUT', 204],
    ['DELETE', 303],
    ['PATCH', 200],
    ['M-SEARCH', 200],
  ])('MUST invalidate the target of a %s that gets a %i', async (method, status) => {
    expect(await endedBy(method, status)).toEqual(['/a/b?c=1']);
  });

  test.each([
    ['POST', 403],
    ['PUT', 500],
    ['OPTIONS', 200],
  ])('leaves the target of a %s that gets a %i', async (method, status) => {
    expect(await endedBy(method, status, () => ({ Location: '/third' }))).toEqual([]);
  });

  test('invalidates Location and Content-Location', async () => {
    const named = (host) => ({ Location: `http://${host}/third#top`, 'Content-Location': 'other' });
    expect(await endedBy('POST', 201, named)).toEqual(['/a/b?c=1', '/a/other', '/third']);
  });

  test('MUST NOT invalidate on another origin', async () => {
    const named = (host) => ({
      Location: 'http://other.test/third',
      'Content-Location': `https://${host}/a/other`,
    });
    expect(await endedBy('POST', 201, named)).toEqual(['/a/b?c=1']);
  });

  test("leaves another host's copy of the same path", async () => {
    const { ask } = await site(FRESH);
    await ask({ Host: 'other.test' });
    await ask({}, { method: 'POST' });
    expect((await ask({ Host: 'other.test' })).body).toBe('run 1');
  });
});
