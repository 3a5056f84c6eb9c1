const { parseCacheControl } = require('@x/cache-core/internal/web');

describe('parseCacheControl', () => {
  test.each([
    [undefined, {}],
    ['', {}],
    ['public, max-age=60', { public: true, 'max-age': '60' }],
    ['PUBLIC,Max-Age=60', { public: true, 'max-age': '60' }],
    [' ,, \tno-store ,', { 'no-store': true }],
    ['max-age="60"', { 'max-age': '60' }],
    ['max-age=1, max-age=2', { 'max-age': '1' }],
    [['max-age=1', 'max-age=2, public'], { 'max-age': '1', public: true }],
    ['not-private', { 'not-private': true }],
    ['note="a, max-age=9", max-age=1', { note: 'a, max-age=9', 'max-age': '1' }],
    ['note="say \\"private\\""', { note: 'say "private"' }],
    ['private="a", private="b"', { private: 'a, b' }],
    ['private="a", private', { private: true }],
    ['no-cache, no-cache="a"', { 'no-cache': true }],
  ])('reads %j', (field, expected) => {
    expect(Object.fromEntries(parseCacheControl(field))).toEqual(expected);
  });

  test.each([
    ['max-age =60', 'max-age'],
    ['max-age= 60', 'max-age'],
    ['max-age=', 'max-age'],
    ['max-age="60', 'max-age'],
    ['max-age=60; private', 'max-age'],
    ['max-age=60; private', 'private'],
    ['max-age=60 no-store', 'no-store'],
    ['"public"', 'public'],
  ])('in %j, marks %s as malformed', (field, name) => {
    expect(parseCacheControl(field).get(name)).toBe('');
  });

  test('an open quote hides nothing, on its own line or the next', () => {
    expect(parseCacheControl('note="a, private').has('private')).toBe(true);
    expect(parseCacheControl(['note="a', 'private, other="b"']).has('private')).toBe(true);
  });
});
