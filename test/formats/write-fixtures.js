// Writes test/formats/fixtures/<name>, as docs/formats.md describes:  node test/formats/write-fixtures.js <name>
const { existsSync, mkdirSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { fileStore } = require('@x/cache-core');
const { dbStore } = require('@x/cache-core/knex');
const request = require('supertest');
const { connect } = require('../support/databases');
const { REQUESTS, createApp, headersFor, openCaches, writeValues } = require('./scenario');

async function fill(store) {
  const caches = openCaches(store);
  await writeValues(caches);
  const app = createApp(caches.cache, 'then');
  // Thrice, since a page is stored after it is sent, and compressed after that.
  for (const [path, language] of [...REQUESTS, ...REQUESTS, ...REQUESTS]) {
    await request(app).get(path).set(headersFor(language, 'Writer')).expect(200);
  }
  await Promise.all(Object.values(caches).map((cache) => cache.close()));
}

async function dumpOfTable() {
  const knex = connect({ dialect: 'sqlite', connection: { filename: ':memory:' } });
  await fill(dbStore(knex));
  const schema = await knex('sqlite_master').whereNotNull('sql').pluck('sql');
  const rows = await knex('x_cache').orderBy('cache_key');
  await knex.destroy();
  const encoded = rows.map((row) => ({
    ...row,
    cache_value: Buffer.from(row.cache_value).toString('base64'),
  }));
  return { schema, rows: encoded };
}

async function main(name) {
  const directory = join(__dirname, 'fixtures', name ?? '');
  if (existsSync(directory)) throw new Error('Give a new name: the fixtures of a release never change');
  mkdirSync(directory);
  await fill(fileStore({ directory }));
  writeFileSync(join(directory, 'table.json'), `${JSON.stringify(await dumpOfTable(), null, 2)}\n`);
}

void main(process.argv[2]);
