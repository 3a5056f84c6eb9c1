// A repeated hit may be sent with a head that was worked out before. It must be what any other hit would get.
const { createCache, memoryStore } = require('@x/cache-core');
const { pageCache } = require('@x/page-cache');
const express = require('express');
const { fakeClock } = require('../../../test/support/clock');
const { seededRandom } = require('../../../test/support/random');
const { serve } = require('../../../test/support/site');

const atHead = (name, value) => (res) => {
  const { writeHead } = res;
  res.writeHead = (...args) => writeHead.apply(res.setHeader(name, value), args);
};
/** What a handler does. */
const PAGES = [
  () => {},
  (res) => res.set('X-Page', 'one'),
  (res) => res.set('X-Page', ['one', 'two']),
  (res) => res.append('Link', '</b>'),
  (res) => res.removeHeader('X-Powered-By'),
  (res) => res.set('ETag', '"strong"'),
  (res) => res.set('Cache-Control', 'max-age=100'),
  (res) => res.set('Last-Modified', 'Thu, 01 Jan 2026 00:00:00 GMT'),
  (res) => res.vary('X-Theme'),
  (res) => res.attachment('é.html'),
  (res) => res.status(204),
  (res) => (res.statusMessage = 'Fine'),
  (res) => res.type('png'),
  (res) => res.set('X-Shop', res.locals.shop),
  (res) => res.set('X-Cookie', res.req.get('cookie') ?? 'none'),
];
/** What earlier middleware does to some responses. */
const EARLIER = [
  (res) => res.set('X-Page', 'earlier'),
  (res) => res.set('Link', '</a>'),
  (res) => res.vary('Origin'),
  (res) => res.set('ETag', '"earlier"'),
  (res) => res.set('Cache-Control', 'max-age=50'),
  (res) => res.set('Cache-Status', 'proxy; fwd=miss'),
  (res) => res.set('Content-Disposition', 'inline; filename="é"'),
  atHead('Cache-Control', 'max-age=20'),
];
const REQUESTS = [
  { 'accept-encoding': 'gzip' },
  { 'accept-encoding': 'br' },
  { range: 'bytes=0-9', 'accept-encoding': 'gzip' },
  { 'if-none-match': '*' },
  { 'if-modified-since': 'Fri, 02 Jan 2026 00:00:00 GMT' },
  { cookie: 'sid=1' },
];

/** It gives each read a copy, so no hit is ever known to be a repeat. */
function copyingStore() {
  const inner = memoryStore();
  const copy = (bytes) => bytes && Buffer.from(bytes);
  return { ...inner, heap: undefined, revision: undefined, get: (keys) => inner.get(keys).map(copy) };
}

function start(store, page, options) {
  const cache = createCache({ store });
  const earlier = (req, res, next) => {
    res.locals.shop = 'de';
    res.sendDate = false;
    EARLIER[req.headers['x-earlier']]?.(res);
    next();
  };
  const show = (req, res) => (page(res), res.send('<p>A page</p>'.repeat(200)));
  const pages = pageCache({ cache, duration: '1h', shared: 'auto', statuses: [200, 204], ...options });
  return serve(
    express()
      .set('etag', page !== PAGES[1] && 'weak')
      .use(earlier, pages, show),
  );
}

const stamping = (req, res) => res.set('X-Seen', req.headers['x-earlier'] ?? 'none');
const CASES = [
  ...PAGES.map((page) => [page, {}]),
  [PAGES[0], { afterRestoreResponse: stamping }],
  [PAGES[0], { compress: false }],
];

test.each(CASES.map((each, seed) => [seed, ...each]))(
  'page %i gets the same responses from a store that never repeats a hit',
  async (seed, page, options) => {
    const [clock, random] = [fakeClock(), seededRandom(seed)];
    const sites = [await start(memoryStore(), page, options), await start(copyingStore(), page, options)];
    let hits = 0;
    for (let round = 0; round < 32; round++) {
      const usual = round < EARLIER.length ? REQUESTS[0] : random.pick([{}, ...REQUESTS]);
      const odd =
        round < 2 * EARLIER.length ? { 'x-earlier': round % EARLIER.length } : random.pick(REQUESTS);
      const method = random.chance(0.1) ? 'HEAD' : 'GET';
      for (const [headers, how] of [[usual], [usual], [usual], [{ ...usual, ...odd }, { method }], [usual]]) {
        const [repeated, read] = await Promise.all(sites.map((site) => site.get('/', headers, how)));
        expect([repeated.status, repeated.headers, repeated.text]).toEqual([
          read.status,
          read.headers,
          read.text,
        ]);
        hits += repeated.hit;
        // Less than a hit is remembered for, so that some of those pass into another second.
        clock.advance(0.03);
      }
      clock.advance(0.33);
    }
    expect(hits).toBeGreaterThan(50);
  },
);
