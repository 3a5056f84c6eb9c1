const { once } = require('node:events');
const { mkdirSync, mkdtempSync, rmSync, writeFileSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { createCache, memoryStore } = require('@x/cache-core');
const { fragmentCache } = require('@x/fragment');
const express = require('express');
const request = require('supertest');
const { remoteStore } = require('../../../../test/support/stores.js');
const { sourceOf } = require('./dialects.js');

const HOLES = {
  who: (req) => req.user?.name ?? 'Guest',
  vote: async (req, res, id) => `${req.user?.name ?? 'Guest'} on ${id}`,
};

/** The two kinds of store: one that is synchronous, and one that a template can't wait for. */
const STORES = [
  ['memory', () => memoryStore()],
  ['remote', () => remoteStore()],
];

const escapeHtml = (text) =>
  text.replace(
    /[&<>"']/g,
    (char) => ({ '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;', "'": '&#39;' })[char],
  );
const live = ({ name }, hole, id) => escapeHtml(hole === 'who' ? name : `${name} on ${id}`);

const cleanups = [];
afterEach(async () => {
  for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
});

async function listen(app) {
  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  cleanups.push(() => {
    server.closeAllConnections();
    return new Promise((resolve) => server.close(resolve));
  });
  return server;
}

/** A cache that is closed after the test, with lists of its warnings and errors. */
function watchedCache(options) {
  const cache = createCache({
    timeout: 30_000,
    factors: { language: (req) => req.headers['x-language'] },
    ...options,
  });
  const heard = { warnings: [], errors: [] };
  cache
    .on('warning', (warning) => heard.warnings.push(warning))
    .on('error', (error) => heard.errors.push(error));
  cleanups.push(() => cache.close());
  return { cache, ...heard };
}

/**
 * Serves `views` (nodes of dialects.js, or source text) twice: through the adapter, and through the plain
 * engine. `note(name)` in a template adds to `notes`, which are those of the cached side.
 */
async function site(
  engine,
  views,
  { store, viewCache = true, functions, before = [], options, ...rest } = {},
) {
  const root = mkdtempSync(join(tmpdir(), 'x-cache-views-'));
  cleanups.push(() => rmSync(root, { recursive: true }));
  const { cache, warnings, errors } = watchedCache({ store, ...rest.cacheOptions });
  const notes = [];
  const requests = [];
  const localsOf = new WeakMap();

  function write(name, nodes) {
    for (const side of ['cached', 'plain']) {
      const source = typeof nodes === 'string' ? nodes : sourceOf(engine.dialect, nodes, side === 'plain');
      mkdirSync(join(root, side), { recursive: true });
      writeFileSync(join(root, side, `${name}.${engine.extension}`), source);
    }
  }

  async function start(side) {
    const note = (name) => (side === 'cached' && notes.push(name), '');
    const all = { note, live, ...functions };
    const own = engine.create({ views: join(root, side), functions: all, viewCache });
    rest.prepare?.(own);
    const app = (rest.express ?? express)();
    app.engine(engine.extension, engine[side](own));
    app.set('views', join(root, side)).set('view engine', engine.extension).set('view cache', viewCache);
    Object.assign(app.locals, all);
    app.use((req, res, next) => {
      // Read here, since in the handler the header would be an input of the page.
      localsOf.set(req, requests[req.headers['x-request']]?.locals);
      const name = req.headers['x-user'];
      if (name) req.user = res.locals.user = { name: decodeURIComponent(name), role: 'member' };
      res.locals.visitor = { name: req.user?.name ?? 'Guest' };
      res.locals.language = req.headers['x-language'];
      next();
    });
    if (side === 'cached') {
      app.use(fragmentCache({ cache, dynamic: HOLES, ...options }), ...before.map((create) => create(cache)));
    }
    app.all('/:view', async (req, res) => {
      const locals = localsOf.get(req);
      res.render(req.params.view, typeof locals === 'function' ? await locals(req) : { ...locals });
    });
    // eslint-disable-next-line no-unused-vars -- Express tells an error handler by its four parameters
    app.use((error, req, res, next) => {
      if (views.error) res.status(500).render('error');
      else res.status(500).send(error.message.replaceAll(join(root, side), ''));
    });
    const server = await listen(app);
    function send(view, locals, { user = '', language = 'en', method = 'get' } = {}) {
      const headers = { 'x-request': requests.push({ locals }) - 1, 'x-user': encodeURIComponent(user) };
      return request(server)[method](`/${view}`).set(headers).set('x-language', language);
    }
    return { app, send };
  }

  for (const [name, nodes] of Object.entries(views)) write(name, nodes);
  const [cached, plain] = await Promise.all([start('cached'), start('plain')]);
  const get = async (...args) => (await cached.send(...args)).text;

  /** Expects the plain engine's page, and returns what was noted on the way. */
  async function same(...args) {
    const from = notes.length;
    const [ours, theirs] = await Promise.all([cached.send(...args), plain.send(...args)]);
    expect([ours.status, ours.text]).toEqual([200, theirs.text]);
    return notes.slice(from);
  }

  return {
    cache,
    warnings,
    errors,
    notes,
    write,
    get,
    same,
    app: cached.app,
    send: cached.send,
    plain: plain.send,
  };
}

module.exports = { site, listen, watchedCache, HOLES, STORES };
