const assert = require('node:assert/strict');
const { once } = require('node:events');
const http = require('node:http');
const net = require('node:net');
const { startProcess } = require('../rounds');

const MEGABYTE = 1024 * 1024;
const MAX_SIZE = 64 * MEGABYTE;
const URLS = Number(process.env.BENCH_URLS ?? 1_000_000);
const PIPELINED = 50;
const STREAMED = 500 * MEGABYTE;

async function withServer(measure) {
  const server = await startProcess(require.resolve('./memory-server'), [String(MAX_SIZE)]);
  try {
    return await measure(server, (await server.ask('memory')).retained);
  } finally {
    await server.stop();
  }
}

/** Pipelined on one connection, which gets through a million in about half the time. */
async function requestDistinctUrls(port) {
  const socket = net.connect(port, '127.0.0.1').setEncoding('latin1');
  const chunks = socket[Symbol.asyncIterator]();
  for (let sent = 0; sent < URLS; sent += PIPELINED) {
    const paths = Array.from(
      { length: Math.min(PIPELINED, URLS - sent) },
      (_, index) => `/page/${sent + index}`,
    );
    socket.write(paths.map((path) => `GET ${path} HTTP/1.1\r\nHost: localhost\r\n\r\n`).join(''));
    // Each body starts with its own path.
    let received = '';
    for (const path of paths) {
      while (!received.includes(`\r\n\r\n${path} `)) {
        const { value, done } = await chunks.next();
        assert.ok(!done, `no answer for ${path}`);
        received += value;
      }
      received = received.slice(received.indexOf(`\r\n\r\n${path} `) + 4);
    }
  }
  socket.destroy();
}

async function afterDistinctUrls(server, before) {
  await requestDistinctUrls(server.ready.port);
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
