const { cpSync, readdirSync } = require('node:fs');
const { join } = require('node:path');
const { inspect } = require('node:util');
const { fileStore } = require('@x/cache-core');
const { dbStore } = require('@x/cache-core/knex');
const { purgePage } = require('@x/page-cache');
const request = require('supertest');
const { Membership } = require('../../packages/cache-core/dist/stores/memcached/membership');
const { connect } = require('../support/databases');
const { scratchDirectory } = require('../support/server-process');
const { until } = require('../support/waiting');
const { KEYS, REQUESTS, VALUES, createApp, headersFor, openCaches } = require('./scenario');
const { PATHS, SYMBOL_KEY, TYPED, createVersionedApp, openVersion } = require('./scenario-0.2');

const FIXTURES = join(__dirname, 'fixtures');

/** Each opens a copy, since reading may write. */
const OPENERS = {
  directory(fixture) {
    const { path, remove } = scratchDirectory();
    cpSync(fixture, path, { recursive: true });
    return { store: fileStore({ directory: path }), remove };
  },
  async table(fixture) {
    const { schema, rows } = require(join(fixture, 'table.json'));
    const knex = connect({ dialect: 'sqlite', connection: { filename: ':memory:' } });
    for (const sql of schema) await knex.raw(sql);
    await knex('x_cache').insert(
      rows.map((row) => ({ ...row, cache_value: Buffer.from(row.cache_value, 'base64') })),
    );
    return { store: dbStore(knex), remove: () => knex.destroy() };
  },
};

const cases = readdirSync(FIXTURES).flatMap((name) => Object.keys(OPENERS).map((kind) => [kind, name]));

describe.each(cases)('the %s that %s wrote', (kind, name) => {
  let opened, cache, json, app;

  beforeEach(async () => {
    opened = await OPENERS[kind](join(FIXTURES, name));
    await opened.store.prune();
    ({ cache, json } = openCaches(opened.store));
    app = createApp(cache, 'now');
  });
  afterEach(async () => {
    await Promise.all([cache.close(), json.close()]);
    await opened.remove();
  });

  const visit = (path, language = 'en') => request(app).get(path).set(headersFor(language, 'Reader'));

  test('has values of every type, under keys of every form', async () => {
    // As text, since jest's Date and Map are not Node's.
    const show = (values) => values.map((value) => inspect(value, { depth: null }));
    expect(show(await cache.multiGet(Object.keys(VALUES)))).toEqual(show(Object.values(VALUES)));
    expect(await cache.multiGet(KEYS)).toEqual([0, 1, 2, 3]);
    expect(await json.get('custom')).toEqual({ serialised: 'as JSON' });
    expect(await cache.getState('theme')).toEqual({ dark: true });
    expect(await cache.multiGet(['released', 'invalidated'])).toEqual(['value', undefined]);
  });

  test.each([
    ['tagged', () => cache.invalidate('posts')],
    ['themed', () => cache.setState('theme', 'light')],
    ['outer', () => cache.set('inner', 'changed')],
    ['released', () => cache.flush()],
  ])('has the entry "%s", which this version can invalidate', async (key, end) => {
    expect(await cache.get(key)).toBe('value');
    await end();
    expect(await cache.get(key)).toBeUndefined();
  });

  test.each(['identity', 'gzip', 'br'])('has pages, variants, fragments and holes, in %s', async (coding) => {
    for (const [path, language, body] of REQUESTS) {
      expect((await visit(path, language).set('Accept-Encoding', coding)).text).toBe(body);
    }
    expect((await visit('/plain?page=2')).headers['x-made']).toBe('then');
  });

  test('has pages and fragments that this version can invalidate', async () => {
    await purgePage(cache, '/varied');
    expect([(await visit('/varied')).text, (await visit('/fragment')).text]).toEqual([
      'en now',
      'then Hi Reader',
    ]);
    await cache.invalidate('views');
    expect((await visit('/fragment')).text).toBe('now Hi Reader');
  });

  test("has pages that another process's wildcard purge reaches", async () => {
    const others = openCaches(opened.store);
    expect((await visit('/varied')).text).toBe('en then');
    await purgePage(others.cache, '/plain/*');
    expect([(await visit('/plain?page=2')).headers['x-made'], (await visit('/fragment')).text]).toEqual([
      'now',
      'then Hi Reader',
    ]);
    expect(await cache.get('tagged')).toBe('value');
    await until(async () => (await visit('/plain?page=2')).headers['cache-status'].includes('hit'));
    await Promise.all([others.cache.close(), others.json.close()]);
  });

  if (name === '0.1') return;

  test('has values of registered types, and the markup of one version', async () => {
    const [same, other] = ['a1', 'b2'].map((version) => openVersion(opened.store, version));
    const markupOf = (versioned) =>
      Promise.all(
        PATHS.map(async (path) => {
          const { text } = await request(createVersionedApp(versioned, 'now'))
            .get(path)
            .set(headersFor('en', 'Reader'));
          return text.trim();
        }),
      );
    const typed = await other.getOrSet(SYMBOL_KEY, () => 'loaded', { tags: 'new' });
    expect([typed, typed.error.status]).toStrictEqual([TYPED, 404]);
    expect([await markupOf(same), await markupOf(other)]).toEqual([
      ['then', 'then'],
      ['now', 'now'],
    ]);
    await Promise.all([same.close(), other.close()]);
  });
});

test('a memcached membership puts keys where it always has', () => {
  const membership = Membership.parse(
    'xc-roster-1 epoch a:11211=1,b:11211=2 a:11211=1,b:11211=2,c:11211=1.5',
  );
  const places = Array.from({ length: 8 }, (_, index) => membership.place(`key${index}`));
  expect(places.map(({ address, name }) => `${address} ${name}`)).toEqual([
    'c:11211 epoch:1:qBlAjOUBDKLgnvWaw9ifX_hZXQK1JOYb-K-olKldWU8',
    'b:11211 epoch:0:gXQJloeiZiH04s3XzAOz2s7bP7liJVsar9Azyr6DFTA',
    'b:11211 epoch:0:sQJTdkyLIz-zdULiNAHHtFDlpvl1HztaAU9vZ-i8mZ0',
    'b:11211 epoch:0:9XYQTuvqsJZR2DrP_HfIuMbqpLdnrqsk19qA-D9R2GU',
    'b:11211 epoch:0:pLNQTCdp_OlUf23aMQ3YsJTWMKBE1l9TJNSzcxCqtxQ',
    'b:11211 epoch:0:B-c5TgcCNA2f0dd3-7rSgEpRiNHdB_9YD0c712Rf8gU',
    'a:11211 epoch:0:jfrQUv7lxilX0-vhdSIZoC9FY0ssMqasQIsm_87ft9o',
    'a:11211 epoch:0:Hj-S0PZ464Owv5OFXZBpnYrl37SuAjvfNSvY2T8gYLE',
  ]);
});
