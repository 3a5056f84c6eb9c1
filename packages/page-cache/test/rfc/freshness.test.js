const { cc, dateAt, expectLifetime, isReused, site } = require('./site.js');

const lives = (_, headers, seconds) => expectLifetime(headers, seconds);
const cdn = (directives, others) => ({ 'CDN-Cache-Control': directives, ...others });

test('RFC 9111 §1.2.2, a number that overflows MUST count as 2147483648', async () => {
  await expectLifetime(cc(`max-age=${'9'.repeat(30)}`), 2 ** 31);
  await expectLifetime(cc('max-age=60', { Age: '9'.repeat(30) }), 0);
});

describe('RFC 9111 §4, a cache MUST', () => {
  test('send the current age in place of the one that came', async () => {
    const { ask, clock } = await site(cc('max-age=60', { Age: '10' }));
    await ask();
    clock.advance(5);
    expect(await ask()).toMatchObject({ headers: { age: '15' }, cache: { hit: true, ttl: 45 } });
  });

  test('use the most recent of several responses', async () => {
    const { ask } = await site(cc('max-age=60'));
    await ask();
    await ask(cc('no-cache'));
    expect(await ask()).toMatchObject({ body: 'run 2', cache: { hit: true } });
  });
});

describe('RFC 9111 §4.2, dates', () => {
  test.each([
    ['SHOULD match in any letter case', { Expires: dateAt(60).toUpperCase() }, 60],
    ['may be in the form of RFC 850', { Expires: 'Tuesday, 01-Jan-30 00:01:00 GMT' }, 60],
    ['MUST NOT depend on the local zone, as asctime might', { Expires: 'Tue Jan  1 00:01:00 2030' }, 60],
    ['MUST be rounded down, as a leap second is', { Expires: 'Tue, 01 Jan 2030 00:00:60 GMT' }, 59],
    ['SHOULD be invalid in a zone other than GMT', { Expires: dateAt(60).replace('GMT', 'UTC') }, 0],
  ])('%s', lives);
});

describe('RFC 9111 §4.2.1, the lifetime', () => {
  test.each([
    ['is s-maxage before a longer max-age', cc('max-age=60, s-maxage=10'), 10],
    ['is s-maxage before a shorter max-age', cc(['max-age=10', 's-maxage=60']), 60],
    ['is Expires less Date, whatever our clock says', { Date: dateAt(100), Expires: dateAt(160) }, 60],
    ['is Expires less the time of arrival, if Date is invalid', { Date: 'soon', Expires: dateAt(60) }, 60],
    ['is the first of two', cc('max-age=10, max-age=60'), 10],
    ['may be quoted, in capitals, with leading zeros', cc('MAX-AGE="060"'), 60],
    ['is not read from inside a quoted string', cc('note="max-age=60", max-age=10'), 10],
    ['yields to no-cache', cc('max-age=60, no-cache'), 0],
  ])('%s', lives);

  test.each([
    'max-age=-60',
    'max-age=60.0',
    "max-age='60'",
    'max-age=60a',
    'max-age',
    'max-age =60',
    's-maxage=x, max-age=60',
  ])('is over at once for %s', (directives) => expectLifetime(cc(directives, { Expires: dateAt(60) }), 0));
});

describe('RFC 9111 §4.2.2, heuristics', () => {
  const old = { 'Last-Modified': dateAt(-1000) };

  test.each([
    ['give a tenth of the time since the last change', old, 100],
    ['give a day at most', { 'Last-Modified': dateAt(-1e8) }, 86_400],
    ['give nothing for a change in the future', { 'Last-Modified': dateAt(1000) }, 0],
    ['MUST NOT be used beside max-age', cc('max-age=0', old), 0],
    ['MUST NOT be used beside Expires, even an invalid one', { ...old, Expires: '-1' }, 0],
  ])('%s', lives);

  test.each([203, 204, 300, 301, 308, 404, 405, 410, 414, 501])('apply to a %i', async (status) => {
    expect(await isReused(old, { status })).toBe(true);
  });

  test.each([201, 202, 302, 403, 500, 503, 599])('apply to a %i only if it is public', async (status) => {
    expect(await isReused(old, { status })).toBe(false);
    expect(await isReused(cc('public', old), { status })).toBe(true);
  });
});

describe('RFC 9111 §4.2.3, the age', () => {
  test.each([
    ['begins at Age', cc('max-age=60', { Age: '20' }), 40],
    [
      'begins at the time since Date, if that is more',
      cc('max-age=60', { Age: '20', Date: dateAt(-30) }),
      30,
    ],
    ['is never negative', cc('max-age=60', { Date: dateAt(30) }), 60],
    ['counts against Expires too', { Date: dateAt(0), Expires: dateAt(60), Age: '70' }, 0],
  ])('%s', lives);

  test('MUST be counted from when the request was made', async () => {
    const { ask, clock } = await site((req, res, body) => {
      clock.advance(7);
      res.writeHead(200, cc('max-age=60', { Age: '10' })).end(body);
    });
    await ask();
    expect((await ask()).headers.age).toBe('17');
  });
});

describe('RFC 9111 §5.1, a cache SHOULD', () => {
  test.each([
    ['use the first member of Age', cc('max-age=60', { Age: '20, 50' }), 40],
    ['use the first line of Age', cc('max-age=60', { Age: ['0', '70'] }), 60],
    ...['x', '-70', '70.0', '70;a=b'].map((Age) => [`ignore Age: ${Age}`, cc('max-age=60', { Age }), 60]),
  ])('%s', lives);
});

describe('RFC 9111 §5.3, a cache MUST', () => {
  test.each([
    ['take Expires: 0 as expired', { Expires: '0' }, 0],
    ['take a date in another form as expired', { Expires: '2031-01-01T00:00:00Z' }, 0],
    ['take two dates as expired', { Expires: [dateAt(60), dateAt(70)] }, 0],
    ['ignore Expires beside max-age', cc('max-age=60', { Expires: '0' }), 60],
    ['ignore Expires beside s-maxage', cc('s-maxage=10', { Expires: dateAt(60) }), 10],
  ])('%s', lives);
});

describe('RFC 9213, CDN-Cache-Control', () => {
  test.each([
    ['comes before s-maxage', cdn('max-age=10', cc('s-maxage=60')), 10],
    ['overrules no-store', cdn('max-age=60', cc('no-store')), 60],
    ['overrules Expires, even with no lifetime of its own', cdn('public', { Expires: dateAt(60) }), 0],
    ['counts the age', cdn('max-age=60', { Age: '20' }), 40],
    ...['private', 'no-store', 'no-cache'].map((name) => [`can say ${name}`, cdn(name, cc('max-age=60')), 0]),
    ['is ignored if it does not parse', cdn('max-age=60, &', cc('max-age=10')), 10],
    ['is ignored if its number is a string', cdn('max-age="60"', cc('max-age=10')), 10],
  ])('%s', lives);

  test('is passed on, as is Cache-Control', async () => {
    const { ask } = await site(cdn('max-age=60', cc('no-store')));
    await ask();
    expect((await ask()).headers).toMatchObject({
      'cdn-cache-control': 'max-age=60',
      'cache-control': 'no-store',
    });
  });
});

describe("RFC 9111 §5.2.1, a request's directives, at an age of", () => {
  test.each([
    [30, cc('max-age=40'), true],
    [30, cc('max-age=20'), false],
    [0, cc('max-age=0'), false],
    [30, cc('max-age=x'), true],
    [30, cc('min-fresh=20'), true],
    [30, cc('min-fresh=40'), false],
    [30, cc('No-Cache'), false],
    [30, { Pragma: 'no-cache' }, false],
    [30, cc('odd', { Pragma: 'no-cache' }), true],
    [30, cc('no-store'), true],
    [90, cc('max-stale'), true],
    [90, cc('max-stale=40'), true],
    [90, cc('max-stale=20'), false],
    [90, cc('max-stale=x'), false],
    [90, cc('max-stale, max-age=80'), false],
    [90, cc('max-age=100'), false],
  ])('%i of 60 seconds: %j reuses it: %s', async (after, second, expected) => {
    expect(await isReused(cc('max-age=60'), { after, first: {}, second })).toBe(expected);
  });
});

test('RFC 9111 §5.2.1.5, the response to a request with no-store MUST NOT be stored', async () => {
  expect(await isReused(cc('max-age=60'), { first: cc('no-store'), second: {} })).toBe(false);
});

test('RFC 9111 §5.2.1.7, only-if-cached SHOULD get a stored response or 504', async () => {
  const { ask, clock, seen } = await site(cc('max-age=60'));
  expect(await ask(cc('only-if-cached'))).toMatchObject({ status: 504, cache: { detail: 'only-if-cached' } });
  await ask();
  expect((await ask(cc('only-if-cached'))).body).toBe('run 1');
  clock.advance(70);
  expect((await ask(cc('only-if-cached'))).status).toBe(504);
  expect((await ask(cc('only-if-cached, max-stale'))).body).toBe('run 1');
  expect(seen).toHaveLength(1);
});
