// What is particular to rendering in passes: stale copies, leases, failures and templates that don't repeat.
const { memoryStore } = require('@x/cache-core');
const { fragment } = require('@x/fragment');
const { fakeClock } = require('../../../test/support/clock.js');
const { remoteStore } = require('../../../test/support/stores.js');
const { gate, until } = require('../../../test/support/waiting.js');
const { ENGINES, engineNamed } = require('./support/engines.js');
const { site, STORES } = require('./support/site.js');

const ejs = engineNamed('EJS 7');
const note = (name) => ({ call: 'note', args: [JSON.stringify(name)] });

describe.each(ENGINES)('$name', (engine) => {
  describe.each(STORES)('on a %s store', (kind, createStore) => {
    async function staleSite(window) {
      const clock = fakeClock();
      const source = { word: 'one' };
      const read = () => {
        if (source.word === undefined) throw new Error('no data');
        return source.word;
      };
      const options = { duration: 10, tags: 'word', [window]: 60 };
      const word = { fragment: 'word', options, body: [note('word'), { call: 'read', args: ['1'] }] };
      const opened = await site(
        engine,
        { page: [{ hole: 'who' }, { fragment: 'outer', body: ['[', word, ']'] }] },
        { store: createStore(), functions: { read } },
      );
      expect(await opened.get('page')).toBe('Guest[one]');
      clock.advance(11);
      return { ...opened, source };
    }

    test('staleWhileRevalidate serves the old text, and refreshes it once', async () => {
      const { get, source, cache, notes, errors } = await staleSite('staleWhileRevalidate');
      source.word = 'two';
      expect(await get('page')).toBe('Guest[one]');
      await until(() => cache.stats().sets === 3 || errors.length > 0);
      expect(await get('page')).toBe('Guest[two]');
      expect([notes, errors]).toEqual([['word', 'word'], []]);
    });

    test('a refresh that fails is reported, and not tried on each request', async () => {
      const { get, source, notes, errors } = await staleSite('staleWhileRevalidate');
      source.word = undefined;
      expect(await get('page')).toBe('Guest[one]');
      await until(() => errors.length > 0);
      expect(await get('page')).toBe('Guest[one]');
      expect(errors.map(({ message }) => message)).toEqual([
        expect.stringMatching(/fragment "word".*no data/s),
      ]);
      expect(notes).toHaveLength(2);
    });

    test('staleIfError serves the old text for a body that throws, but never after an invalidation', async () => {
      const { get, send, source, cache, errors } = await staleSite('staleIfError');
      source.word = undefined;
      expect(await get('page')).toBe('Guest[one]');
      expect(errors).toHaveLength(1);
      await cache.invalidate('word');
      await send('page').expect(500, /no data/);
    });

    test('20 renders that begin in the same moment render a body once', async () => {
      const { same, notes } = await site(
        engine,
        { page: [{ fragment: 'a', body: [note('body'), 'x'] }] },
        { store: createStore() },
      );
      const start = gate();
      let waiting = 0;
      const locals = () => (++waiting === 40 && start.open({}), start.promise.then(() => ({})));
      await Promise.all(Array.from({ length: 20 }, () => same('page', locals)));
      expect(notes).toEqual(['body']);
    });
  });
});

describe('several processes', () => {
  const rows = Array.from({ length: 30 }, (_, id) => id);
  const LIST =
    "<% for (var id of rows) fragment('row', { variations: id }, () => { note(id) %><%= id %>,<% }) %>";
  // A wait that only the time-out ends would outlast the test.
  const cacheOptions = { lockTimeout: 600_000 };

  test('renders each row once, though its processes want them in opposite orders', async () => {
    const shared = memoryStore();
    const open = () => site(ejs, { page: LIST }, { store: remoteStore(undefined, shared), cacheOptions });
    const sites = await Promise.all([open(), open()]);
    const orders = [rows, rows.toReversed()];
    const start = gate();
    let waiting = 0;
    const pages = await Promise.all(
      sites.map(({ get }, index) =>
        get(
          'page',
          () => (++waiting === 2 && start.open(), start.promise.then(() => ({ rows: orders[index] }))),
        ),
      ),
    );
    expect(pages).toEqual(orders.map((order) => `${order},`));
    expect(sites.flatMap(({ notes }) => notes).sort()).toEqual(rows.toSorted());
  });

  test('renders and stores the free rows while another holds one', async () => {
    const { get, cache } = await site(ejs, { page: LIST }, { store: remoteStore(), cacheOptions });
    const [begun, slow] = [gate(), gate()];
    const body = () => (begun.open(), slow.promise);
    const holder = get('page', async () => (await fragment('row', { variations: 7 }, body), { rows: [] }));
    await begun.promise;
    const page = get('page', { rows });
    await until(() => cache.stats().sets === rows.length - 1);
    slow.open('7,');
    expect(await Promise.all([page, holder])).toEqual([`${rows},`, '']);
  });

  test('does not deadlock on fragments that are nested in opposite orders', async () => {
    const nested = (outer, inner) =>
      `<% fragment('${outer}', () => { fragment('${inner}', () => { %>x<% }) }) %>`;
    const { get } = await site(
      ejs,
      { page: nested('a', 'b') + nested('b', 'a') },
      { store: remoteStore(), cacheOptions },
    );
    expect(await get('page')).toBe('xx');
  });
});

describe.each(STORES)('on a %s store', (kind, createStore) => {
  const open = (page, options) => site(ejs, { page }, { store: createStore(), ...options });

  test("an inner fragment that is empty, or throws and is caught, leaves the outer's holes whole", async () => {
    const { get, cache } = await open(
      "<% fragment('outer', () => { %><%= dynamic('who') %>|<% fragment('empty', () => {}); try { " +
        "fragment('bad', () => { %>half<% throw new Error('no') }) } catch (error) { %>caught<% } " +
        "fragment('after', () => { %>|<%= dynamic('vote', 1) %><% }) }) %>",
    );
    for (const user of ['ann', 'bob'])
      expect(await get('page', {}, { user })).toBe(`${user}|caught|${user} on 1`);
    expect(cache.stats().levels.fragment).toMatchObject({ hits: 1, sets: 3 });
  });

  test('an error that is caught around a loop skips the later rows, as it would uncached', async () => {
    const { get, warnings } = await open(
      "<% try { for (var id of [1, 2, 3]) fragment('row', { variations: id }, () => { " +
        "if (id === 2) throw new Error('no'); %><%= id %><% }) } catch (error) { %>!<% } %>",
    );
    expect([await get('page'), await get('page'), warnings]).toEqual(['1!', '1!', []]);
  });

  test('a key that differs from pass to pass still gives the page', async () => {
    let count = 0;
    const { get, warnings } = await open("a<% fragment('x', { variations: next() }, () => { %>b<% }) %>c", {
      functions: { next: () => count++ },
    });
    expect(await get('page')).toBe('abc');
    expect(warnings.map(({ code }) => code)).toEqual(kind === 'remote' ? ['unrepeatable'] : []);
  });

  test('a template that reorders its locals stores each row under its own key', async () => {
    const { get } = await open(
      "<% for (var id of rows.reverse()) fragment('row', { variations: id }, () => { %><%= id %><% }) %>",
    );
    for (let round = 0; round < 2; round++) expect(await get('page', { rows: [1, 2, 3] })).toBe('321');
  });

  test("one fragment's text may be put into another", async () => {
    const { get } = await open(
      "<% const inner = locals.fragment('inner', () => 'i' + dynamic('who')) %><% fragment('outer', () => { %>(<%- inner %>)<% }) %>",
    );
    for (const user of ['ann', 'bob', 'cat']) expect(await get('page', {}, { user })).toBe(`(i${user})`);
  });

  test('async variations and factors work in a loop', async () => {
    const { get, notes } = await open(
      "<% for (const id of [1, 2]) fragment('row', { variations: async () => id, varyBy: ['slow'] }, () => { note(id) %><%= id + language %><% }) %>",
      { cacheOptions: { factors: { slow: async (req) => req.headers['x-language'] } } },
    );
    for (const language of ['en', 'fr', 'en'])
      expect(await get('page', {}, { language })).toBe(`1${language}2${language}`);
    expect(notes).toEqual([1, 2, 1, 2]);
  });

  test("a partial's loader is skipped on a hit, and its error reaches the error handler", async () => {
    const load = jest.fn().mockRejectedValueOnce(new Error('no data')).mockResolvedValue({ word: '<w>' });
    const { send } = await site(
      ejs,
      { page: "[<%- partial('card', load) %>|<%= partial('card', load) %>]", card: '<%- word %>' },
      { store: createStore(), functions: { load } },
    );
    await send('page').expect(500, /page\.ejs:1.*no data/s);
    for (let round = 0; round < 2; round++) await send('page').expect(200, '[<w>|&lt;w&gt;]');
    expect(load).toHaveBeenCalledTimes(2);
  });

  test('on a POST, or when disabled, each body runs in its place', async () => {
    const { get, cache } = await open(
      "<% for (var id of [1, 2]) fragment('row', { enabled }, () => { %><%= id %><% }) %>",
    );
    expect(await get('page', { enabled: true }, { method: 'post' })).toBe('12');
    expect(await get('page', { enabled: false })).toBe('12');
    expect(cache.stats()).toMatchObject({ hits: 0, misses: 0, sets: 0 });
  });

  test('fragments past the limit of depth are rendered, with one warning', async () => {
    const { get, warnings } = await open(
      "<% (function level(n) { if (n > 0) fragment('level', { variations: n }, () => { %>.<% level(n - 1) }) })(70) %>",
    );
    expect(await get('page')).toBe('.'.repeat(70));
    expect(warnings.map(({ code }) => code)).toEqual(['too-deep']);
  });
});

test('a store that fails costs a miss', async () => {
  const store = remoteStore(() => Promise.reject(new Error('down')));
  const inner = { fragment: 'inner', body: [{ hole: 'who' }] };
  const { same, errors } = await site(
    ejs,
    { page: [{ fragment: 'outer', body: ['(', inner, ')'] }] },
    { store },
  );
  for (const user of ['ann', 'bob']) await same('page', {}, { user });
  expect(errors[0].message).toMatch(/down/);
});
