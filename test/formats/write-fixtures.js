// Writes this version's folder in test/formats/fixtures, as docs/formats.md describes:
//   node test/formats/write-fixtures.js [--replace]
const { existsSync, mkdirSync, rmSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { fileStore } = require('@x/cache-core');
const { dbStore } = require('@x/cache-core/knex');
const request = require('supertest');
const { version } = require('../../package.json');
const { connect } = require('../support/databases');
const { REQUESTS, createApp, headersFor, openCaches, writeValues } = require('./scenario');
const { PATHS, SYMBOL_KEY, TYPED, createVersionedApp, openVersion } = require('./scenario-0.2');

async function fill(store) {
  const caches = openCaches(store);
  await writeValues(caches);
  const app = createApp(caches.cache, 'then');
  // Thrice, since a page is stored after it is sent, and compressed after that.
  for (const [path, language] of [...REQUESTS, ...REQUESTS, ...REQUESTS]) {
    await request(app).get(path).set(headersFor(language, 'Writer')).expect(200);
  }
  const versioned = openVersion(store);
  await versioned.set(SYMBOL_KEY, TYPED);
  const versionedApp = createVersionedApp(versioned, 'then');
  for (const path of [...PATHS, ...PATHS])
    await request(versionedApp).get(path).set(headersFor('en', 'Writer')).expect(200);
  await Promise.all([versioned, ...Object.values(caches)].map((cache) => cache.close()));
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

async function main(replace) {
  const directory = join(__dirname, 'fixtures', version.split('.', 2).join('.'));
  if (replace) rmSync(directory, { recursive: true, force: true });
  if (existsSync(directory))
    throw new Error(`${directory} exists. Give --replace, unless it has been released`);
  mkdirSync(directory);
  await fill(fileStore({ directory }));
  writeFileSync(join(directory, 'table.json'), `${JSON.stringify(await dumpOfTable(), null, 2)}\n`);
}

void main(process.argv.includes('--replace'));
