const READS = {
  'a join': (db) =>
    db('users').join('posts', 'posts.user_id', 'users.id').select('title').orderBy('posts.id'),
  'a list of tables': (db) =>
    db.raw('select title from users u, posts p where p.user_id = u.id order by p.id'),
  'a subquery': (db) => db('users').whereIn('id', db('posts').where({ title: 'one' }).select('user_id')),
  'a CTE': (db) => db.with('picked', db('posts').select('title')).from('picked').orderBy('title'),
  'a union': (db) => db('users').select('name').union(db('posts').select('title')).orderBy('name'),
  'a raw fragment': (db) => db('users').select(db.raw('(select max(title) from posts) as last')),
  'a view': (db) => db('titles').orderBy('id'),
  'a view of a view': (db) => db('first_titles'),
  'a comment’s shadow': (db) =>
    db.raw("select title /* from notes */, 'it''s from notes' as s from -- notes\n posts order by id"),
};

const WRITES = {
  'an insert': (db) => db('posts').insert({ id: 3, title: 'three' }),
  'an update': (db) => db('posts as p').update({ title: 'new' }),
  'an increment': (db) => db('posts').where({ id: 2 }).increment('id', 10),
  'a delete': (db) => db('posts').where({ id: 2 }).del(),
  'an upsert': (db) => db('posts').insert({ id: 1, title: 'new' }).onConflict('id').merge(['title']),
  'an insert from a select': (db) => db.raw('insert into posts (id, title) select id + 10, name from users'),
  'raw SQL': (db) => db.raw("/* note */ UPDATE\n\tposts SET title = 'new';"),
  'a cascade': (db) => db('users').where({ id: 1 }).del(),
  batchInsert: (db) => db.batchInsert('posts', [{ id: 3 }, { id: 4 }], 1),
};

module.exports = (world) => {
  const plain = (result) => (result.rows || Array.isArray(result[0]) ? world.rowsOf(result) : result);

  /** The read is a hit before the write, and equals the changed rows after it. */
  async function expectToEnd({ db, isHit, errors }, read, write) {
    const before = plain(await read(db).cache());
    expect(await isHit(() => read(db).cache())).toBe(true);
    await write(db);
    const after = plain(await read(db).cache());
    expect(after).toEqual(plain(await read(db)));
    expect(after).not.toEqual(before);
    expect(errors).toEqual([]);
  }

  async function expectToOutlast({ db, isHit }, read, write) {
    await read(db).cache();
    await write(db);
    expect(await isHit(() => read(db).cache())).toBe(true);
  }

  const posts = (db) => db('posts').orderBy('id');
  const notes = (db) => db('notes');
  const rename = (db) => db('posts').update({ title: 'new' });
  const addNote = (db) => db('notes').insert({ body: 'new' });

  test.each(Object.keys(READS))(
    'a read of a table through %s is invalidated by a write to it, and no other',
    async (name) => {
      const app = world.open();
      await expectToOutlast(app, READS[name], addNote);
      await expectToEnd(app, READS[name], rename);
    },
  );

  test.each(Object.keys(WRITES))('%s invalidates the reads of its table, and no other', async (name) => {
    const app = world.open();
    await expectToOutlast(app, notes, () => expectToEnd(app, posts, WRITES[name]));
  });

  test('a truncate invalidates the reads of its table', () =>
    expectToEnd(
      world.open(),
      (db) => db('comments'),
      (db) => db('comments').truncate(),
    ));

  test('cascades are followed to any depth, and only where they apply', async () => {
    const app = world.open();
    const comments = (db) => db('comments');
    await expectToOutlast(app, comments, (db) => db('users').insert({ id: 3 }));
    await expectToOutlast(app, comments, (db) => db('users').update({ name: 'new' }));
    await expectToEnd(app, comments, (db) => db('posts').where({ id: 1 }).update({ id: 7 }));
    await expectToEnd(app, comments, (db) => db('users').del());
  });

  test('quoted, qualified and oddly cased names mean their table', async () => {
    const place = await world.ownPlace();
    const app = world.open({ place });
    const schema = { postgres: 'public', mariadb: app.db.client.database(), sqlite: 'main' }[world.dialect];
    const odd = 'Odd "Name`; from';
    await app.db.schema.createTable(odd, (table) => table.integer('id'));
    await expectToOutlast(app, (db) => db(odd), addNote);
    await expectToOutlast(app, notes, () =>
      expectToEnd(
        app,
        (db) => db(odd),
        (db) => db(odd).withSchema(schema).insert({ id: 1 }),
      ),
    );
    await expectToEnd(app, (db) => posts(db).withSchema(schema), rename);
    const shouted = { postgres: 'PUBLIC . Posts', mariadb: `${schema} . posts`, sqlite: 'MAIN.[POSTS]' }[
      world.dialect
    ];
    await expectToOutlast(app, notes, () =>
      expectToEnd(app, posts, (db) => db.raw(`UpDaTe ${shouted} set title = 'loud'`)),
    );
  });

  world.testOn('postgres', 'mariadb')(
    'a write through a view, or with a join, invalidates the tables behind it',
    async () => {
      const app = world.open();
      await expectToEnd(app, posts, (db) => db('titles').update({ title: 'through' }));
      const joined = {
        postgres: 'update posts set title = u.name from users u where u.id = user_id',
        mariadb: 'update users u join posts p on u.id = p.user_id set p.title = u.name',
      }[world.dialect];
      await expectToEnd(app, posts, (db) => db.raw(joined));
      await expectToEnd(app, posts, (db) =>
        db('posts').join('users', 'users.id', 'user_id').where({ name: 'bob' }).del(),
      );
    },
  );

  world.testOn('postgres', 'mariadb')('each of several statements in one query counts', async () => {
    const connection =
      world.dialect === 'mariadb'
        ? `${world.place.connection}?multipleStatements=true`
        : world.place.connection;
    const app = world.open({ place: { ...world.place, connection } });
    await expectToEnd(app, posts, (db) => db.raw("select ';'; update posts set title = 'a'"));
    await expectToEnd(app, posts, (db) => db.raw("begin; update posts set title = 'b'; commit; select 1"));
    const failing = "begin; update posts set title = 'c'; commit; select nope";
    await expectToEnd(app, posts, (db) =>
      expect(db.raw(failing))
        .rejects.toThrow(/nope/)
        .then(() => db.raw('rollback')),
    );
  });

  world.testOn('postgres')('a writing CTE invalidates its table, and is never cached', async () => {
    const app = world.open();
    const write = (db) => db.with('added', addNote(db).returning('body')).from('added').cache();
    await expectToOutlast(app, posts, () => expectToEnd(app, notes, write));
    await expectToEnd(app, notes, write);
  });

  world.testOn('postgres')('partitions, materialised views and truncate … cascade are followed', async () => {
    const app = world.open({ place: await world.ownPlace() });
    await app.db.raw(`create table events (id int) partition by range (id);
      create table early partition of events for values from (0) to (10);
      create materialized view counted as select count(*) from posts;
      create table pins (note_id int references notes)`);
    await expectToEnd(
      app,
      (db) => db('events'),
      (db) => db('early').insert({ id: 1 }),
    );
    await expectToEnd(
      app,
      (db) => db('early'),
      (db) => db('events').insert({ id: 2 }),
    );
    await expectToOutlast(app, (db) => db('counted'), WRITES['an insert']);
    await expectToEnd(
      app,
      (db) => db('counted'),
      (db) => db.schema.refreshMaterializedView('counted'),
    );
    await app.db('pins').insert({ note_id: null });
    await expectToEnd(
      app,
      (db) => db('pins'),
      (db) => db.raw('truncate notes cascade'),
    );
  });

  world.testOn('mariadb', 'sqlite')('a replace cascades as a delete does', () =>
    expectToEnd(world.open(), posts, (db) => db.raw("replace into users values (1, 'again')")),
  );

  test('a table that the catalogue lacks: its reads are invalidated by any write, and its writes invalidate all reads', async () => {
    const place = await world.ownPlace();
    const app = world.open({ place });
    await posts(app.db).cache();
    await world.connect(place).raw('create view unheard_of as select * from posts');
    await world.connect(place).raw('create table unknown_too (id int)');
    await expectToEnd(app, (db) => db('unheard_of').orderBy('id'), rename);
    await notes(app.db).cache();
    await app.db('unknown_too').insert({ id: 1 });
    expect(await app.isHit(() => notes(app.db).cache())).toBe(false);
  });

  test('a schema change invalidates results, and the new schema is followed', async () => {
    const app = world.open({ place: await world.ownPlace() });
    await expectToEnd(
      app,
      (db) => db('comments'),
      (db) => db.schema.alterTable('comments', (table) => table.integer('votes')),
    );
    await expectToEnd(
      app,
      (db) => db('comments'),
      (db) => db.schema.alterTable('comments', (table) => table.dropColumn('votes')),
    );
    await app.db.schema.createView('names', (view) => view.as(app.db('users').select('name')));
    await expectToOutlast(app, (db) => db('names'), addNote);
    await expectToEnd(
      app,
      (db) => db('names'),
      (db) => db('users').update({ name: 'new' }),
    );
  });

  test('a trigger’s tables are read from its SQL, unless they are declared', async () => {
    const place = await world.ownPlace();
    const app = world.open({ place });
    const body = "begin insert into notes (body) values ('audit'); update notes set body = new.title;";
    await app.db.raw(
      world.dialect === 'postgres'
        ? `create function audit() returns trigger language plpgsql as $$ ${body} return new; end $$;
           create trigger audit after update on posts for each row execute function audit()`
        : `create trigger audit after update on posts for each row ${body} end`,
    );
    await expectToOutlast(
      app,
      (db) => db('users'),
      () => expectToEnd(app, notes, rename),
    );

    const told = world.open({ place, triggers: { posts: ['users'] } });
    await told.db('users').cache();
    await expectToOutlast(told, notes, rename);
    expect(await told.isHit(() => told.db('users').cache())).toBe(false);
  });

  world.testOn('postgres', 'mariadb')('functions and procedures are followed by their SQL', async () => {
    const app = world.open({ place: await world.ownPlace() });
    const insert = "insert into notes (body) values ('called')";
    const routines = {
      postgres: [
        'create function last_title() returns text language sql as $$ select max(title) from posts $$',
        `create function jot() returns int language plpgsql as $$ begin ${insert}; return 1; end $$`,
        `create procedure jot_down() language sql as $$ ${insert} $$`,
      ],
      mariadb: [
        'create function last_title() returns text return (select max(title) from posts)',
        `create function jot() returns int begin ${insert}; return 1; end`,
        `create procedure jot_down() ${insert}`,
      ],
    }[world.dialect];
    for (const sql of routines) await app.db.raw(sql);
    const lastTitle = (db) => db.raw('select last_title() as title');
    await expectToOutlast(app, lastTitle, addNote);
    await expectToEnd(app, lastTitle, rename);
    for (const sql of ['select jot()', 'select jot()', 'call jot_down()']) {
      await expectToOutlast(app, posts, () => expectToEnd(app, notes, (db) => db.raw(sql).cache()));
    }
  });

  world.testOn('postgres', 'mariadb')(
    'a procedure that builds its SQL invalidates everything, unless it is declared',
    async () => {
      const place = await world.ownPlace();
      const app = world.open({ place });
      await app.db.raw(
        world.dialect === 'postgres'
          ? 'create procedure run(code text) language plpgsql as $$ begin execute code; end $$'
          : 'create procedure run(code text) execute immediate code',
      );
      const call = (db) => db.raw('call run(?)', ["insert into notes (body) values ('built')"]);
      await expectToEnd(app, notes, call);
      const told = world.open({ place, functions: { run: { writes: ['notes'] } } });
      await expectToOutlast(told, posts, () => expectToEnd(told, notes, call));
    },
  );

  world.testOn('postgres')('a function is followed under a built-in’s name, and as a column', async () => {
    const app = world.open({ place: await world.ownPlace() });
    await app.db.raw(`create function total() returns bigint language sql as 'select count(*) from notes';
      create function noted(users) returns bigint language sql as 'select count(*) from notes'`);
    for (const read of [(db) => db.raw('select total()'), (db) => db('users').select('users.noted')]) {
      await expectToOutlast(app, read, rename);
      await expectToEnd(app, read, addNote);
    }
  });

  world.testOn('postgres')(
    'a function that draws a number, or writes an ignored table, runs every time',
    async () => {
      const { db } = world.open({ place: await world.ownPlace(), ignoreTables: ['notes'] });
      await db.raw(`create sequence invoices;
      create function next_invoice() returns int language sql as $$ select nextval('invoices') $$;
      create function jot() returns int language sql as $$ insert into notes default values returning id $$`);
      for (const call of ['next_invoice()', 'jot()']) {
        const draw = async () => (await db.cache(() => db.raw(`select ${call} as n`))).rows[0].n;
        expect([await draw(), await draw()]).toEqual([1, 2]);
      }
    },
  );

  world.testOn('postgres')('a function that is a column’s default is followed', async () => {
    const app = world.open({ place: await world.ownPlace() });
    await app.db
      .raw(`create function jot() returns int language sql as 'insert into notes default values returning id';
      create table invoices (number int default jot())`);
    await expectToOutlast(app, posts, () => expectToEnd(app, notes, (db) => db('invoices').insert({})));
  });

  test('uncommitted rows of an ignored table are never cached', async () => {
    const { db, cache } = world.open({ ignoreTables: ['notes'] });
    const rows = await cache.getOrSet('preview', async () => {
      const trx = await db.transaction();
      await addNote(trx);
      return notes(trx).finally(() => trx.rollback());
    });
    expect(rows).toHaveLength(1);
    expect(await cache.get('preview')).toBe(undefined);
  });

  world.testOn('postgres', 'mariadb')('an uncommon built-in function is no write', async () => {
    const app = world.open();
    await expectToOutlast(
      app,
      (db) => db('posts').select(db.raw('md5(title)')),
      (db) => db.raw('select md5(title) from posts'),
    );
    expect(app.cache.stats().invalidations).toBe(0);
  });

  test('ignoreTables leaves a table’s writes out, but not their cascades, nor a report', async () => {
    const app = world.open({ ignoreTables: ['Users', 'notes'] });
    await expectToOutlast(app, notes, addNote);
    expect(app.cache.stats().invalidations).toBe(0);
    await expectToEnd(app, notes, (db) => db.invalidateTables('notes'));
    await expectToEnd(app, posts, WRITES['a cascade']);
  });

  test('invalidateTables reports writes made elsewhere, with their cascades', async () => {
    const app = world.open();
    await expectToOutlast(app, notes, () =>
      expectToEnd(app, READS['a view'], (db) =>
        WRITES['a cascade'](world.plain).then(() => db.invalidateTables(['users'])),
      ),
    );
  });

  test('with autoInvalidate: false, writes invalidate nothing and reads tag nothing', async () => {
    const app = world.open({ autoInvalidate: false });
    const value = () => app.cache.getOrSet('posts', () => posts(app.db));
    await value();
    await expectToOutlast(app, posts, rename);
    await expectToEnd(app, posts, (db) => db.invalidateTables('posts'));
    expect(await app.isHit(value)).toBe(true);
  });
};
