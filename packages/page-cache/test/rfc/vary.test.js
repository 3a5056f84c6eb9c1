const { cc, isReused, site } = require('./site.js');

const varying = (Vary) => cc('max-age=60', { Vary });

describe('RFC 9111 §4.1, a cache', () => {
  test('MUST NOT use a response unless the fields that Vary names match, and keeps several', async () => {
    const { ask } = await site(varying(['x-a', 'X-B']));
    const requests = [
      { 'X-A': '1', 'X-B': '1' },
      { 'X-A': '1', 'X-B': '2' },
      { 'X-A': '1' },
      { 'X-A': '1', 'X-B': '' },
      {},
    ];
    for (const other of ['first', 'second']) {
      for (const [index, headers] of requests.entries()) {
        expect((await ask({ ...headers, 'X-Other': other })).body).toBe(`run ${index + 1}`);
      }
    }
  });

  test.each(['*', '*, *', 'X-A, *', ['', '*']])('never matches Vary: %j', async (lines) => {
    expect(await isReused(varying(lines))).toBe(false);
  });

  test.each([
    ['X-A', '1,2', ' 1 , 2', true],
    ['X-A', '1, 2', ['1', '2'], true],
    ['X-A', '1, 2', '2, 1', false],
    ['Accept-Language', 'en, de;q=0.5', 'DE; q=0.5,En', true],
    ['Accept-Language', 'en, de', 'de, en', false],
  ])('takes %s: %j and %j to match: %s', async (name, one, other, expected) => {
    expect(await isReused(varying(name), { first: { [name]: one }, second: { [name]: other } })).toBe(
      expected,
    );
  });

  test('SHOULD prefer a response with Vary to one that leaves it out', async () => {
    const { ask, answer } = await site(varying('X-A'));
    await ask({ 'X-A': '1' });
    answer(cc('max-age=60'));
    await ask();
    expect((await ask({ 'X-A': '1' })).body).toBe('run 1');
  });

  test('validates the variant that was asked for', async () => {
    const { ask, answer, clock, seen } = await site((req, res, body) => {
      res.writeHead(200, { ...varying('X-A'), ETag: `"${req.headers['x-a']}"` }).end(body);
    });
    await ask({ 'X-A': '1' });
    await ask({ 'X-A': '2' });
    clock.advance(60);
    answer({}, 304);
    expect((await ask({ 'X-A': '1' })).body).toBe('run 1');
    expect(seen[2].headers).toMatchObject({ 'x-a': '1', 'if-none-match': '"1"' });
    expect(await ask({ 'X-A': '1' })).toMatchObject({ body: 'run 1', cache: { hit: true } });
    expect(await ask({ 'X-A': '2' })).toMatchObject({ body: 'run 2', cache: { fwd: 'stale' } });
  });
});
