// One process of a fleet (see fleet.js): an app that caches a value, a fragment and a page.
const { createCache } = require('@x/cache-core');
const { fragment, fragmentCache } = require('@x/fragment');
const { pageCache } = require('@x/page-cache');
const express = require('express');
const { HOST } = require('./server-process');

const answers = new Map();
let questions = 0;

/** The test plays the database, so it can count, hold back and change what is computed. */
function compute(name) {
  const id = ++questions;
  process.send({ id, compute: name });
  return new Promise((resolve) => answers.set(id, resolve));
}

function createApp(cache) {
  const optionsFor = (req) => ({ duration: 600, tags: [req.params.name] });
  const value = (req) => cache.getOrSet(req.params.name, () => compute(req.params.name), optionsFor(req));
  const app = express();
  app.use((req, res, next) => {
    process.send({ arrived: true });
    next();
  });
  app.get('/value/:name', async (req, res) => res.send(await value(req)));
  app.get('/fragment/:name', fragmentCache({ cache }), async (req, res) =>
    res.send(await fragment(req.params.name, optionsFor(req), () => compute(req.params.name))),
  );
  const page = pageCache({ cache, duration: 600, tags: (req) => [req.params.name] });
  app.get('/page/:name', page, async (req, res) => res.send(await compute(req.params.name)));
  app.get('/nested/:name', pageCache({ cache }), fragmentCache({ cache }), async (req, res) =>
    res.send(await fragment(`around ${req.params.name}`, () => value(req))),
  );
  app.post('/:method/:name', async (req, res) => res.json(await cache[req.params.method](req.params.name)));
  return app;
}

async function main({ store: { module, args }, options }) {
  const { store, close } = await require(module).open(args);
  const cache = createCache({ ...options, store });
  const server = createApp(cache).listen(0, HOST, () => process.send({ port: server.address().port }));
  process.on('message', ({ id, text }) => answers.get(id)(text));
  // The cache is left open on purpose: nothing of its own may keep the process alive.
  process.once('disconnect', () => {
    // The last page may still be on its way to the store.
    cache.on('error', () => {});
    server.close(() => close());
    server.closeAllConnections();
  });
}

void main(JSON.parse(process.argv[2]));
