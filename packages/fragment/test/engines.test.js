const { remoteStore } = require('../../../test/support/stores.js');
const { ENGINES } = require('./support/engines.js');
const { site, STORES } = require('./support/site.js');

const note = (name) => ({ call: 'note', args: [JSON.stringify(name)] });
const noteRow = { call: 'note', args: ['row.id'] };
const rowsOf = (count, title = 'Row') =>
  Array.from({ length: count }, (_, id) => ({ id, title: `<${title} ${id}> & $& é` }));
const list = (...body) => [
  '<ul>',
  {
    each: 'rows',
    body: [{ fragment: 'row', by: ['row.id'], body: [noteRow, { print: 'row.title' }, ...body] }],
  },
  '</ul>',
];
const NESTED = [
  'a',
  {
    fragment: 'outer',
    options: { tags: 'outer' },
    body: [
      note('outer'),
      'b',
      { fragment: 'inner', options: { tags: 'inner' }, body: [note('inner'), { print: 'word' }] },
      'c',
    ],
  },
  'd',
];

describe.each(ENGINES)('$name', (engine) => {
  describe.each(STORES)('on a %s store', (kind, createStore) => {
    const open = (views, options) => site(engine, views, { store: createStore(), ...options });

    test('a hit skips the body, and the template runs once', async () => {
      const body = [note('body'), ' <p>\n', { print: 'word' }, '</p>\n'];
      const { same, get } = await open({ page: [note('page'), '[', { fragment: 'a', body }, ']'] });
      const again = kind === 'remote' ? ['page'] : [];
      expect(await same('page', { word: '<one>' })).toEqual(['page', ...again, 'body']);
      expect(await same('page', { word: '<one>' })).toEqual(['page']);
      expect(await get('page', { word: 'two' })).toContain('one');
    });

    test("an inner fragment's tag invalidates the outer one, and the inner one outlives the outer", async () => {
      const { same, cache } = await open({ page: NESTED });
      await same('page', { word: 'one' });
      expect(await same('page', { word: 'one' })).toEqual([]);
      await cache.invalidate('outer');
      expect(await same('page', { word: 'one' })).toEqual(['outer']);
      // The outer one was just stored around a hit.
      await cache.invalidate('inner');
      expect(await same('page', { word: 'two' })).toContain('inner');
      await cache.invalidate('inner');
      await same('page', { word: 'three' });
      expect(await same('page', { word: 'three' })).toEqual([]);
    });

    test('each row of a loop is rendered once, from its own data', async () => {
      const { same } = await open({ page: list() });
      expect(await same('page', { rows: rowsOf(3) })).toEqual([0, 1, 2]);
      expect(await same('page', { rows: rowsOf(5).reverse() })).toEqual([4, 3]);
      expect(await same('page', { rows: rowsOf(5) })).toEqual([]);
    });

    test('fragments work in includes, and around them', async () => {
      const { same } = await open({
        page: [
          { each: 'rows', body: [{ include: 'card', item: 'row' }] },
          { fragment: 'end', body: [{ include: 'foot' }] },
        ],
        card: [{ fragment: 'card', by: ['item.id'], body: ['<li>\n\n', { print: 'item.title' }, '</li>\n'] }],
        foot: ['foot\n', { fragment: 'foot', body: [{ hole: 'who' }] }],
      });
      for (const user of ['ann', 'bob']) await same('page', { rows: rowsOf(3) }, { user });
    });

    test('fragments work in a layout and in its view', async () => {
      const { same } = await open({
        page: [{ layout: 'frame', body: [{ fragment: 'view', body: [note('view'), ' view\n'] }] }],
        frame: [{ fragment: 'nav', body: [note('nav'), '\nnav '] }, { slot: true }, 'end'],
      });
      expect((await same('page', { layout: 'frame' })).sort()).toEqual(['nav', 'view']);
      expect(await same('page', { layout: 'frame' })).toEqual([]);
    });

    test('fragments work in a macro', async () => {
      const macro = [{ fragment: 'card', by: ['item.id'], body: [{ print: 'item.title' }] }];
      const { same, cache } = await open({ page: [{ each: 'rows', body: [{ macro, item: 'row' }] }] });
      await same('page', { rows: rowsOf(3) });
      await same('page', { rows: rowsOf(3) });
      expect(cache.stats().levels.fragment).toEqual({ hits: 3, misses: 3, sets: 3 });
    });

    test("each row's hole is filled for each visitor", async () => {
      const { same } = await open({ page: list({ hole: 'vote', args: ['row.id'] }) });
      await same('page', { rows: rowsOf(3) }, { user: 'ann' });
      expect(await same('page', { rows: rowsOf(3) }, { user: '<b>$&"' })).toEqual([]);
    });

    test("the template may change a fragment's text", async () => {
      const { same } = await open({ page: [{ upper: [{ fragment: 'a', body: [note('body'), 'shout'] }] }] });
      expect(await same('page')).toEqual(['body']);
      expect(await same('page')).toEqual([]);
    });

    test("an error in a body is the plain engine's, with its file and line, and nothing is stored", async () => {
      let broken = true;
      const risky = () => {
        if (broken) throw new Error('no data');
        return 'fine';
      };
      const inner = { fragment: 'inner', body: ['\n\n', { call: 'risky', args: ['1'] }, '\n'] };
      const { send, plain, same } = await open(
        { page: ['\n', { fragment: 'outer', body: ['\n', inner] }] },
        { functions: { risky } },
      );
      const place = ({ status, text }) => [status, text.match(/page\.\w+|(?<=:|Line |line:)\d+|no data/g)];
      const theirs = place(await plain('page'));
      expect(theirs).toEqual([500, expect.arrayContaining(['no data'])]);
      expect(place(await send('page'))).toEqual(theirs);
      broken = false;
      await same('page');
    });

    test('20 concurrent renders with different locals each get their own page', async () => {
      const body = [{ print: 'word' }, ...list({ hole: 'who' })];
      const { same, notes } = await open({ page: [{ fragment: 'all', by: ['word'], body }] });
      const visit = (_, n) => same('page', { word: `w${n}`, rows: rowsOf(1 + (n % 5)) }, { user: `u${n}` });
      for (let round = 0; round < 2; round++) await Promise.all(Array.from({ length: 20 }, visit));
      expect(notes.sort()).toEqual([0, 1, 2, 3, 4]);
    });

    test('two fragments with one key give one text, from one run', async () => {
      const one = { fragment: 'a', body: [note('body'), 'x'] };
      const { same } = await open({ page: [one, { fragment: 'b', body: ['(', one, ')'] }, one] });
      expect(await same('page')).toEqual(['body']);
    });

    test('a fragment inside one with the same key is part of it', async () => {
      const { same, warnings } = await open({
        page: [{ fragment: 'a', body: ['(', { fragment: 'a', body: ['x'] }, ')'] }],
      });
      await same('page');
      await same('page');
      expect(warnings.map(({ code }) => code)).toEqual(['inside-itself']);
    });

    test('what a side effect gave is shown, on a miss as on a hit', async () => {
      const messages = [];
      const flash = { call: 'flash', args: ['1'] };
      const { get } = await open(
        {
          page: [{ fragment: 'top', body: [' top\n'] }, flash, { include: 'card' }],
          card: [{ fragment: 'card', body: ['one\ntwo\n'] }],
        },
        { functions: { flash: () => messages.shift() ?? '' } },
      );
      for (const message of ['Saved', 'Deleted']) {
        messages.push(message);
        expect(await get('page')).toContain(message);
      }
    });

    test('a partial is cached by its locals, and its fragments pass outward', async () => {
      const { get, notes, cache } = await open({
        page: [{ fragment: 'all', body: [{ each: 'rows', body: [{ partial: 'card', locals: 'row' }] }] }],
        card: [
          note('card'),
          { print: 'id' },
          { fragment: 'word', options: { tags: 'word' }, body: [{ hole: 'who' }] },
        ],
      });
      expect(await get('page', { rows: rowsOf(2) }, { user: 'ann' })).toBe('0ann1ann');
      expect(await get('page', { rows: rowsOf(3) }, { user: 'bob' })).toBe('0bob1bob');
      expect(notes).toEqual(kind === 'remote' ? expect.arrayContaining(['card']) : ['card', 'card']);
      await cache.invalidate('word');
      expect(await get('page', { rows: rowsOf(3) })).toBe('0Guest1Guest2Guest');
    });

    test('a fragment that reads the user is not stored, and one warning says so', async () => {
      const { same, warnings, cache } = await open({
        page: [{ fragment: 'hello', body: [{ print: 'user.name' }] }],
      });
      for (const user of ['ann', 'bob', 'ann']) await same('page', {}, { user });
      expect(warnings.map(({ message }) => message)).toEqual([
        expect.stringMatching(/fragment "hello" on \/:view .* req\.user\.name .*dynamic\(\)/),
      ]);
      expect(cache.stats().sets).toBe(0);
    });

    test('an inner fragment that varies by language makes the outer one vary', async () => {
      const inner = {
        fragment: 'inner',
        options: { varyBy: ['language'] },
        body: [note('inner'), { print: 'language' }],
      };
      if (/Handlebars|Liquid/.test(engine.name)) inner.options.varyBy = 'language';
      const { same, notes } = await open({ page: [{ fragment: 'outer', body: [inner] }] });
      for (const language of ['en', 'fr', 'en', 'fr']) await same('page', {}, { language });
      expect(notes).toEqual(['inner', 'inner']);
    });

    test("the error page's hole is filled", async () => {
      const fail = () => {
        throw new Error('broken');
      };
      const { send } = await open(
        { page: [{ hole: 'who' }, { call: 'fail', args: ['1'] }], error: ['Sorry, ', { hole: 'who' }] },
        { functions: { fail } },
      );
      await send('page', {}, { user: 'ann' }).expect(500, 'Sorry, ann');
    });
  });

  test('100 rows cost as many round trips as 2', async () => {
    let calls = 0;
    const store = remoteStore((name, args, proceed) => (calls++, proceed()));
    const { same } = await site(engine, { page: list({ hole: 'who' }) }, { store });
    expect(await same('page', { rows: rowsOf(100) })).toHaveLength(100);
    const tripsFor = async (count) => {
      calls = 0;
      await same('page', { rows: rowsOf(count) });
      return calls;
    };
    expect([await tripsFor(2), await tripsFor(100)]).toEqual([3, 3]);
  });

  test('100 rows that miss share one more pass', async () => {
    const { same } = await site(engine, { page: [note('page'), ...list()] }, { store: remoteStore() });
    expect((await same('page', { rows: rowsOf(100) })).filter((name) => name === 'page')).toHaveLength(2);
  });
});
