const { once } = require('node:events');
const { createCache } = require('@x/cache-core');
const { coreOf } = require('@x/cache-core/internal');
const { pageCache } = require('@x/page-cache');
const express = require('express');
const { fetchText } = require('./fetch-text');
const { HOST } = require('./server-process');
const { gate } = require('./waiting');

/**
 * One process of a site whose pages are `/posts/:id`, each with tags of its own. `visit(id)` answers whether
 * it was a hit, and after a miss waits until the page has been stored or refused.
 */
async function startPostSite(cacheOptions, { body = 'a post', tagCount = 1 } = {}) {
  const cache = createCache({ timeout: '30s', ...cacheOptions }).on('error', () => {});
  const tagsOf = (id) => Array.from({ length: tagCount }, (_, index) => `post:${id}:${index}`);
  const rendered = new Set();
  let concluded = gate();
  for (const event of ['set', 'refuse']) coreOf(cache).events.on(event, () => concluded.open());
  const cached = pageCache({ cache, duration: 600, tags: (req) => tagsOf(req.params.id) });
  const server = express()
    .get('/posts/:id', cached, (req, res) => {
      rendered.add(req.params.id);
      res.send(body);
    })
    .listen(0, HOST);
  await once(server, 'listening');

  async function visit(id) {
    concluded = gate();
    rendered.delete(String(id));
    await fetchText(server.address().port, `/posts/${id}`);
    if (!rendered.has(String(id))) return true;
    await concluded.promise;
    return false;
  }
  return { cache, visit, stop: () => (server.close(), cache.close()) };
}

module.exports = { startPostSite };
