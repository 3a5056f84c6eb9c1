// The app of bun.test.js, which runs under Bun.
const { createCache } = require('@x/cache-core');
const { dynamic, fragment, fragmentCache } = require('@x/fragment');
const { httpCache } = require('@x/http-cache');
const { pageCache } = require('@x/page-cache');
const compression = require('compression');
const express = require('express');
const session = require('express-session');
const stoppable = require('stoppable');

const cache = createCache();
const said = [];
cache.on('warning', ({ message }) => said.push(message)).on('error', ({ message }) => said.push(message));

const runs = new Map();
const run = ({ url }) => runs.set(url, (runs.get(url) ?? 0) + 1).get(url);
const PUBLIC = { 'Cache-Control': 'public, max-age=60' };
const pages = (options) => pageCache({ cache, ...options });

const app = express();
app.use(compression({ threshold: 0 }));
app.use(session({ secret: 'test', resave: false, saveUninitialized: false }));
app.use(fragmentCache({ cache, dynamic: { who: (req) => req.headers['x-who'] } }));

app.get('/page', pages({ tags: 'page' }), (req, res) => res.send(`run ${run(req)}`));
app.post('/page', async (req, res) => res.json(await cache.invalidate('page')));
app.get('/hole', pages(), async (req, res) =>
  res.set(PUBLIC).send(await fragment('box', () => dynamic('who'))),
);
app.get('/hole/uncached', (req, res) => res.set(PUBLIC).send(dynamic('who')));
app.get('/hole/after-head', (req, res) => res.writeHead(200, PUBLIC).end(dynamic('who')));
app.get('/hole/streamed', (req, res) => {
  res.set(PUBLIC).write(dynamic('who'));
  setImmediate(() => res.end());
});
app.post('/hole/event', (req, res) => req.resume().on('end', () => res.set(PUBLIC).send(dynamic('who'))));
app.get('/cookie', pages(), (req, res) => res.cookie('id', run(req)).send('page'));
app.get('/private', pages(), (req, res) => res.set('Cache-Control', 'private').send('page'));
app.get('/log-in', httpCache(), pages(), (req, res) => res.json((req.session.number = run(req))));
app.get('/own', pages({ varyBySession: true }), (req, res) =>
  res.set(PUBLIC).json([req.session.number, run(req)]),
);
app.get('/stale', pages({ duration: '1ms', staleWhileRevalidate: 600 }), (req, res) => res.json(run(req)));
app.get('/state', (req, res) => res.json({ said, sockets: server._pendingSockets.size }));

const server = stoppable(
  app.listen(0, '127.0.0.1', () => console.log(`port ${server.address().port} ready`)),
);
