// A list of 100 rows, each of which takes 100 µs to render: all hitting in memory, against the plain engine.
// Each figure is the CPU time of whole requests on loopback, with the client's share included.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const { mkdtempSync, rmSync, writeFileSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const express = require('express');
const { createCache } = require('@x/cache-core');
const { fragmentCache } = require('@x/fragment');
const { sourceOf } = require('../packages/fragment/test/support/dialects');
const { ENGINES } = require('../packages/fragment/test/support/engines');
const { fetchText } = require('../test/support/fetch-text');
const { loadOn } = require('./http/load');
const { compare, cpuSeconds, interleave, median } = require('./rounds');
const { tableOf } = require('./table');

const ROW_SECONDS = 100e-6;
const ROWS = Array.from({ length: 100 }, (_, id) => ({
  id,
  title: `Post <${id}>`,
  lead: 'Some words. '.repeat(20),
}));
const ROW = [
  '<li><h2>',
  { print: 'row.title' },
  '</h2><p>',
  { print: 'row.lead' },
  '</p>',
  { call: 'work', args: ['row.id'] },
  '</li>',
];
const LIST = [
  '<ul>',
  { each: 'rows', body: [{ fragment: 'row', by: ['row.id'], options: { tags: 'posts' }, body: ROW }] },
  '</ul>',
];
const REQUESTS = { plain: 12, cached: 80 };

function checksum(seed, steps) {
  let sum = seed;
  for (let step = 0; step < steps; step++) sum = (Math.imul(sum, 31) + step) | 0;
  return sum;
}

async function startSite(engine, side, work) {
  const views = mkdtempSync(join(tmpdir(), 'x-cache-bench-'));
  writeFileSync(join(views, `list.${engine.extension}`), sourceOf(engine.dialect, LIST, side === 'plain'));
  const app = express()
    .set('views', views)
    .set('view engine', engine.extension)
    .enable('view cache')
    .disable('etag');
  app.engine(
    engine.extension,
    engine[side](engine.create({ views, functions: { work }, viewCache: true, debug: false })),
  );
  const cache = createCache();
  if (side === 'cached') app.use(fragmentCache({ cache, duration: '1h' }));
  const server = app.get('/', (req, res) => res.render('list', { rows: ROWS, work })).listen(0, '127.0.0.1');
  // Its connections lie idle while the other side is measured.
  server.keepAliveTimeout = 0;
  await once(server, 'listening');
  const { port } = server.address();
  const site = { cache, port, expected: undefined };
  const load = loadOn(port, {
    request: () => ({ path: '/' }),
    check: (request, { body }) =>
      assert.ok(!site.expected || body.equals(site.expected), `a wrong list from ${engine.name}`),
  });
  site.secondsPerRequest = async (requests = REQUESTS[side]) => {
    const before = cpuSeconds();
    await load.run((sent) => sent < requests);
    return (cpuSeconds() - before) / requests;
  };
  site.stop = async () => {
    load.stop();
    server.close();
    await cache.close();
    rmSync(views, { recursive: true });
  };
  return site;
}

async function rowFor(engine) {
  let steps = 20_000;
  const work = (id) => checksum(id, steps);
  const plain = await startSite(engine, 'plain', work);
  // The work is fitted until a whole uncached row, the engine's part included, takes 100 µs.
  await plain.secondsPerRequest(40);
  for (let round = 0; round < 5; round++)
    steps = Math.round((steps * ROW_SECONDS * ROWS.length) / (await plain.secondsPerRequest()));

  const cached = await startSite(engine, 'cached', work);
  plain.expected = cached.expected = Buffer.from(await fetchText(plain.port, '/'));
  await cached.secondsPerRequest(400);
  const [slow, fast] = await interleave([plain, cached], (site) => site.secondsPerRequest());
  assert.equal(cached.cache.stats().sets, ROWS.length, 'each row is stored once');
  await Promise.all([plain.stop(), cached.stop()]);
  const against = `uncached, ${Math.round((median(slow) / ROWS.length) * 1e6)} µs a row`;
  return { name: `100 cached rows in ${engine.name}`, ...compare(slow, fast), target: 5, against };
}

async function run() {
  const rows = [];
  for (const engine of ENGINES) rows.push(await rowFor(engine));
  return rows;
}

module.exports = { run };
if (require.main === module) run().then((rows) => console.log(tableOf(rows)));
