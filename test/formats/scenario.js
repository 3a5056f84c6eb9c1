// What the fixtures hold. Each step runs twice: to write them, and in the test, where it must be a hit.
const { createCache, expressionDependency, globalStateDependency } = require('@x/cache-core');
const { dynamic, fragment, fragmentCache } = require('@x/fragment');
const { pageCache } = require('@x/page-cache');
const express = require('express');

const VALUES = {
  false: false,
  null: null,
  zero: 0,
  fraction: -1.5,
  empty: '',
  text: 'żółw 🐢',
  bigint: 2n ** 70n,
  date: new Date('2024-02-29T12:00:00.123Z'),
  buffer: Buffer.from([0, 1, 254, 255]),
  floats: new Float64Array([0.25, -1]),
  map: new Map([[1, new Date(0)]]),
  set: new Set(['a', 'b']),
  nested: { list: [1, undefined, { deep: true }] },
};
/** A key of each form: readable text, hashed text, readable data and hashed data. */
const KEYS = [
  'post:7',
  'a key with spaces',
  ['posts', { page: 2 }],
  { words: 'with spaces', at: new Date(0) },
];
const FILLER = 'Long enough to be compressed. '.repeat(50);

const release = expressionDependency('release', () => ({ major: 1 }));

function openCaches(store) {
  const options = { store, timeout: '30s', dependencies: release };
  const factors = { language: (req) => req.headers['x-language'] };
  const serializer = { serialize: JSON.stringify, deserialize: JSON.parse };
  return {
    cache: createCache({ ...options, keyPrefix: 'shop', factors }),
    json: createCache({ ...options, keyPrefix: 'json *', serializer }),
  };
}

async function writeValues({ cache, json }) {
  await cache.multiSet(Object.entries(VALUES));
  await cache.multiSet(KEYS.map((key, index) => [key, index]));
  await json.set('custom', { serialised: 'as JSON' });
  await cache.setState('theme', { dark: true });
  await cache.set('tagged', 'value', { tags: ['posts'] });
  await cache.set('themed', 'value', { dependency: globalStateDependency('theme') });
  await cache.set('released', 'value', { dependency: release });
  await cache.getOrSet('outer', () => cache.getOrSet('inner', () => 'value'));
  await cache.set('invalidated', 'value', { tags: ['gone'] });
  await cache.invalidate('gone');
}

/** An app whose pages and fragments say that they were made `when`. */
function createApp(cache, when) {
  const forever = { duration: 'forever', tags: ['views'] };
  const page = pageCache({ cache, ...forever, varyBy: ['language'] });
  return express()
    .use(
      fragmentCache({
        cache,
        dynamic: { who: (req, res, greeting) => `${greeting} ${req.headers['x-who']}` },
      }),
    )
    .get('/plain', page, (req, res) =>
      res.set('X-Made', when).send(`${req.headers['x-language']} ${when} ${FILLER}`),
    )
    .get('/varied', pageCache({ cache, ...forever }), (req, res) =>
      res.vary('X-Language').send(`${req.headers['x-language']} ${when}`),
    )
    .get('/holes', page, (req, res) => res.send(`${when} ${dynamic('who', 'Hello')} ${FILLER}`))
    .get('/fragment', async (req, res) =>
      res.send(
        await fragment('card', { ...forever, variations: [7] }, () => `${when} ${dynamic('who', 'Hi')}`),
      ),
    );
}

/** Each request, with the body that it gets from the fixtures when the visitor is called Reader. */
const REQUESTS = [
  ['/plain?page=2', 'en', `en then ${FILLER}`],
  ['/plain?page=2', 'pl', `pl then ${FILLER}`],
  ['/varied', 'en', 'en then'],
  ['/varied', 'pl', 'pl then'],
  ['/holes', 'en', `then Hello Reader ${FILLER}`],
  ['/fragment', 'en', 'then Hi Reader'],
];

const headersFor = (language, who) => ({ Host: 'shop.example', 'X-Language': language, 'X-Who': who });

module.exports = { KEYS, REQUESTS, VALUES, createApp, headersFor, openCaches, writeValues };
