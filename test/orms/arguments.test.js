const { createCache, trackLoader } = require('@x/cache-core');
const { trackMongo } = require('@x/query-cache/mongodb');
const { trackMysql2 } = require('@x/query-cache/mysql2');
const { trackPg } = require('@x/query-cache/pg');
const { trackPrisma } = require('@x/query-cache/prisma');
const { MongoClient } = require('mongodb');
const mongoose = require('mongoose');
const mysql2 = require('mysql2');
const pg = require('pg');

const cache = createCache();
afterAll(() => cache.close());

const client = new MongoClient('mongodb://127.0.0.1/unused');
const TARGETS = {
  trackPg: [pg, new pg.Pool(), new pg.Client()],
  trackMysql2: [mysql2],
  trackMongo: [client],
};
const OTHERS = [
  undefined,
  'postgres://',
  { query() {}, connect() {} },
  require('mariadb'),
  mongoose.connection,
  client.db(),
];

describe.each(Object.entries({ trackPg, trackMysql2, trackMongo, trackLoader }))('%s', (name, track) => {
  test('refuses what it does not support, by name', () => {
    const others = Object.entries(TARGETS).flatMap(([owner, targets]) => (owner === name ? [] : targets));
    for (const target of [...OTHERS, ...others])
      expect(() => (name === 'trackLoader' ? track(target) : track(target, { cache }))).toThrow(
        new RegExp(`^${name}\\(\\): the (first )?argument takes .*, but got`),
      );
  });
});

test.each([
  (options) => trackPg(pg, options),
  (options) => trackMysql2(mysql2, options),
  (options) => trackMongo(client, options),
  trackPrisma,
])('a tracker checks its options (%#)', (track) => {
  expect(() => track()).toThrow('the "cache" option is required');
  expect(() => track({ cache, duration: 60 })).toThrow('unknown option "duration"');
  expect(() => track({ cache, granularity: 'cell' })).toThrow('the "granularity" option');
});
