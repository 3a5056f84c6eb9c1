const assert = require('node:assert/strict');
const { once } = require('node:events');
const http = require('node:http');
const { loadOn } = require('../http/load');
const { startProcess } = require('../rounds');

const MEGABYTE = 1024 * 1024;
const MAX_SIZE = 64 * MEGABYTE;
const URLS = Number(process.env.BENCH_URLS ?? 1_000_000);
const STREAMED = 500 * MEGABYTE;

async function withServer(measure) {
  const server = await startProcess(require.resolve('./memory-server'), [String(MAX_SIZE)]);
  try {
    return await measure(server, (await server.ask('memory')).retained);
  } finally {
    await server.stop();
  }
}

async function afterDistinctUrls(server, before) {
  const load = loadOn(server.ready.port, {
    request: (sent) => ({ path: `/page/${sent}` }),
    check: ({ path }, { body }) => assert.equal(body.toString('latin1', 0, path.length + 1), `${path} `),
  });
  await load.run((sent) => sent < URLS);
  load.stop();
  const { retained, stored } = await server.ask('memory');
  assert.equal(stored, URLS);
  const name = `memory retained after ${URLS.toLocaleString('en')} URLs, against maxSize`;
  return { name, ratio: (retained - before) / MAX_SIZE, atMost: 1.5 };
}

async function whileStreaming(server, before) {
  const [response] = await once(
    http.get(`http://127.0.0.1:${server.ready.port}/stream/${STREAMED}`),
    'response',
  );
  let received = 0;
  for await (const chunk of response) received += chunk.length;
  assert.equal(received, STREAMED);
  const { mostWhileStreaming } = await server.ask('memory');
  const name = 'most memory held during a 500 MB stream, against maxBodySize';
  return { name, ratio: (mostWhileStreaming - before) / (5 * MEGABYTE), atMost: 2 };
}

exports.run = async () => [await withServer(afterDistinctUrls), await withServer(whileStreaming)];
