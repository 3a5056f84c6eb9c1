const { once } = require('node:events');
const http = require('node:http');
const { createCache } = require('@x/cache-core');
const { HOST } = require('../support/server-process');
const { startVarnish } = require('../support/varnish');

const caches = [];
afterEach(() => Promise.all(caches.splice(0).map((cache) => cache.close())));

/** A cache that is closed after the test, with what it has reported. */
function openCache(options) {
  const cache = createCache({ timeout: 20_000, ...options });
  const [errors, warnings] = [[], []];
  caches.push(cache.on('error', (error) => errors.push(error)).on('warning', (each) => warnings.push(each)));
  return { cache, errors, warnings };
}

/** Varnish servers for a test file, in front of `site.app`. Each test has a host name, and so pages, of its own. */
function useVarnish(count = 1) {
  let tests = 0;
  const site = {
    get: (path, headers, server = site.servers[0]) => server.request(path, { host: site.host, ...headers }),
  };
  const origin = http.createServer((req, res) => site.app(req, res));
  beforeAll(async () => {
    await once(origin.listen(0, HOST), 'listening');
    site.servers = await Promise.all(
      Array.from({ length: count }, () => startVarnish(origin.address().port)),
    );
    site.urls = site.servers.map(({ url }) => url);
    site.originUrl = `http://${HOST}:${origin.address().port}`;
  }, 120_000);
  beforeEach(() => void (site.host = `site${++tests}.test`));
  afterAll(async () => {
    await Promise.all(site.servers?.map((server) => server.stop()) ?? []);
    origin.closeAllConnections();
    await new Promise((resolve) => origin.close(resolve));
  });
  return site;
}

/** An adapter as a user would write one. `purged` lists the keys of each call. */
function ownAdapter(fields) {
  const purged = [];
  const limits = {
    maxHeaderSize: 8000,
    maxKeysPerPurge: 1000,
    honoursVary: true,
    timeout: '20s',
    repeatAfter: 400,
  };
  return {
    name: 'Edge',
    header: 'Edge-Keys',
    ...limits,
    purge: async (keys) => void purged.push(keys),
    purged,
    ...fields,
  };
}

module.exports = { openCache, ownAdapter, useVarnish };
