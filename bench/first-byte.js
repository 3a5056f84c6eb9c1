// The time to the first byte of a hit whose deferred hole takes 500 ms, against the same page with an ordinary
// hole that is instant. Requests go one after another on loopback, and none waits for the one before to end.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const http = require('node:http');
const { setTimeout: pause } = require('node:timers/promises');
const { gunzipSync } = require('node:zlib');
const express = require('express');
const { createCache } = require('@x/cache-core');
const { dynamic, fragmentCache } = require('@x/fragment');
const { pageCache } = require('@x/page-cache');
const { render } = require('./http/page');
const { compare, interleave, median } = require('./rounds');

const REQUESTS = 200;
const HOLES = {
  instant: () => 'the widget',
  deferred: { fill: () => pause(500, 'the widget'), fallback: 'Loading', defer: true },
};

async function firstByte(options) {
  const sentAt = performance.now();
  const [response] = await once(http.get(options), 'response');
  await once(response, 'readable');
  const time = performance.now() - sentAt;
  const checked = response.toArray().then((chunks) => {
    const body = Buffer.concat(chunks);
    assert.equal(response.headers['content-encoding'], options.headers['accept-encoding']);
    assert.match(String(response.headers['content-encoding'] ? gunzipSync(body) : body), /the widget/);
    assert.match(response.headers['cache-status'], /; hit/);
  });
  return { time, checked };
}

exports.run = async () => {
  const cache = createCache();
  const server = express()
    .use(fragmentCache({ cache, dynamic: HOLES }), pageCache({ cache, duration: '1h' }))
    .get('/:hole', (req, res) =>
      res.send(render((name) => (name === 'basket' ? dynamic(req.params.hole) : ''))),
    )
    .listen(0, '127.0.0.1');
  await once(server, 'listening');
  // A new connection for each request on both sides, since a deferred response keeps its own busy.
  const target = { host: '127.0.0.1', port: server.address().port, agent: false };
  const paths = Object.keys(HOLES).map((hole) => `/${hole}`);
  for (const path of paths) await (await once(http.get({ ...target, path }), 'response'))[0].toArray();

  const rows = [];
  for (const [coding, headers] of Object.entries({ plain: {}, gzip: { 'accept-encoding': 'gzip' } })) {
    const [instant, deferred] = await interleave(paths, async (path) => {
      const results = [];
      while (results.length < REQUESTS) {
        results.push(await firstByte({ ...target, path, headers }));
        // So that the rest of this response is not read in the next one's time.
        await pause(2);
      }
      await Promise.all(results.map(({ checked }) => checked));
      return median(results.map(({ time }) => time));
    });
    rows.push({
      name: `first byte of a hit with a deferred 500 ms hole, ${coding}: ${median(deferred).toFixed(2)} ms`,
      ...compare(deferred, instant),
      atMost: 2,
      against: `an instant hole: ${median(instant).toFixed(2)} ms`,
    });
  }
  server.close();
  return rows;
};
