const { dynamic, fragmentCache, renderView } = require('@x/fragment');
const { ejsEngine } = require('@x/fragment/ejs');
const ejs = require('ejs');
const express = require('express');
const { as, each, folderOf, siteOf, whoOf } = require('./support');

const VIEWS = {
  'form.ejs': '<% if (locals.token) { %>[<%= token %>]<% } else { %>none<% } %>',
  'call.ejs': "<%= token('form') %>",
  'fragment.ejs': "<% fragment('form', () => { %><%= token %><% }) %>",
  'nav.ejs': '<b><%= name %> <%= size %></b>',
};
const appWith = (engine) =>
  express().engine('ejs', engine).set('view engine', 'ejs').set('views', folderOf(VIEWS));
const view = (name) => (req, res) => (res.render(name), res);
const setToken = each((req, res) => whoOf(req) && (res.locals.token = whoOf(req)));
const holes = (cache) => fragmentCache({ cache, dynamicLocals: ['token'] });
const options = { shared: 'auto' };

describe('dynamicLocals', () => {
  test.each([
    ['before', (cache) => [setToken, holes(cache)]],
    ['after', (cache) => [holes(cache), setToken]],
  ])(
    'a local that is set %s fragmentCache() is a hole, and whether it is empty is an input',
    async (_, before) => {
      const site = await siteOf(view('form'), { app: appWith(ejs.renderFile), before, options });
      expect(await site.texts({}, as('a'), as('<b>'), {})).toEqual([
        'none',
        '[a]',
        'hit [&lt;b&gt;]',
        'hit none',
      ]);
      expect(site.warnings).toEqual([]);
    },
  );

  test('a function is called for each request, with its arguments', async () => {
    const set = each((req, res, who = whoOf(req)) => (res.locals.token = (form) => `${who} ${form}`));
    const site = await siteOf(view('call'), {
      app: appWith(ejs.renderFile),
      before: (cache) => [set, holes(cache)],
      options,
    });
    expect(await site.texts(as('a'), as('b'))).toEqual(['a form', 'hit b form']);
  });

  test('it is a hole in a fragment of a page that is not cached', async () => {
    const site = await siteOf(view('fragment'), {
      app: appWith(ejsEngine(ejs)),
      before: (cache) => [setToken, holes(cache)],
      options: { enabled: false },
    });
    expect(await site.texts(as('a'), as('b'))).toEqual(['a', 'b']);
    expect(site.cache.stats().levels.fragment.hits).toBe(1);
  });

  test('other middleware gets the value, and so does a header', async () => {
    const seen = [];
    const site = await siteOf((req, res) => (res.set('X-Token', res.locals.token), 'page'), {
      before: (cache) => [setToken, holes(cache), each((req, res) => seen.push(res.locals.token))],
      options,
    });
    for (const who of ['a', 'b']) expect((await site.get('/', as(who))).headers['x-token']).toBe(who);
    expect(seen).toEqual(['a', 'b']);
  });

  test('one that is set after the page cache keeps the page from being stored', async () => {
    const site = await siteOf(view('form'), {
      app: appWith(ejs.renderFile),
      before: (cache) => [holes(cache)],
      after: [setToken],
      options,
    });
    expect(await site.texts(as('a'), as('a'))).toEqual(['[a]', '[a]']);
    expect(site.warnings).toEqual([expect.stringContaining('"token" is set after the page cache')]);
  });
});

describe('renderView', () => {
  test("fills a hole with a view of this request's locals", async () => {
    const before = (cache) => [
      each((req, res) => (res.locals.name = whoOf(req))),
      fragmentCache({ cache, dynamic: { nav: () => renderView('nav', { size: 2 }) } }),
    ];
    const site = await siteOf(() => dynamic('nav'), { app: appWith(ejs.renderFile), before, options });
    expect(await site.texts(as('a'), as('<i>'))).toEqual(['<b>a 2</b>', 'hit <b>&lt;i&gt; 2</b>']);
  });

  test('says what is wrong', async () => {
    await expect(renderView('nav')).rejects.toThrow('fragmentCache()');
    await expect(renderView('nav', 'text')).rejects.toThrow('the second argument');
  });
});
