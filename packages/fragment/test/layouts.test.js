const { mkdtempSync, rmSync, writeFileSync } = require('node:fs');
const { createRequire } = require('node:module');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { fragmentCache, partial } = require('@x/fragment');
const { ejsEngine } = require('@x/fragment/ejs');
const { liquidEngine } = require('@x/fragment/liquid');
const { nunjucksEngine } = require('@x/fragment/nunjucks');
const ejs = require('ejs');
const ejsMate = require('ejs-mate');
const express = require('express');
const expressLayouts = require('express-ejs-layouts');
const hbs = require('hbs');
const request = require('supertest');
const { HOLES, listen, STORES, watchedCache } = require('./support/site.js');

let views;
beforeEach(() => (views = mkdtempSync(join(tmpdir(), 'x-cache-views-'))));
afterEach(() => rmSync(views, { recursive: true }));
const write = (files) =>
  Object.entries(files).forEach(([name, text]) => writeFileSync(join(views, name), text));

async function start(engine, { store, extension = 'ejs', before = [], locals } = {}) {
  const { cache, warnings, errors } = watchedCache({ store });
  let run = 0;
  const app = express().engine(extension, engine).set('views', views).set('view engine', extension);
  Object.assign(app.locals, locals);
  app.use(...before, fragmentCache({ cache, dynamic: HOLES }), (req, res, next) => {
    req.user = { name: req.headers['x-user'] };
    next();
  });
  app.get('/', (req, res) => res.render('page', { run: ++run, locals: { title: 'as many apps have' } }));
  app.get('/card', async (req, res) => res.send(await partial('card', { run: 0 })));
  // eslint-disable-next-line no-unused-vars -- Express tells an error handler by its four parameters
  app.use((error, req, res, next) => res.status(500).send(error.message));
  const server = await listen(app);
  const get = async (user, path = '/') => (await request(server).get(path).set('x-user', user)).text;
  return { get, said: () => [...warnings, ...errors] };
}

const fragmentOf = (id, body) => `<% fragment('${id}', () => { %>${body}<% }) %>`;
const NAV = fragmentOf('nav', "nav <%= run %> <%= dynamic('who') %>");

describe.each(STORES)('on a %s store', (_, createStore) => {
  test('ejs-mate has fragments in views, layouts and its partials, and its blocks are filled once', async () => {
    write({
      'frame.ejs': `${NAV}|<%- block('head') %>|<%- body %>`,
      'page.ejs': `<% layout('frame'); block('head', 'title ' + run) %>${fragmentOf('main', "main <%= run %> <%- partial('row') %>")}`,
      '_row.ejs': fragmentOf('row', 'row <%= run %>'),
    });
    const { get, said } = await start(ejsEngine(ejsMate), { store: createStore() });
    expect(await get('ann')).toBe('nav 1 ann|title 1|main 1 row 1');
    expect(await get('bob')).toBe('nav 1 bob|title 2|main 1 row 1');
    write({ '_row.ejs': 'an edited row' });
    expect(await get('bob')).toMatch(/\|main 3 an edited row$/);
    expect(said()).toEqual([]);
  });

  test('express-ejs-layouts has fragments in views and layouts, with contentFor inside', async () => {
    write({
      'layout.ejs': `${NAV}|<%- defineContent('side') %>|<%- body %>`,
      'page.ejs': fragmentOf(
        'main',
        "<%- partial('card', { run }) %><%- contentFor('side') %>side <%= dynamic('who') %>",
      ),
      'card.ejs': 'card <%= run %>',
    });
    const { get, said } = await start(ejsEngine(ejs), { store: createStore(), before: [expressLayouts] });
    expect([await get('ann'), await get('bob')]).toEqual([
      'nav 1 ann|side ann|card 1',
      'nav 1 bob|side bob|card 1',
    ]);
    expect(said()).toEqual([]);
  });
});

test("partial() leaves out ejs-mate's default layout", async () => {
  write({ 'frame.ejs': '[<%- body %>]', 'page.ejs': 'page', 'card.ejs': 'card' });
  const itsEjs = createRequire(require.resolve('ejs-mate'))('ejs');
  const { get } = await start(ejsEngine(ejsMate, { ejs: itsEjs }), { locals: { _layoutFile: 'frame' } });
  expect([await get('ann'), await get('ann', '/card')]).toEqual(['[page]', 'card']);
});

test('views for ejs-mate under plain EJS say what to do', async () => {
  write({ 'page.ejs': "<% layout('frame') %>" });
  expect(await (await start(ejsEngine(ejs))).get('ann')).toMatch(
    /layout is not defined.*ejsEngine\(ejsMate\)/,
  );
});

test.each([
  ['hbs', hbs.__express, "{{dynamic 'who'}}, {{dynamic 'vote' run}}"],
  ['ejs', require('ejs2').renderFile, "<%= dynamic('who') %>, <%= dynamic('vote', run) %>"],
])('holes work with no adapter, in %s', async (extension, engine, text) => {
  write({ [`page.${extension}`]: text });
  expect(await (await start(engine, { extension })).get('ann')).toBe('ann, ann on 1');
});

test.each([
  [() => ejsEngine(require('ejs2')), /needs EJS 3 or later, but got 2\./],
  [() => ejsEngine(ejsMate, { rmWhitespace: true }), /only from app\.set\('view options'\)/],
  [() => liquidEngine({ registerTag() {}, express() {}, tags: new Map() }), /needs LiquidJS 10/],
  [() => nunjucksEngine({ render() {}, addExtension() {} }), /Nunjucks, version 3/],
])('an adapter refuses what it cannot work with (%#)', (create, message) => {
  expect(create).toThrow(message);
});
