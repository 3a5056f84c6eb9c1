const http = require('node:http');
const { Readable, pipeline } = require('node:stream');
const { setTimeout: pause } = require('node:timers/promises');
const { createCache, memoryStore } = require('@x/cache-core');
const { pageCache } = require('@x/page-cache');
const { render } = require('../http/page');
const { answerParent } = require('../rounds');

const CHUNK = 64 * 1024;
const text = render().slice(0, 2000);
const cache = createCache({ store: memoryStore({ maxSize: Number(process.argv[2]) }) });
const pages = pageCache({ cache, duration: '1h', tags: (req) => [req.url] });
let mostWhileStreaming = 0;

function retained() {
  globalThis.gc();
  globalThis.gc();
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

function* chunks(bytes) {
  for (let count = 0; count * CHUNK < bytes; count++) {
    if (count % 200 === 0) mostWhileStreaming = Math.max(mostWhileStreaming, retained());
    yield Buffer.alloc(CHUNK, 'x');
  }
}

function handle(req, res) {
  res.setHeader('Content-Type', 'text/html');
  const [, streamed] = /^\/stream\/(\d+)/.exec(req.url) ?? [];
  if (streamed) pipeline(Readable.from(chunks(Number(streamed))), res, () => {});
  else res.end(`${req.url} ${text}`);
}

const server = http.createServer((req, res) => pages(req, res, () => handle(req, res)));
server.listen(0, '127.0.0.1', () => {
  answerParent({ port: server.address().port }, async () => {
    await pause(200);
    return { retained: retained(), mostWhileStreaming, stored: cache.stats().sets };
  });
});
