const { createCache } = require('@x/cache-core');
const { contextOf, coreOf } = require('@x/cache-core/internal');
const { holesOf, registerHoles } = require('@x/cache-core/internal/web');
const { pageCache } = require('@x/page-cache');
const { FRAMEWORKS, HOSTS } = require('../../../test/support/frameworks');
const { serve } = require('../../../test/support/site');

/** Long enough to be compressed, and not all ASCII. */
const PAGE = `<!doctype html>${Array.from({ length: 300 }, (_, row) => `<p>Row ${row}: crème brûlée ☕</p>`).join('')}`;

const caches = [];
afterEach(() => Promise.all(caches.splice(0).map((cache) => cache.close())));

/** A cache that is closed after the test, and keeps what it reports. */
function testCache(options) {
  const cache = createCache(options);
  const [warnings, errors] = [[], []];
  cache.on('warning', (warning) => warnings.push(warning)).on('error', (error) => errors.push(error));
  caches.push(cache);
  return { cache, warnings, errors };
}

function html(res, body, headers = {}) {
  res.setHeader('Content-Type', 'text/html; charset=utf-8');
  for (const [name, value] of Object.entries(headers)) res.setHeader(name, value);
  res.end(body);
}

const middleware = (work) => (req, res, next) => {
  work(req, res);
  next();
};

/**
 * Runs `tests` on each framework, giving it `start`: that serves `before`, a page cache, `after` and the
 * handler. The handler's third argument has the number of its run, and `hole(name, ...args)`.
 */
function onEachFramework(tests, frameworks = FRAMEWORKS) {
  describe.each(frameworks)('on %s', (name, build) => {
    async function start(handler, { before = [], after = [], holes = {}, using, ...options } = {}) {
      const made = using?.cache ? using : testCache(using);
      const core = coreOf(made.cache);
      registerHoles('start()', core.holes, holes);
      const site = { ...made, runs: 0 };
      const run = (req, res, next) => {
        const placed = () => holesOf(contextOf(req, res));
        if (core.holes.size > 0) placed().expect(next);
        const hole = (holeName, ...args) => placed().place(core, holeName, args);
        res.hole = hole;
        Promise.resolve(handler(req, res, { run: ++site.runs, hole, cache: made.cache })).catch(next);
      };
      const onError = (error, req, res, next) => {
        if (res.headersSent) return next(error);
        res.statusCode = 500;
        return html(res, `Sorry: ${error.message}${holes.footer && res.hole ? res.hole('footer') : ''}`);
      };
      const cached = pageCache({ cache: made.cache, ...options });
      return Object.assign(site, await serve(build([...before, cached, ...after, run, onError])));
    }
    tests(start, { name, build, isExpress: name.startsWith('Express') });
  });
}

/** The same, and over HTTP/2 too. */
const onEachHost = (tests) => onEachFramework(tests, HOSTS);

module.exports = { html, middleware, onEachFramework, onEachHost, PAGE, testCache };
