const { createCache, requestScope } = require('@x/cache-core');
const { dbDependency } = require('@x/cache-core/knex');
const { createParams } = require('@x/db-params');
const express = require('express');
const knex = require('knex');
const pg = require('pg');
const request = require('supertest');
const { fakeClock } = require('../../../../test/support/clock');
const { startDatabase } = require('../../../../test/support/databases');
const { urlFor } = require('../../../../test/support/programs');

const ONE = { pool: { max: 1 } };
const runs = (sql) => ({ pool: { afterCreate: (connection, done) => connection.query(sql, done) } });
const secrets = (db) => db('docs').pluck('value').cache();
const codes = ({ warnings }) => warnings.map(({ code }) => code);

const OWN_ROWS = "tenant = current_setting('app.tenant', true)";

module.exports = (world) => {
  const onPostgres = world.testOn('postgres');
  const onMariadb = world.testOn('mariadb');

  /** A database whose `docs` has a row for each of two tenants, behind a policy. */
  async function withPolicy(policy = OWN_ROWS, before = '') {
    const owner = await world.ownPlace({ empty: true });
    const admin = world.connect(owner);
    await admin.raw(`${before};
      create table docs (tenant text, name text, value text);
      insert into docs values ('a', 'key', 'of a'), ('b', 'key', 'of b');
      create table plain as select 1 as n;
      alter table docs enable row level security;
      create policy own on docs using (${policy})`);
    return { admin, owner, place: await world.asUser(owner, 'all on all tables in schema public') };
  }

  /** Each app gets its own rows, first from the database and then, if `cached`, from the cache. */
  async function expectApart(apps, read, expected, { cached = true } = {}) {
    for (const isSecond of [false, true]) {
      for (const [index, { db, isHit }] of apps.entries()) {
        const wasHit = await isHit(async () => expect(await read(db)).toEqual(expected[index]));
        expect(wasHit).toBe(isSecond && cached);
      }
    }
    expect(apps.flatMap(({ errors }) => errors)).toEqual([]);
  }

  function externalPool(config) {
    const pool = new pg.Pool(config);
    world.onClose(() => pool.end());
    return pool;
  }

  const POOLS = {
    afterCreate: (place, tenant) => ({ place, config: runs(`set app.tenant = '${tenant}'`) }),
    'a function in afterCreate': (place, tenant) => ({
      place,
      config: runs(`select set_config('app.tenant', '${tenant}', false)`),
    }),
    'connection options': (place, tenant) => ({
      place: {
        ...place,
        connection: { connectionString: place.connection, options: `-c app.tenant=${tenant}` },
      },
    }),
    connectionPool(place, tenant) {
      const connectionPool = externalPool({ connectionString: place.connection });
      connectionPool.on('connect', (connection) => connection.query(`set app.tenant = '${tenant}'`));
      return { knex: knex({ client: 'pg', connectionPool }) };
    },
  };

  function openTenants(place, optionsFor = POOLS.afterCreate) {
    const cache = createCache();
    return ['a', 'b'].map((tenant) => world.open({ cache, ...optionsFor(place, tenant) }));
  }

  describe('a pool for each tenant', () => {
    for (const [way, optionsFor] of Object.entries(POOLS)) {
      onPostgres(`keeps results apart when the tenant is set by ${way}`, async () => {
        const apps = openTenants((await withPolicy()).place, optionsFor);
        await expectApart(apps, secrets, [['of a'], ['of b']]);
        await apps[0].db('docs').update({ value: 'new' });
        await expectApart(apps, secrets, [['new'], ['of b']]);
      });
    }

    onPostgres('tells a setting that is empty from one that is not set', async () => {
      const { place } = await withPolicy("tenant = coalesce(current_setting('app.tenant', true), tenant)");
      const staff = world.open({ place });
      const guest = world.open({ cache: staff.cache, ...POOLS.afterCreate(place, '') });
      await expectApart([staff, guest], secrets, [['of a', 'of b'], []]);
    });

    const READERS = {
      'a function': "language plpgsql as $$ begin return CURRENT_SETTING ( 'App.Tenant' ); end $$",
      'a function with a standard body': "language sql return current_setting('app.tenant')",
    };
    for (const [reader, body] of Object.entries(READERS)) {
      onPostgres(`finds a setting that is read by ${reader}`, async () => {
        const { place } = await withPolicy(
          'tenant = me()',
          `create function me() returns text stable ${body}`,
        );
        await expectApart(openTenants(place), secrets, [['of a'], ['of b']]);
      });
    }

    onPostgres('finds a setting that is read by a view, or by the query itself', async () => {
      const place = await world.ownPlace({ empty: true });
      const apps = openTenants(place);
      const own = async (db) => (await db.first(db.raw("current_setting('app.tenant') as t")).cache()).t;
      await expectApart(apps, own, ['a', 'b']);
      await world.connect(place).raw("create view docs as select current_setting('app.tenant') as value");
      await expectApart(openTenants(place), secrets, [['a'], ['b']]);
    });

    onPostgres('caches nothing that reads a setting by a computed name, and all else', async () => {
      const { place } = await withPolicy(
        "tenant = setting('tenant')",
        "create function setting(n text) returns text language sql as $$ select current_setting('app.' || n) $$",
      );
      const apps = openTenants(place);
      await expectApart(apps, secrets, [['of a'], ['of b']], { cached: false });
      const bound = async (db) =>
        (await db.raw('select current_setting(?) as t', ['app.tenant']).cache()).rows[0].t;
      await expectApart(apps, bound, ['a', 'b'], { cached: false });
      await expectApart(apps.slice(0, 1), (db) => db('plain').pluck('n').cache(), [[1]]);
      expect(codes(apps[0])).toEqual(['unknown-identity', 'unknown-identity']);
    });

    onPostgres('follows a migration that adds the policy', async () => {
      const { place, owner } = await withPolicy('true');
      const apps = openTenants(place);
      for (const { db } of apps) expect(await secrets(db)).toEqual(['of a', 'of b']);
      await world
        .open({ place: owner, cache: apps[0].cache })
        .db.raw(`alter policy own on docs using (${OWN_ROWS})`);
      for (let round = 0; round < 3; round++)
        expect([await secrets(apps[0].db), await secrets(apps[1].db)]).toEqual([['of a'], ['of b']]);
      expect(await apps[1].isHit(() => secrets(apps[1].db))).toBe(true);
    });

    onPostgres('keeps parameters and dependencies apart too', async () => {
      const { place, admin } = await withPolicy();
      const cache = createCache();
      const pools = ['a', 'b'].map((tenant) => world.connect(place, runs(`set app.tenant = '${tenant}'`)));
      for (const [index, db] of pools.entries()) {
        const params = await createParams(db, { cache, table: 'docs' });
        expect(await params.get('key')).toBe(['of a', 'of b'][index]);
      }
      const value = (db, index) =>
        cache.getOrSet(`doc ${index}`, () => db('docs').pluck('value'), {
          dependency: dbDependency(db, 'select value from docs'),
        });
      const app = express()
        .use(requestScope())
        .get('/', async (req, res) => res.json([await value(pools[0], 0), await value(pools[1], 1)]));
      for (let round = 0; round < 2; round++)
        await request(app)
          .get('/')
          .expect([['of a'], ['of b']]);
      await admin('docs').where({ tenant: 'b' }).update({ value: 'new' });
      await request(app)
        .get('/')
        .expect([['of a'], ['new']]);
    });

    onPostgres('shares one catalogue among schemas, and invalidates each alone', async () => {
      const place = await world.ownPlace({ empty: true });
      const cache = createCache();
      const apps = [];
      for (const tenant of ['a', 'b', 'c']) {
        await world
          .connect(place)
          .raw(`create schema ${tenant}; create table ${tenant}.docs as select '${tenant}' as value`);
        apps.push(world.open({ place, cache, config: { searchPath: [tenant, 'a'] } }));
      }
      const sends = apps.map(({ db }) => jest.spyOn(db.client, '_query'));
      await Promise.all(apps.map(({ db }) => secrets(db)));
      const sent = sends.flatMap((send) => send.mock.calls.map(([, { sql }]) => sql));
      expect(sent.filter((sql) => sql.includes('pg_inherits'))).toHaveLength(1);
      await apps[1].db('docs').update({ value: 'new' });
      expect(await secrets(apps[1].db)).toEqual(['new']);
      expect(await apps[0].isHit(() => secrets(apps[0].db))).toBe(true);
      expect(await apps[2].isHit(() => secrets(apps[2].db))).toBe(true);
    });

    onPostgres('does not wait for another tenant whose pool is busy', async () => {
      const place = await world.ownPlace();
      const busy = world.open({ place, config: ONE });
      const trx = await busy.db.transaction();
      const waiting = busy.cache.getOrSet('users', () => busy.db('users'));
      const free = world.open({ place, cache: busy.cache });
      await expectApart([free], (db) => db('comments').pluck('body').cache(), [['first']]);
      await trx.commit();
      expect(await waiting).toHaveLength(2);
    });
  });

  describe('a setting that changes on a pooled connection', () => {
    const SETTERS = {
      set: (db, tenant) => db.raw(`set app.tenant = '${tenant}'`),
      set_config: (db, tenant) => db.raw("select set_config('app.tenant', ?, ?) where true", [tenant, false]),
      'a function': (db, tenant) => db.raw('select become(?)', [tenant]),
      'a function in a cached query': (db, tenant) => db.raw('select become(?)', [tenant]).cache(),
      'a function in a transaction': (db, tenant) =>
        db.transaction((trx) => trx.raw('select become(?)', [tenant])),
      'dynamic SQL': (db, tenant) => db.raw('call run(?)', [`set app.tenant = '${tenant}'`]),
      'a DO block': (db, tenant) => db.raw(`do $$ begin set app.tenant = '${tenant}'; end $$`),
      'a trigger': (db, tenant) => db('logins').insert({ tenant }),
    };
    const ROUTINES = `
      create function become(t text) returns text language sql as $$ select set_config('app.tenant', t, false) $$;
      create procedure run(code text) language plpgsql as $$ begin execute code; end $$;
      create table logins (tenant text);
      create function log_in() returns trigger language plpgsql as $$ begin perform become(new.tenant); return new; end $$;
      create trigger log_in before insert on logins for each row execute function log_in()`;

    for (const [way, set] of Object.entries(SETTERS)) {
      onPostgres(`is noticed when it is made by ${way}`, async () => {
        const { db } = world.open({ place: (await withPolicy(OWN_ROWS, ROUTINES)).place, config: ONE });
        for (const tenant of ['a', 'b', 'a', 'b']) {
          await set(db, tenant);
          expect([await secrets(db), await secrets(db)]).toEqual([[`of ${tenant}`], [`of ${tenant}`]]);
        }
      });
    }

    onPostgres('is noticed by parameters, with or without a query cache', async () => {
      const { place } = await withPolicy(OWN_ROWS, ROUTINES);
      for (const db of [world.connect(place, ONE), world.open({ place, config: ONE }).db]) {
        const params = await createParams(db, { table: 'docs' });
        for (const [index, way] of ['set', 'a function', 'set', 'a function'].entries()) {
          await SETTERS[way](db, 'ab'[index % 2]);
          expect(await params.get('key')).toBe(`of ${'ab'[index % 2]}`);
        }
      }
    });

    onPostgres('costs no hit and no extra query when it is local to a transaction', async () => {
      const { db, isHit, warnings } = world.open({ place: (await withPolicy()).place, config: ONE });
      await secrets(db);
      // A transaction has a client of its own, so this sees only the cache's queries.
      const send = jest.spyOn(db.client, '_query');
      await db.transaction(async (trx) => {
        await trx.raw("select set_config('app.tenant', ?, true)", ['a']);
        expect(await secrets(trx)).toEqual(['of a']);
      });
      expect(await isHit(async () => expect(await secrets(db)).toEqual([]))).toBe(true);
      expect([send.mock.calls, warnings]).toEqual([[], []]);
    });

    const CHANGES = {
      postgres: [
        ["set datestyle = 'German'", "date '2024-02-29'::text", '29.02.2024'],
        ["set bytea_output = 'escape'", "'a'::bytea::text", 'a'],
        ["create temp table users as select 'temp' as name", '(select min(name) from users)', 'temp'],
      ],
      mariadb: [
        ["set @unused = 1, time_zone = '+05:00'", 'concat(from_unixtime(0))', '1970-01-01 05:00:00'],
        ["set wait_timeout = 99, @@session.lc_time_names = 'de_DE'", "monthname('2024-05-01')", 'Mai'],
        ["set sql_mode = 'PIPES_AS_CONCAT'", "concat('a' || 'b')", 'ab'],
        ["create temporary table users as select 'temp' as name", '(select min(name) from users)', 'temp'],
      ],
      sqlite: [
        ['pragma case_sensitive_like = on', "'a' like 'A'", 0],
        ["create temp table users as select 'temp' as name", '(select min(name) from users)', 'temp'],
      ],
    };
    test.each(CHANGES[world.dialect])('is noticed after: %s', async (sql, expression, expected) => {
      const changed = world.open({ config: ONE });
      const other = world.open({ cache: changed.cache });
      const read = async ({ db }) => (await db.first(db.raw(`${expression} as v`)).cache()).v;
      const usual = await read(changed);
      expect(usual).not.toBe(expected);
      await changed.db.raw(sql);
      expect([await read(changed), await read(other), await read(changed)]).toEqual([
        expected,
        usual,
        expected,
      ]);
    });
  });

  describe('user variables', () => {
    async function withView() {
      const place = await world.ownPlace({ empty: true });
      const admin = world.connect(place);
      await admin.raw('create function me() returns text no sql return @tenant');
      await admin.raw('create view docs as select me() as value');
      await admin.raw('create procedure become(t text) set @tenant = t');
      await admin.raw('create table plain as select 1 as n');
      return place;
    }
    const byVariable = (place, tenant) => ({ place, config: runs(`set @tenant = '${tenant}'`) });

    onMariadb('keep pools apart, also when the user can’t see who reads them', async () => {
      const place = await withView();
      for (const each of [place, await world.asUser(place, 'select on docs')])
        await expectApart(openTenants(each, byVariable), secrets, [['a'], ['b']]);
    });

    onMariadb('keep pools apart when they hold bytes', async () => {
      const place = await withView();
      await world.connect(place).raw('drop function me');
      await world.connect(place).raw('create function me() returns text no sql return hex(@tenant)');
      const apps = openTenants(place, (_, tenant) => ({
        place,
        config: runs(`set @tenant = x'f${tenant}'`),
      }));
      await expectApart(apps, secrets, [['FA'], ['FB']]);
    });

    onMariadb('are followed however they are set', async () => {
      const { db } = world.open({ place: await withView(), config: ONE });
      const ways = [
        'set @n = 1, @tenant = ?',
        'select @tenant := ?',
        'select ? into @tenant',
        'call become(?)',
      ];
      for (const [index, sql] of ways.entries()) {
        await db.raw(sql, [`t${index}`]);
        expect(await secrets(db)).toEqual([`t${index}`]);
      }
    });

    onMariadb('keep what reads them out of the cache, where the server can’t list them', async () => {
      const apps = openTenants(await withView(), byVariable);
      for (const { db } of apps) refuse(db, /user_variables/);
      await expectApart(apps, secrets, [['a'], ['b']], { cached: false });
      await expectApart(apps.slice(0, 1), (db) => db('plain').pluck('n').cache(), [[1]]);
    });
  });

  /** Makes the server seem to refuse some of the cache's own queries. */
  function refuse({ client }, pattern) {
    const send = client._query.bind(client);
    return jest
      .spyOn(client, '_query')
      .mockImplementation((connection, query) =>
        pattern.test(query.sql) ? Promise.reject(new Error('denied')) : send(connection, query),
      );
  }

  describe('servers', () => {
    // A server that was given by its URL is the only one.
    const onOwnServers = (...dialects) => world.testOn(...dialects.filter((dialect) => !urlFor(dialect)));

    onOwnServers('postgres', 'mariadb')(
      'that differ in nothing that is configured share no result',
      async () => {
        const server = await startDatabase(world.dialect);
        world.onClose(() => server.stop());
        const here = await world.ownPlace({ empty: true });
        const there = await server.create();
        const { pathname } = new URL(here.connection);
        await world.connect(there).raw(`create database ${pathname.slice(1)}`);
        const places = [
          here,
          { ...there, connection: Object.assign(new URL(there.connection), { pathname }).href },
        ];
        const cache = createCache();
        const apps = places.map((place) => world.open({ place, cache }));
        for (const [index, { db }] of apps.entries()) {
          await db.raw(`create table docs as select ${index} as value`);
          // Clones on two hosts agree in these too.
          const send = db.client._query.bind(db.client);
          db.client._query = (connection, query) =>
            send(connection, { ...query, sql: query.sql.replace(/@@(port|datadir|hostname)/g, '0') });
        }
        await expectApart(apps, secrets, [[0], [1]]);
      },
    );

    onOwnServers('postgres')(
      'that take another’s place give their own rows, and their catalogue is read',
      async () => {
        const server = await startDatabase('postgres');
        world.onClose(() => server.stop());
        const here = await world.ownPlace({ empty: true });
        const { pathname } = new URL(here.connection);
        const there = await server.create();
        await world.connect(there).raw(`create database ${pathname.slice(1)}`);
        let connectionString = here.connection;
        const app = world.open({
          place: { ...here, connection: () => ({ connectionString, expirationChecker: expiry() }) },
        });
        function expiry(given = connectionString) {
          return () => given !== connectionString;
        }
        for (const url of [connectionString, Object.assign(new URL(there.connection), { pathname }).href]) {
          connectionString = url;
          await app.db.raw(`create table docs as select '${url}' as value; create table other (id int)`);
          await expectApart([app], secrets, [[url]]);
          await app.db('other').insert({ id: 1 });
          expect(await app.isHit(() => secrets(app.db))).toBe(true);
        }
      },
    );

    onPostgres(
      'that won’t say who they are cache nothing, run all queries and still invalidate',
      async () => {
        const owner = await world.ownPlace();
        await world.connect(owner).raw('revoke execute on function pg_postmaster_start_time() from public');
        const known = world.open({ place: owner });
        const place = await world.asUser(owner, 'all on all tables in schema public');
        const unknown = world.open({ place, cache: known.cache });
        const names = (db) => db('users').orderBy('id').pluck('name').cache();
        await names(known.db);
        await expectApart([unknown], names, [['ann', 'bob']], { cached: false });
        await unknown.db('users').update({ name: 'new' });
        expect(await names(known.db)).toEqual(['new', 'new']);
        expect(codes(unknown)).toEqual(['unknown-identity']);
        await known.db.raw(
          'create table app_params (name text primary key, value text); grant all on app_params to public',
        );
        const params = await createParams(world.connect(place), { cache: known.cache });
        await params.set('perPage', 20);
        expect(await params.get('perPage')).toBe(20);
      },
    );

    test('that fail to answer once are asked again', async () => {
      const clock = fakeClock();
      const app = world.open();
      const refusing = refuse(app.db, / as name/);
      const bodies = (db) => db('comments').pluck('body').cache();
      await expectApart([app], bodies, [['first']], { cached: false });
      refusing.mockRestore();
      clock.advance(11);
      await expectApart([app], bodies, [['first']]);
    });
  });
};
