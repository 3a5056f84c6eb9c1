// A schema and a pool for each tenant, on a PostgreSQL server of its own: the cost of everyone's first read.
const { deepStrictEqual } = require('node:assert');
const { createCache } = require('@x/cache-core');
const { queryCache } = require('@x/query-cache');
const { connect, startDatabase } = require('../../test/support/databases');
const { collectGarbage, compare, interleave, median } = require('../rounds');

const SIZES = [20, 200];
const TABLES = 20;
// Idle connections are closed soon, since the server allows only 100.
const POOL = { min: 0, max: 1, idleTimeoutMillis: 50, reapIntervalMillis: 25 };

async function createTenants(server, size) {
  const place = await server.create();
  const admin = connect(place);
  for (let tenant = 0; tenant < size; tenant++) {
    const tables = Array.from(
      { length: TABLES - 1 },
      (_, index) =>
        `create table t${index + 1} (id int primary key, parent int references t${index} on delete cascade)`,
    );
    await admin.raw(`create schema s${tenant}; set search_path = s${tenant};
      create table t0 (id int primary key); insert into t0 values (${tenant}); ${tables.join(';')}`);
  }
  await admin.destroy();
  return { place, size };
}

async function heldMemory() {
  await collectGarbage();
  await collectGarbage();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

async function firstReads({ place, size }) {
  const before = await heldMemory();
  const start = performance.now();
  const cache = createCache();
  const pools = [];
  for (let tenant = 0; tenant < size; tenant++) {
    const db = queryCache(connect(place, { searchPath: [`s${tenant}`], pool: POOL }), { cache });
    pools.push(db);
    deepStrictEqual(await db('t0').pluck('id').cache(), [tenant]);
  }
  const time = performance.now() - start;
  const memory = (await heldMemory()) - before;
  for (const [tenant, db] of pools.entries()) deepStrictEqual(await db('t0').pluck('id').cache(), [tenant]);
  const { hits, errors } = cache.stats();
  deepStrictEqual({ hits, errors }, { hits: size, errors: 0 });
  await Promise.all([cache.close(), ...pools.splice(0).map((db) => db.destroy())]);
  return { time, memory };
}

exports.run = async () => {
  const server = await startDatabase('postgres');
  try {
    const setUps = [await createTenants(server, SIZES[0]), await createTenants(server, SIZES[1])];
    const figures = await interleave(setUps, firstReads);
    const shown = {
      time: (ms) => `${Math.round(ms)} ms`,
      memory: (bytes) => `${(bytes / 1e6).toFixed(1)} MB`,
    };
    return Object.entries(shown).map(([kind, show]) => {
      const [few, many] = figures.map((rounds) => rounds.map((round) => round[kind]));
      const name = `${kind} to every tenant's first read, 200 schemas against 20`;
      return { name, ...compare(many, few), atMost: 12, against: show(median(few)) };
    });
  } finally {
    await server.stop();
  }
};
