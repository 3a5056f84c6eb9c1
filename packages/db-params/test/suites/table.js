const { readFileSync } = require('node:fs');
const { createParams } = require('@x/db-params');
const { newTable, openParams } = require('../support/open');

const fixture = (name) => readFileSync(`${__dirname}/../fixtures/${name}`, 'utf8');

module.exports = (world) => {
  test('processes that start together create the table once', async () => {
    const table = newTable();
    const all = await Promise.all(Array.from({ length: 6 }, () => createParams(world.connect(), { table })));
    await Promise.all(all.map((params, index) => params.set(`p${index}`, index)));
    expect(await world.plain(table)).toHaveLength(6);
  });

  test('without autoCreateTable, a missing table is the database’s error', async () => {
    const table = newTable();
    await expect(createParams(world.connect(), { table, autoCreateTable: false })).rejects.toThrow(table);
    expect(await world.plain.schema.hasTable(table)).toBe(false);
  });

  test('any other error is reported as what it is, and nothing is created', async () => {
    const knex = world.connect();
    const sent = [];
    knex.on('query', ({ sql }) => sent.push(sql));
    await expect(createParams(knex, { table: 'users' })).rejects.toThrow(/column.*value/i);
    expect(sent).toHaveLength(1);
  });

  world.testOn('postgres', 'mariadb')(
    'a table that can’t be created gives that error, not the missing table’s',
    () =>
      expect(createParams(world.connect(), { table: 'no_such_schema.params' })).rejects.toThrow(
        /^create table/,
      ),
  );

  test('it works on a pool of one connection, and with knex’s hooks', async () => {
    const wrapIdentifier = (name, wrap) =>
      wrap(name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`));
    const knex = world.connect(world.place, { pool: { max: 1 }, wrapIdentifier });
    const { params } = await openParams(world, { knex, table: 'siteSettings' });
    await params.import(
      Object.fromEntries(Array.from({ length: 150 }, (_, index) => [`perPage${index}`, index])),
    );
    expect(await params.get('perPage7')).toBe(7);
    expect(await world.plain('site_settings').where({ name: 'perPage7' })).toHaveLength(1);
  });

  world.testOn('mariadb')(
    'a name that the table’s collation takes for another replaces nothing',
    async () => {
      const table = newTable();
      const columns = '(name varchar(191) primary key, value text) collate utf8mb4_general_ci';
      await world.plain.raw(`create table ?? ${columns}`, [table]);
      const { params } = await openParams(world, { table });
      await params.set('resume', 1);
      await expect(params.set('résumé', 2)).rejects.toThrow(/can't tell "résumé" from another name/);
      await expect(params.import({ cafe: 1, café: 2 })).rejects.toThrow(/binary collation/);
      expect(await params.load()).toEqual({ resume: 1 });
    },
  );

  test('it opens a table written by version 0.1, and writes the same rows', async () => {
    const knex = world.connect(await world.ownPlace({ empty: true }));
    const { create, rows, values } = JSON.parse(fixture('table-0.1.json'));
    await knex.raw(create[world.dialect]);
    await knex('app_params').insert(rows);
    const params = await createParams(knex, { autoCreateTable: false });
    expect(await params.load()).toEqual(values);
    await params.set('PERPAGE', 30);
    expect(await params.load()).toEqual({ ...values, perPage: 30 });

    await (await createParams(knex, { table: 'today' })).import(values);
    expect(await knex('today').orderBy('name')).toEqual(rows);
    expect(await knex('today').columnInfo()).toEqual(await knex('app_params').columnInfo());
  });
};
