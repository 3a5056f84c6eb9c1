const { writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { createCache } = require('@x/cache-core');
const { fragmentCache } = require('@x/fragment');
const { pageCache } = require('@x/page-cache');
const express = require('express');
const request = require('supertest');
const { ENGINES } = require('../../packages/fragment/test/support/engines');
const { scratchDirectory } = require('../support/server-process');

/** By extension: a fragment that shows one expression. */
const FRAGMENTS = {
  ejs: (shown) => `<% fragment('nav', () => { %><%= ${shown} %><% }) %>`,
  eta: (shown) => `<% fragment('nav', () => { %><%= it.${shown} %><% }) %>`,
  pug: (shown) => `+fragment('nav')\n  | #{${shown}}`,
  hbs: (shown) => `{{#fragment 'nav'}}{{${shown}}}{{/fragment}}`,
  njk: (shown) => `{% fragment 'nav' %}{{ ${shown} }}{% endfragment %}`,
  liquid: (shown) => `{% fragment 'nav' %}{{ ${shown} }}{% endfragment %}`,
};

const PATHS = ['user.name', 'session.name', 'cookies.name'];
const factors = Object.fromEntries(PATHS.map((path) => [path, (req) => req[path.split('.')[0]].name]));

class User {
  constructor(name) {
    this.name = name;
  }
}

describe.each(ENGINES)('the leak guard in $name', ({ extension, create, cached }) => {
  let views, cache, warnings;
  beforeEach(() => {
    [views, cache, warnings] = [scratchDirectory(), createCache({ factors }), []];
    cache.on('warning', ({ message }) => warnings.push(message));
  });
  afterEach(() => cache.close().finally(views.remove));

  /** What Alice and then Bob get from a shared page whose fragment shows `shown`. */
  async function visits(shown, varyBy) {
    writeFileSync(join(views.path, `page.${extension}`), FRAGMENTS[extension](shown));
    const app = express().set('views', views.path);
    app.engine(extension, cached(create({ views: views.path, functions: {} })));
    app.use(fragmentCache({ cache, varyBy }), (req, res, next) => {
      const name = req.get('X-Name');
      Object.assign(req, { user: new User(name), session: { name }, cookies: { name } });
      Object.assign(res.locals, { user: req.user, session: req.session, cookies: req.cookies });
      next();
    });
    app.get('/', pageCache({ cache, shared: true }), (req, res) =>
      res.render(`page.${extension}`, { title: 'Home' }),
    );
    const visit = (name) => request(app).get('/').set({ Host: 'example.test', 'X-Name': name }).expect(200);
    return [await visit('Alice'), await visit('Bob')];
  }

  test.each(PATHS)('catches %s', async (shown) => {
    expect((await visits(shown)).map(({ text }) => text)).toEqual(['Alice', 'Bob']);
    expect(warnings).toEqual([expect.stringContaining(`reads req.${shown} `)]);
  });

  test.each(PATHS)('exempts %s where a factor reads it', async (shown) => {
    const responses = await visits(shown, [shown]);
    expect(responses.map(({ text }) => text)).toEqual(['Alice', 'Bob']);
    for (const { headers } of responses) expect(headers['cache-status']).toContain('stored');
    expect(warnings).toEqual([]);
  });

  test('lets the engine copy locals that the template does not show', async () => {
    const [, second] = await visits('title');
    expect([second.text, second.headers['cache-status']]).toEqual(['Home', expect.stringContaining('hit')]);
    expect(warnings).toEqual([]);
  });
});
