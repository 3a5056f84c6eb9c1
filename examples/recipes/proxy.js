// A caching reverse proxy. The origin's own headers decide what is stored, and for how long.
//
//   ORIGIN=http://127.0.0.1:8080 node examples/recipes/proxy.js
//
// Without ORIGIN, it starts a small one. Ask a few times with `curl -i`, and watch Cache-Status.
const { once } = require('node:events');
const { createCache } = require('@x/cache-core');
const { pageCache } = require('@x/page-cache');
const express = require('express');
const { createProxyMiddleware } = require('http-proxy-middleware');

function cachingProxy(target) {
  const cache = createCache().on('error', (error) => console.error(error.message));
  return express()
    .use(pageCache({ cache, duration: 'headers', staleIfError: '1 hour' }))
    .use(createProxyMiddleware({ target, changeOrigin: true, proxyTimeout: 5000 }));
}

function demoOrigin() {
  return express().get('/', (req, res) =>
    res.set('Cache-Control', 'max-age=5').send('Hello from the origin\n'),
  );
}

async function listen(app, port) {
  const server = app.listen(port, '127.0.0.1');
  await once(server, 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}

async function main() {
  const origin = process.env.ORIGIN ?? (await listen(demoOrigin(), 0));
  console.log(await listen(cachingProxy(origin), Number(process.env.PORT ?? 3000)));
}

main();
