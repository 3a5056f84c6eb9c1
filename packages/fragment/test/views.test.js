// The adapters among the app's own things: pages, the view cache, helpers and each engine's peculiarities.
const { AsyncResource } = require('node:async_hooks');
const { pageCache } = require('@x/page-cache');
const ejs7 = require('ejs');
const express4 = require('express4');
const { ENGINES, engineNamed } = require('./support/engines.js');
const { site, STORES } = require('./support/site.js');

const note = (name) => ({ call: 'note', args: [JSON.stringify(name)] });
const pages = (cache) => pageCache({ cache, shared: true });

describe.each(ENGINES)('$name', (engine) => {
  test.each(STORES)(
    "a page depends on its fragments' tags, through hits and passes, on a %s store",
    async (kind, create) => {
      const inner = {
        fragment: 'inner',
        options: { tags: 'word' },
        body: [{ print: 'word' }, { hole: 'who' }],
      };
      const nested = [{ fragment: 'outer', body: [{ upper: ['x', inner] }] }];
      const { get, send, cache } = await site(
        engine,
        { one: nested, two: nested },
        { store: create(), before: [pages] },
      );
      for (const word of ['a', 'b']) {
        for (const view of ['one', 'two']) {
          expect(await get(view, { word }, { user: 'bob' })).toBe(`X${word.toUpperCase()}bob`);
          await send(view, {}, { user: 'ann' })
            .expect('Cache-Status', /hit/)
            .expect(`X${word.toUpperCase()}ann`);
        }
        await cache.invalidate('word');
      }
    },
  );

  describe.each([
    ['fragments', []],
    ['pages', [pages]],
  ])('with the view cache off, %s', (level, before) => {
    test.each(STORES)(
      'hit until a view, an include or a layout is edited, on a %s store',
      async (kind, create) => {
        const views = {
          page: (word) => [
            {
              layout: 'frame',
              body: [{ fragment: 'view', body: [note('view'), word, { include: 'card' }] }],
            },
          ],
          card: (word) => [word],
          frame: (word) => [word, { fragment: 'nav', body: [note('nav'), word] }, { slot: true }],
        };
        const first = Object.fromEntries(Object.entries(views).map(([name, nodes]) => [name, nodes('old')]));
        const { same, write } = await site(engine, first, { store: create(), viewCache: false, before });
        const locals = { layout: 'frame' };
        await same('page', locals);
        for (const [name, nodes] of Object.entries(views)) {
          expect(await same('page', locals)).toEqual([]);
          write(name, nodes(`new ${name}`));
          await same('page', locals);
        }
      },
    );
  });

  test('works on Express 4', async () => {
    const page = [{ fragment: 'a', body: [note('a'), { hole: 'who' }] }];
    const { same } = await site(engine, { page }, { express: express4 });
    expect([await same('page', {}, { user: 'bob' }), await same('page', {}, { user: 'ann' })]).toEqual([
      ['a'],
      [],
    ]);
  });

  test('app.render outside a request renders the body', async () => {
    const { app } = await site(engine, { mail: ['(', { fragment: 'a', body: ['x'] }, ')'] });
    const html = await new Promise((resolve) => app.render('mail', (error, text) => resolve(error ?? text)));
    expect(html).toBe('(x)');
  });

  test('a wrong option of a fragment, and a wrong engine, are named', async () => {
    const { send } = await site(engine, { page: [{ fragment: 'a', options: { ttl: 1 }, body: ['x'] }] });
    await send('page').expect(500, /unknown option "ttl"/);
    expect(() => engine.cached({})).toThrow(/Engine\(\): the first argument takes/);
    expect(() => engine.cached()).toThrow(/Engine\(\): the first argument takes/);
  });
});

describe.each(STORES)('on a %s store', (kind, createStore) => {
  /** The page on a miss and on a hit, which must agree. */
  async function twice(name, views, { locals, ...options } = {}) {
    const { get } = await site(engineNamed(name), views, { store: createStore(), ...options });
    const first = await get('page', locals);
    expect(await get('page', locals)).toBe(first);
    return first;
  }

  test.each(['EJS 3', 'EJS 7'])("%s: a body may return its text, and can't be async", async (name) => {
    const page = "[<%- fragment('a', 60, () => include('card')) %>]";
    expect(await twice(name, { page, card: 'x' })).toBe('[x]');
    expect(await twice(name, { page: "<% fragment('a', async () => {}) %>" })).toMatch(/can't be async/);
  });

  test.each(['EJS 3', 'EJS 7'])('%s takes options, and is left as it was', async (name) => {
    const engine = engineNamed(name);
    const ejs = engine.create();
    const before = { ...ejs };
    const options = { delimiter: '?', strict: true, localsName: 'it', rmWhitespace: true };
    const page = "  <? fragment('a', () => { ?>  <?= it.word ?><?= it.dynamic('who') ?><? }) ?>";
    const { get } = await site(
      { ...engine, cached: () => engine.cached(ejs, options) },
      { page },
      { store: createStore() },
    );
    expect(await get('page', { word: 'w' })).toBe('  wGuest');
    expect({ ...ejs }).toEqual(before);
  });

  test("EJS and Eta: a variable of the app's may be called fragment", async () => {
    const page = "<% const fragment = 'top' %>a fragment (#<%= fragment %>)";
    const script = "const fragment = 1;<% fragment('a', () => { %>x<% }) %>";
    for (const name of ['EJS 3', 'EJS 7', 'Eta']) {
      expect(await twice(name, { page })).toBe('a fragment (#top)');
      expect(await twice(name, { page: script })).toBe('const fragment = 1;x');
    }
  });

  test('Eta: a printing tag takes a returned text, and blocks reach the layout', async () => {
    const page =
      "<% layout('./frame'); block('side', () => { %>[<%~ fragment('a', () => include('./card')) %>]<% }) %>";
    expect(await twice('Eta', { page, card: 'x', frame: "(<%~ block('side') %>)" })).toBe('([x])');
  });

  test('Eta: async templates', async () => {
    const engine = engineNamed('Eta');
    const page = "<%= await Promise.resolve(1) %><% fragment('a', () => { %>x<% }) %>";
    const { get } = await site(
      { ...engine, cached: (eta) => engine.cached(eta, { async: true }) },
      { page },
      { store: createStore() },
    );
    expect(await get('page')).toBe('1x');
  });

  test("Pug: pretty output, a mixin's own block, and a fragment with no options", async () => {
    const page = "mixin box\n  +fragment('box')\n    div\n      block\nmain\n  +box\n    p x";
    expect(await twice('Pug', { page }, { locals: { pretty: true } })).toBe(
      '\n<main>\n  <div>\n    <p>x</p>\n  </div>\n</main>',
    );
  });

  test("Handlebars: the app's data and helpers keep their names", async () => {
    const page = "{{#with url}}{{fragment}}{{/with}}{{#if partial}}!{{/if}}{{dynamic 'x'}}";
    const options = {
      locals: { url: { fragment: 'top' } },
      functions: { dynamic: () => 'own' },
    };
    expect(await twice('Handlebars', { page }, options)).toBe('topown');
  });

  test('Handlebars: an empty fragment in an indented partial leaves no indent', async () => {
    expect(
      await twice('Handlebars', { page: 'a\n  {{> card}}\nb', card: "{{#fragment 'a'}}{{/fragment}}" }),
    ).toBe('a\nb');
  });

  test('Nunjucks: an imported macro has fragments and holes', async () => {
    const macros =
      "{% macro card(id) %}{% fragment 'card', id %}{{ id }}{{ dynamic('who') }}{% endfragment %}{% endmacro %}";
    const page = '{% from "macros.njk" import card %}{{ card(1) }}{{ card(2) }}';
    expect(await twice('Nunjucks', { page, macros })).toBe('1Guest2Guest');
  });

  test("Nunjucks: async filters work before and in a fragment, though they call back in another's context", async () => {
    const pool = new AsyncResource('pool');
    const slow = (text, done) => setImmediate(() => pool.runInAsyncScope(done, null, null, `~${text}`));
    const page =
      "{{ 'a' | slow }}{% for id in [1, 2] %}{% fragment 'a', id %}{{ id | slow }}{{ dynamic('who') }}{% endfragment %}{% endfor %}";
    const prepare = (environment) => environment.addFilter('slow', slow, true);
    expect(await twice('Nunjucks', { page }, { prepare })).toBe('~a~1Guest~2Guest');
  });

  test('Nunjucks: a syntax error in an included template names that template', async () => {
    const page = '{% fragment "a" %}{% include "card.njk" %}{% endfragment %}';
    expect(await twice('Nunjucks', { page, card: '\n{% if %}' })).toMatch(/card\.njk\) \[Line 2/);
  });

  test('Liquid: async filters and nil work, and an open tag is named', async () => {
    const page = "{% fragment 'a', nil, duration: 60 %}{{ 'a' | slow }}{% endfragment %}";
    expect(await twice('Liquid', { page }, { functions: { slow: async (text) => `~${text}` } })).toBe('~a');
    expect(await twice('Liquid', { page: "{% fragment 'a' %}" })).toMatch(/not closed/);
  });
});

test("a partial may read the user in its locals, but then a shared page around it isn't stored", async () => {
  const views = { page: "<%- partial('card', { person: user }) %>", card: '<%= person.name %>' };
  const { get, cache, warnings } = await site(engineNamed('EJS 7'), views, { before: [pages] });
  for (const user of ['ann', 'bob', 'ann']) expect(await get('page', {}, { user })).toBe(user);
  expect(cache.stats().levels).toMatchObject({ page: { sets: 0 }, fragment: { sets: 2, hits: 1 } });
  expect(warnings.map(({ message }) => message)).toEqual([expect.stringMatching(/shared page/)]);
});

test('an engine without an adapter has holes, and its block form is reported', async () => {
  const engine = { ...engineNamed('EJS 7'), cached: () => ejs7.renderFile };
  const { get, errors } = await site(engine, { page: "<%= dynamic('who') %><% fragment('a', () => {}) %>" });
  expect(await get('page')).toBe('Guest');
  expect(errors[0].message).toMatch(/register the view engine/);
});
