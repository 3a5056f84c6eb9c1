const { createCache } = require('@x/cache-core');
const ts = require('typescript');
const { useWorld } = require('../support/database-world');
const { describeWith } = require('../support/programs');
const { pages, samplesOf } = require('./pages');

const AsyncFunction = (async () => {}).constructor;
const samples = samplesOf(pages().find(({ path }) => path === 'docs/query-cache.md'));

/** Runs the sample that defines `name`, with these variables. Answers that definition and its `docs`. */
function run(name, variables) {
  const { code } = samples.find((sample) => sample.code.includes(name));
  const { outputText } = ts.transpileModule(code, {
    compilerOptions: { module: 'commonjs', target: 'es2023' },
  });
  const given = { exports: {}, require, ...variables };
  return new AsyncFunction(...Object.keys(given), `${outputText}; return [${name}, docs];`)(
    ...Object.values(given),
  );
}

describeWith('postgres', 'the samples for multi-tenant apps', () => {
  const world = useWorld('postgres');
  let place;
  const rowsOf = (tenant) => [{ tenant }];

  beforeEach(async () => {
    const owner = await world.ownPlace({ empty: true });
    await world.connect(owner).raw(`create table docs as values ('acme'), ('other');
      alter table docs rename column1 to tenant;
      alter table docs enable row level security;
      create policy own on docs using (tenant = current_setting('app.tenant', true))`);
    place = await world.asUser(owner, 'all on docs');
  });

  test('a pool for each tenant gives each its own rows, from the cache', async () => {
    const cache = createCache();
    const closing = (config) => {
      const knex = require('knex')(config);
      world.onClose(() => knex.destroy());
      return knex;
    };
    const load = (name) => (name === 'knex' ? closing : require(name));
    const [openTenant, docs] = await run('openTenant', {
      cache,
      connection: place.connection,
      require: load,
    });
    expect(docs).toEqual(rowsOf('acme'));
    for (const tenant of ['other', 'acme', 'other'])
      expect(await openTenant(tenant)('docs').cache()).toEqual(rowsOf(tenant));
    expect(cache.stats()).toMatchObject({ hits: 2, misses: 2 });
  });

  test('a tenant that is set for each transaction gets its own rows, until they are written', async () => {
    const { db, cache, isHit } = world.open({ place });
    const [docsOf, docs] = await run('docsOf', { cache, db });
    expect([docs, await docsOf('other')]).toEqual([rowsOf('acme'), rowsOf('other')]);
    expect(await isHit(() => docsOf('acme'))).toBe(true);
    await db.transaction((trx) => trx.raw("set local app.tenant = 'acme'; delete from docs"));
    expect([await docsOf('acme'), await docsOf('other')]).toEqual([[], rowsOf('other')]);
  });
});
