const { isNotModified, passesIfRange } = require('../../dist/rfc/conditions.js');
const { parseTargeted } = require('../../dist/rfc/directives.js');
const { namedOnOrigin } = require('../../dist/rfc/invalidation-targets.js');
const { parseRange } = require('../../dist/rfc/range.js');
const { parseAge, parseDate, parseSeconds } = require('../../dist/rfc/times.js');
const { normaliseField } = require('../../dist/rfc/vary.js');

const NOW = Date.UTC(2030, 0, 1);

describe('dates', () => {
  test.each([
    ['Tue, 05 Mar 2024 07:08:09 GMT', '2024-03-05T07:08:09Z'],
    ['Tuesday, 05-Mar-24 07:08:09 GMT', '2024-03-05T07:08:09Z'],
    ['Tue Mar  5 07:08:09 2024', '2024-03-05T07:08:09Z'],
    ['Fri Mar 15 07:08:09 2024', '2024-03-15T07:08:09Z'],
    ['TUE, 05 mar 2024 07:08:09 gmt', '2024-03-05T07:08:09Z'],
    ['Thu, 29 Feb 2024 23:59:60 GMT', '2024-02-29T23:59:59Z'],
    ['Monday, 01-Jan-80 00:00:00 GMT', '2080-01-01T00:00:00Z'],
    ['Thursday, 01-Jan-81 00:00:00 GMT', '1981-01-01T00:00:00Z'],
    ['Mon, 01 Jan 0001 00:00:00 GMT', '0001-01-01T00:00:00Z'],
    ['Fri, 31 Dec 9999 23:59:59 GMT', '9999-12-31T23:59:59Z'],
  ])('%s is %s', (text, iso) => {
    expect(parseDate(text, NOW)).toBe(Date.parse(iso));
  });

  test.each([
    '',
    '0',
    '2024-03-05T07:08:09Z',
    'Tue, 05 Mar 2024 07:08:09 UTC',
    'Tue, 05 Mar 2024 07:08:09 +0000',
    'Tue, 05 Mar 24 07:08:09 GMT',
    'Tue, 5 Mar 2024 07:08:09 GMT',
    'Tue 05 Mar 2024 07:08:09 GMT',
    'Tue, 05  Mar 2024 07:08:09 GMT',
    'Tue, 05-Mar-2024 07:08:09 GMT',
    'Tue, 05 Mar 2024 7:08:09 GMT',
    'Tue, 05 Mar 2024 24:00:00 GMT',
    'Wed, 29 Feb 2023 07:08:09 GMT',
    'Tue, 00 Mar 2024 07:08:09 GMT',
  ])('%j is invalid', (text) => {
    expect(parseDate(text, NOW)).toBeUndefined();
  });
});

describe('seconds', () => {
  test('are digits alone, and stop at 2 ** 31', () => {
    expect(['0', '007', '9'.repeat(400)].map(parseSeconds)).toEqual([0, 7000, 2 ** 31 * 1000]);
    expect(['', '-1', '+1', '1.0', '1e3', '0x10', ' 1', "'1'", true].filter(parseSeconds)).toEqual([]);
  });

  test('an Age is its first member, or nothing', () => {
    const ages = ['5', 5, '5, 9', ['5', '9'], 'x, 9', '-5', '5.0', '5;a=b', undefined];
    expect(ages.map(parseAge)).toEqual([5000, 5000, 5000, 5000, 0, 0, 0, 0, 0]);
  });
});

describe('CDN-Cache-Control', () => {
  test.each([
    ['max-age=5;note=1, public', { 'max-age': '5', public: true }],
    [['max-age=5', 'max-age=9'], { 'max-age': '9' }],
    ['private="a, b", no-cache=c', { private: 'a, b', 'no-cache': 'c' }],
    ['no-store=?0, max-age=5', { 'max-age': '5' }],
    ['no-store=1, max-age="5"', { 'no-store': '' }],
  ])('%j is read', (field, expected) => {
    expect(Object.fromEntries(parseTargeted(field))).toEqual(expected);
  });

  test.each(['', 'Max-Age=5', 'max-age =5', 'max-age=5, &', 'max-age="5"', 'max-age=5.5'])(
    '%j counts as absent',
    (field) => expect(parseTargeted(field)).toBeUndefined(),
  );
});

describe('Range, of ten bytes', () => {
  test.each([
    ['bytes=0-0', [0, 0]],
    ['BYTES=2-4', [2, 4]],
    ['bytes=7-', [7, 9]],
    ['bytes=-3', [7, 9]],
    ['bytes=-30', [0, 9]],
    [`bytes=5-${'9'.repeat(400)}`, [5, 9]],
    ['bytes=4-6, 0-3,,1-2', [0, 6]],
    ['bytes=50-60, 1-2', [1, 2]],
    ['bytes=10-', 'unsatisfiable'],
    ['bytes=-0', 'unsatisfiable'],
  ])('%s', (field, expected) => expect(parseRange(field, 10)).toEqual(expected));

  test.each([
    'bytes=',
    'bytes=-',
    'bytes=4-2',
    'bytes=a-b',
    'bytes=0-1,x',
    'bytes=0-1,5-6',
    'rows=0-1',
    '0-1',
  ])('%s is ignored', (field) => expect(parseRange(field, 10)).toBeUndefined());
});

describe('conditions', () => {
  const modified = 'Tue, 05 Mar 2024 07:08:09 GMT';

  test.each([
    ['"a,b"', true],
    ['W/"a,b"', true],
    ['"x\\", "a,b"', true],
    ['*', true],
    ['"a", "b"', false],
    ['a,b', false],
  ])('If-None-Match: %s against "a,b"', (tags, expected) => {
    expect(isNotModified({ 'if-none-match': tags }, { etag: '"a,b"' }, NOW)).toBe(expected);
  });

  test('If-Range takes only a strong validator', () => {
    const stored = { etag: '"a"', 'last-modified': modified };
    expect(passesIfRange('"a"', stored, NOW)).toBe(true);
    expect(passesIfRange(modified, stored, NOW)).toBe(true);
    expect(passesIfRange('W/"a"', stored, NOW)).toBe(false);
    expect(passesIfRange('W/"a"', { etag: 'W/"a"' }, NOW)).toBe(false);
    expect(passesIfRange('Wed, 06 Mar 2024 07:08:09 GMT', stored, NOW)).toBe(false);
    expect(passesIfRange(modified, stored, Date.parse(modified) + 999)).toBe(false);
  });
});

describe('values named by Vary', () => {
  test.each([
    ['x-list', '1,2', '1 ,\t2'],
    ['accept', 'text/html;q=0.5,*/*', 'text/html ; q=0.5, */*'],
    ['accept-language', 'en-GB, de;q=0.5', 'DE ; Q=0.50,en-gb;q=1'],
    ['accept-encoding', 'gzip, br', 'BR,gzip'],
  ])('%s: %j and %j match', (name, one, other) => {
    expect(normaliseField(name, one)).toBe(normaliseField(name, other));
  });

  test.each([
    ['x-list', '1,2', '2,1'],
    ['x-list', 'a', 'A'],
    ['x-list', '"1,2"', '"1, 2"'],
    ['cookie', 'a=1,2', 'a=1, 2'],
    ['accept-language', 'en, de', 'de, en'],
    ['accept-encoding', 'gzip', 'gzip;q=0'],
  ])('%s: %j and %j differ', (name, one, other) => {
    expect(normaliseField(name, one)).not.toBe(normaliseField(name, other));
  });
});

test.each([
  ['/b?c=1#d', ['/b?c=1']],
  ['c', ['/a/c']],
  ['HTTP://Shop.Test:80/b', ['/b']],
  ['https://shop.test/b', []],
  ['http://shop.test:81/b', []],
  ['//other.test/b', []],
  ['http://[', []],
])('the Location %s names %j on the same origin', (location, expected) => {
  expect(namedOnOrigin('http://shop.test/a/b', { location })).toEqual(expected);
});
