const { EventEmitter } = require('node:events');
const { createCache } = require('@x/cache-core');
const { dynamic, fragmentCache } = require('@x/fragment');
const { httpCache } = require('@x/http-cache');
const { pageCache } = require('@x/page-cache');
const { FRAMEWORKS } = require('../support/frameworks');
const { serve } = require('../support/site');

const [, chain] = FRAMEWORKS.at(-1);
const FORWARDED = [
  'setHeader',
  'getHeader',
  'getHeaders',
  'getHeaderNames',
  'hasHeader',
  'removeHeader',
  'writeHead',
  'flushHeaders',
  'write',
  'end',
];

/** A response of another class, as an adapter for another server makes. */
function standInFor(real) {
  const res = Object.assign(new EventEmitter(), { req: real.req, statusCode: 200 });
  for (const name of FORWARDED) res[name] = (...args) => real[name](...args);
  return Object.defineProperty(res, 'headersSent', { get: () => real.headersSent });
}

/** Node's class, but with a `writeHead` that never calls Node's, as a server for another protocol may have. */
function withOwnHead(res) {
  function writeHead(status) {
    this._storeHeader(`HTTP/1.1 ${status} OK\r\n`, this.getHeaders());
    return this;
  }
  return Object.assign(res, { writeHead });
}

let cache, warnings, runs;
beforeEach(() => {
  [warnings, runs] = [[], 0];
  cache = createCache().on('warning', ({ code }) => warnings.push(code));
});
afterEach(() => cache.close());

async function twice(adapt, steps, text = () => `run ${++runs}`, policy = 'public, max-age=60') {
  const handler = (req, res) => {
    if (policy) res.setHeader('Cache-Control', policy);
    res.end(text());
  };
  const site = await serve((req, res) => chain([...steps, handler])(req, adapt(res)));
  const answers = [await site.get('/'), await site.get('/')];
  return answers.map(({ text, headers }) => [text, headers['cache-control']]);
}

const holes = () => fragmentCache({ cache, dynamic: { run: () => `run ${++runs}` } });

test.each([
  ['a page', () => [pageCache({ cache })]],
  ['a hole', () => [holes()], () => dynamic('run')],
  ['a page with a hole', () => [holes(), pageCache({ cache })], () => dynamic('run')],
  [
    "httpCache's policy",
    () => [httpCache({ cache, cacheControlHeader: 'public, max-age=60' })],
    undefined,
    null,
  ],
])(
  'on a stand-in for the response, %s is private and not stored, and one warning says so',
  async (_, steps, ...rest) => {
    expect(await twice(standInFor, steps(), ...rest)).toEqual([
      ['run 1', 'private, max-age=60'],
      ['run 2', 'private, max-age=60'],
    ]);
    expect(warnings).toEqual(['unobserved']);
  },
);

test('the same holds where a server has replaced writeHead', async () => {
  const answers = await twice(withOwnHead, [holes(), pageCache({ cache })], () => dynamic('run'));
  expect(answers).toEqual([
    ['run 1', 'private, max-age=60'],
    ['run 2', 'private, max-age=60'],
  ]);
  expect(warnings).toEqual(['unobserved']);
});
