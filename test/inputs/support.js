const { mkdirSync, writeFileSync } = require('node:fs');
const { dirname, join } = require('node:path');
const { createCache } = require('@x/cache-core');
const { pageCache } = require('@x/page-cache');
const express = require('express');
const expressSession = require('express-session');
const { scratchDirectory } = require('../support/server-process');
const { serve } = require('../support/site');

const cleanUps = [];
afterEach(() => Promise.all(cleanUps.splice(0).map((cleanUp) => cleanUp())));

const sessions = (options) =>
  expressSession({ secret: 'test', resave: false, saveUninitialized: false, ...options });

/** Middleware that runs `decorate(req, res)`. */
const each = (decorate) => (req, res, next) => (decorate(req, res), next());

function watchedCache(options) {
  const cache = createCache({ timeout: 30_000, ...options });
  const warnings = [];
  cache.on('warning', ({ message }) => warnings.push(message));
  cleanUps.push(() => cache.close());
  return { cache, warnings };
}

/** A folder of these files, for the length of the test. */
function folderOf(files) {
  const folder = scratchDirectory();
  cleanUps.push(folder.remove);
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder.path, name)), { recursive: true });
    writeFileSync(join(folder.path, name), text);
  }
  return folder.path;
}

/** An app whose pages show `show(req, res)`. `before(cache)` and `after` are the middleware around the page cache. */
async function siteOf(show, { before = [], after = [], options, cacheOptions, app = express() } = {}) {
  const { cache, warnings } = watchedCache(cacheOptions);
  const earlier = typeof before === 'function' ? before(cache) : before;
  app.use(...earlier, pageCache({ cache, ...options }), ...after, async (req, res) => {
    const shown = await show(req, res);
    if (!res.headersSent && shown !== res) res.send(String(shown));
  });
  const site = await serve(app);

  /** Requests `/` with each set of headers, and gives the texts. That of a hit begins with `hit `. */
  async function texts(...requests) {
    const results = [];
    for (const headers of requests) {
      const { hit, text } = await site.get('/', headers);
      results.push(hit ? `hit ${text}` : text);
    }
    return results;
  }

  /** A client that keeps the cookie that it is given. */
  function visitor(always) {
    let cookie;
    return async (path = '/', method = 'GET') => {
      const response = await site.get(path, { ...always, ...(cookie && { cookie }) }, { method });
      cookie = response.headers['set-cookie']?.[0].split(';')[0] ?? cookie;
      return response;
    };
  }
  return { ...site, cache, warnings, texts, visitor };
}

/** The header by which a test tells its middleware what to put on the request. */
const as = (who) => ({ 'x-as': who });
const whoOf = (req) => req.headers['x-as'];

module.exports = { as, each, folderOf, sessions, siteOf, watchedCache, whoOf };
