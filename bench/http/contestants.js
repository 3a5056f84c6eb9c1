// Each contestant makes a request listener. It requires only what it uses, so that "no cache" loads none.
const zlib = require('node:zlib');
const express = require('express');
const { HOLES, TAGS, holeText, render } = require('./page');

const html = render();
const ENCODERS = { identity: Buffer.from, gzip: zlib.gzipSync, br: zlib.brotliCompressSync };
const VERIFIED = 0.01;
const counts = { handled: 0 };

function show(req, res) {
  counts.handled++;
  res.send(html);
}

const appWith = (...handlers) => express().get('/page', ...handlers);

/** What the product does to Express's `req` and `res`: a deleted property puts them in V8's dictionary mode. */
function useDictionaryMode(req, res) {
  if (req.res === undefined) return;
  const [{ httpVersion }, { sendDate }] = [req, res];
  delete req.httpVersion;
  delete res.sendDate;
  req.httpVersion = httpVersion;
  res.sendDate = sendDate;
}

/** The least that a hit could cost: ready bytes, with the headers that a hit sends. */
function writeReady(encoding, personal) {
  const body = ENCODERS[encoding](html);
  const etag = require('etag')(html, { weak: true });
  return (req, res) => {
    useDictionaryMode(req, res);
    if (!req.res) res.setHeader('X-Powered-By', 'Express');
    res.setHeader('Content-Type', 'text/html; charset=utf-8');
    res.setHeader('ETag', etag);
    res.setHeader('Vary', 'Accept-Encoding');
    res.setHeader('Cache-Status', 'x-cache; hit; ttl=3600');
    if (personal) res.setHeader('Cache-Control', 'private');
    if (encoding !== 'identity') res.setHeader('Content-Encoding', encoding);
    res.setHeader('Content-Length', body.length);
    res.end(body);
  };
}

/** The app's own middleware, whose cost is not the cache's. */
function decorate(req, res, next) {
  req.shop = { code: 'de' };
  res.locals.theme = 'dark';
  next();
}

const compressionFor = (encoding) => (encoding === 'identity' ? [] : require('compression')());
const connect = (redisUrl) => new (require('ioredis'))(redisUrl);

function ours({ store, ...options } = {}) {
  const cache = require('@x/cache-core').createCache({ store, timeout: '5s' });
  return {
    cache,
    pages: require('@x/page-cache').pageCache({ cache, duration: '1h', tags: TAGS, ...options }),
  };
}

const redisStore = (redisUrl) => require('@x/cache-core/redis').redisStore(connect(redisUrl));

const CONTESTANTS = {
  floor: ({ encoding, personal }) => appWith(writeReady(encoding, personal)),
  'bare Node': ({ encoding }) => writeReady(encoding),
  'no cache': () => appWith(show),

  memory: () => appWith(ours().pages, show),
  verify: () => appWith(ours({ verify: VERIFIED }).pages, show),
  // The same share of requests runs the handler, with no cache around it, so that the handler's time cancels out.
  'memory and 1% renders'() {
    const { pages } = ours();
    return appWith((req, res, next) => (Math.random() < VERIFIED ? next() : pages(req, res, next)), show);
  },
  shadow: () => appWith(ours({ shadow: true }).pages, show),
  uncompressed: () => appWith(ours({ compress: false }).pages, show),
  redis: ({ redisUrl }) => appWith(ours({ store: redisStore(redisUrl) }).pages, show),
  tiered({ redisUrl }) {
    const { memoryStore, tieredStore } = require('@x/cache-core');
    return appWith(
      ours({ store: tieredStore({ local: memoryStore(), shared: redisStore(redisUrl) }) }).pages,
      show,
    );
  },
  'in front'() {
    const [{ pages }, app] = [ours(), appWith(show)];
    return (req, res) => pages(req, res, () => app(req, res));
  },
  'floor, decorated': ({ encoding }) => appWith(decorate, writeReady(encoding)),
  'no inputs': () => appWith(decorate, ours().pages, show),
  inputs() {
    // The fourth input is the names that `req.shop` has.
    return appWith(decorate, ours().pages, (req, res) => {
      counts.madeFor = [req.get('x-currency'), req.shop.code, res.locals.theme];
      show(req, res);
    });
  },
  holes() {
    const { dynamic, fragmentCache } = require('@x/fragment');
    const { cache, pages } = ours({ shared: true });
    const holes = Object.fromEntries(
      HOLES.map((name) => [name, (req) => holeText(name, req.headers['x-visitor'])]),
    );
    return appWith(pages, fragmentCache({ cache, dynamic: holes }), (req, res) => {
      counts.handled++;
      res.send(render(dynamic));
    });
  },

  'compression()': () =>
    appWith(require('compression')(), (req, res) =>
      res.send(render((name) => holeText(name, req.headers['x-visitor']))),
    ),
  // Each has compression() where it then runs only once, and the cache keeps its output.
  apicache: ({ encoding }) =>
    appWith(require('apicache').middleware('1 hour'), compressionFor(encoding), show),
  'apicache-plus': ({ encoding }) =>
    appWith(compressionFor(encoding), require('apicache-plus').middleware('1 hour'), show),
  'apicache-plus on Redis'({ encoding, redisUrl }) {
    const peer = require('apicache-plus').options({ redisClient: connect(redisUrl) });
    return appWith(compressionFor(encoding), peer.middleware('1 hour'), show);
  },
};

module.exports = { CONTESTANTS, counts };
