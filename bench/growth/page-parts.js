const assert = require('node:assert/strict');
const { once } = require('node:events');
const express = require('express');
const { addTags, createCache } = require('@x/cache-core');
const { dynamic, fragment, fragmentCache } = require('@x/fragment');
const { pageCache } = require('@x/page-cache');
const { loadOn } = require('../http/load');
const { collectGarbage, compare, cpuSeconds, interleave } = require('../rounds');

const COUNTS = [200, 2000];
const REQUESTS = 32;

/** Each writes one part of a page, which must come out as `<li>7</li>`. */
const PARTS = {
  fragments: (id) => fragment(`row-${id}`, () => `<li>${id}</li>`),
  holes: (id) => `<li>${dynamic('echo', id)}</li>`,
  tags: (id) => (addTags(`row:${id}`), `<li>${id}</li>`),
};

const idsUpTo = (count) => Array.from({ length: Number(count) }, (_, id) => id);

async function growthOf(kind) {
  const cache = createCache();
  const app = express()
    .use(
      fragmentCache({ cache, dynamic: { echo: (req, res, id) => id } }),
      pageCache({ cache, compress: false }),
    )
    .get('/:count', async (req, res) =>
      res.send((await Promise.all(idsUpTo(req.params.count).map(PARTS[kind]))).join('')),
    );
  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  const loads = COUNTS.map((count) => {
    const expected = Buffer.from(
      idsUpTo(count)
        .map((id) => `<li>${id}</li>`)
        .join(''),
    );
    return loadOn(server.address().port, {
      // Each URL twice, some way apart: the page misses once and hits once.
      request: (sent) => ({
        path: `/${count}?round=${Math.floor(sent / REQUESTS)}&n=${sent % (REQUESTS / 2)}`,
      }),
      check: (request, { body }) => assert.ok(body.equals(expected), `a wrong page of ${kind}`),
    });
  });
  const [few, many] = await interleave(loads, async (load) => {
    await cache.flush();
    await collectGarbage();
    const before = cpuSeconds();
    await load.run((sent) => sent < REQUESTS);
    return cpuSeconds() - before;
  });
  loads.forEach((load) => load.stop());
  server.close();
  return { name: `a page with 2,000 ${kind} against 200`, ...compare(many, few), atMost: 12 };
}

exports.run = async () => {
  const rows = [];
  for (const kind of Object.keys(PARTS)) rows.push(await growthOf(kind));
  return rows;
};
