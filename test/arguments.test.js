// What the levels above the data cache do with arguments that they might otherwise drop or damage.
const { tagDependency } = require('@x/cache-core');
const { fragment, fragmentCache, partial } = require('@x/fragment');
const { pugEngine } = require('@x/fragment/pug');
const { httpCache } = require('@x/http-cache');
const { pageCache, purgePage } = require('@x/page-cache');
const { queryCache } = require('@x/query-cache');
const express = require('express');
const { engineNamed } = require('../packages/fragment/test/support/engines');
const { site, watchedCache } = require('../packages/fragment/test/support/site');
const { connect } = require('./support/databases');
const { serve } = require('./support/site');

const dependency = tagDependency('tag');

class Account {
  hash = 'secret';
  toJSON() {
    return {};
  }
}

/** Serves the middleware that `mount(cache)` gives, and then what `render` returns or throws. */
async function start(mount, render) {
  const watched = watchedCache();
  let runs = 0;
  const next = () => String(++runs);
  const app = express().use(mount(watched.cache), async (req, res) =>
    res.send(await (async () => (render ? render(next, res) : next()))().catch(({ message }) => message)),
  );
  const { get } = await serve(app);
  return { ...watched, text: async (path = '/', headers = {}) => (await get(path, headers)).text };
}

describe("Yii's order, a duration and then a dependency", () => {
  test.each([
    ['db.cache()', (db) => db.cache(() => db('posts'), 30, dependency)],
    ['query.cache()', (db) => db('posts').cache(30, dependency)],
  ])('works in %s', async (_, read) => {
    const { cache } = watchedCache();
    const db = queryCache(connect({ dialect: 'sqlite', connection: { filename: ':memory:' } }), { cache });
    try {
      await db.raw('create table posts (id integer)');
      for (const between of [() => {}, () => cache.invalidate('tag'), () => {}]) await read(db).then(between);
      expect(cache.stats().levels.query).toMatchObject({ hits: 1, misses: 2 });
    } finally {
      await db.destroy();
    }
  });

  test.each([
    ['fragment()', (next) => fragment('a', 30, dependency, next)],
    [
      'partial()',
      (next, res) => {
        res.render = (view, locals, done) => done(null, next());
        return partial('a', {}, 30, dependency);
      },
    ],
  ])('works in %s', async (_, render) => {
    const { cache, text } = await start((cache) => fragmentCache({ cache }), render);
    expect([await text(), await text(), await cache.invalidate('tag').then(text)]).toEqual(['1', '1', '2']);
  });

  test.each([
    ['Pug', "+fragment('a', 30, dependency)\n  = word"],
    ['EJS 3', "<% fragment('a', 30, dependency, () => { %><%= word %><% }) %>"],
    ['EJS 7', "<%- partial('part', () => ({ word }), 30, dependency) %>"],
  ])('works in a template of %s', async (engine, page) => {
    const { cache, get } = await site(engineNamed(engine), { page, part: [{ print: 'word' }] });
    const show = (word) => get('page', { word, dependency });
    expect([await show('a'), await show('b'), await cache.invalidate('tag').then(() => show('c'))]).toEqual([
      'a',
      'a',
      'c',
    ]);
  });
});

test.each([
  ['Handlebars', "{{dynamic 'who' size=2}}{{{partial 'part' row 60}}}"],
  ['Liquid', "{% dynamic 'who', size: 2 %}{% partial 'part', row, 60 %}"],
])('tags in %s warn of values that they have no use for', async (engine, page) => {
  const { get, warnings } = await site(engineNamed(engine), { page, part: ['!'] });
  expect(await get('page', { row: {} })).toBe('Guest!');
  expect(warnings.map(({ message }) => message)).toEqual([
    expect.stringMatching(/"dynamic" has no use for the argument \[ 'size' ]/),
    expect.stringMatching(/"partial" has no use for the argument 60/),
  ]);
});

test('set-up functions warn of a surplus argument, and refuse a cache in the place of options', async () => {
  const emitted = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
  const { cache, warnings } = watchedCache();
  pugEngine(require('pug'), { pretty: true });
  pageCache({ cache }, '5m');
  await Promise.all(['/a', '/b'].map(purgePage.bind(null, cache)));
  expect(warnings).toEqual([]);
  await purgePage(cache, '/a', '/b');
  const messages = [...emitted.mock.calls.map(([message]) => message), warnings[0].message];
  expect(messages.map((message) => message.split(' ')[0])).toEqual([
    'pugEngine()',
    'pageCache()',
    'purgePage()',
  ]);
  expect(() => httpCache(cache)).toThrow(TypeError);
});

describe.each([
  ['a page', (cache, duration) => pageCache({ cache, duration })],
  ['a fragment', (cache, duration) => fragmentCache({ cache, duration }), (next) => fragment('a', next)],
])('the duration of %s', (_, mount, render) => {
  test.each([
    ['a function that gives 0', () => 0, ['zero-duration']],
    ["a function that gives '0s'", async () => '0s', ['zero-duration']],
    ["a function that gives 'forever'", () => 'forever', []],
    ['0', 0, []],
  ])('is no expiry if it is %s', async (_, duration, codes) => {
    const { text, warnings } = await start((cache) => mount(cache, duration), render);
    await text('/other');
    expect(await text()).toBe(await text());
    expect(warnings.map(({ code }) => code)).toEqual(codes);
  });
});

test('a page is not stored with data from beforeCacheResponse that would be damaged', async () => {
  const { text, errors } = await start((cache) =>
    pageCache({ cache, beforeCacheResponse: () => new Account() }),
  );
  expect([await text(), await text(), errors[0].message]).toEqual([
    '1',
    '2',
    expect.stringContaining('instance of Account'),
  ]);
});

test('with varyByParam, only the order within one parameter splits a page', async () => {
  const { text } = await start((cache) => pageCache({ cache, varyByParam: ['a', 'b'] }));
  const texts = [];
  for (const query of ['a=1&b=2&a[]=3', 'b=2&x&a=1&a[]=3', 'a=1&a[]=3&b=2', 'a[]=3&b=2&a=1'])
    texts.push(await text(`/?${query}`));
  expect(texts).toEqual(['1', '1', '1', '2']);
});

test('a page cache that never hits warns once for each cause', async () => {
  const { text, warnings } = await start(
    (cache) => pageCache({ cache }),
    (next, res) => (res.set('Cache-Control', 'private'), 'text'),
  );
  for (const headers of [{ cookie: 'sid=1' }, {}])
    for (let count = 0; count < 55; count++) await text('/', headers);
  expect(warnings.map(({ message }) => /cookie|private/.exec(message)[0])).toEqual(['cookie', 'private']);
});
