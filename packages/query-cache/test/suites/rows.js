const { memoryStore } = require('@x/cache-core');
const { remoteStore } = require('../../../../test/support/stores');
const { createForum, intercepted } = require('../support/forum');

const range = (count, from = 1) => Array.from({ length: count }, (_, index) => from + index);

const PAGES = {
  post1: (db) => db('posts').where({ id: 1 }),
  title2: (db) => db('posts').where({ id: 2 }).select('title'),
  post4: (db) => db('posts').where({ id: 4 }),
  team1: (db) =>
    db('posts').join('members', 'members.id', 'member_id').where('posts.team_id', 1).select('title', 'name'),
  team2: (db) => db('posts').where({ team_id: 2 }).orderBy('id', 'desc').limit(20).select('title'),
  count3: (db) => db('posts').where({ member_id: 3 }).count(),
  member1: (db) => db('members').where({ email: 'm1' }).select('name'),
  scores: (db) => db('posts').max('score'),
  setting1: (db) => db('settings').where({ id: 1 }),
  setting2: (db) => db('settings').where({ id: 2 }),
};

module.exports = (world) => {
  const { dialect, testOn } = world;
  const openForum = async (options) => {
    const { place, config, ...forum } = await createForum(world);
    return { ...forum, place, ...world.open({ place, config, ...options }) };
  };

  /** The names of the pages that `write` invalidates. */
  async function invalidatedBy({ db, isHit }, write) {
    for (const page of Object.values(PAGES)) await page(db).cache();
    await write(db);
    const missed = [];
    for (const [name, page] of Object.entries(PAGES))
      if (!(await isHit(() => page(db).cache()))) missed.push(name);
    return missed.join(' ');
  }

  test('a write invalidates only the reads of the rows and columns that it changes', async () => {
    const app = await openForum();
    const cases = [
      [(db) => db('members').where({ id: 1 }).update({ seen: 1 }), ''],
      [(db) => db('members').where({ id: 2 }).update({ name: 'new' }), 'team1'],
      [(db) => db('posts').where({ id: 3 }).update({ title: 'new' }), ''],
      [(db) => db('posts').where({ id: 2 }).update({ score: 9 }), 'scores'],
      [(db) => db.raw("update posts set title = 'new' where id = 1"), 'post1 team1'],
      [(db) => db('posts').where({ id: 99 }).update({ title: 'new' }), ''],
      [(db) => db('posts').insert({ team_id: 3, member_id: 3 }), 'post4 count3 scores'],
      [(db) => db('posts').where({ id: 3 }).update({ team_id: 1 }), 'team1'],
      [(db) => db('posts').where({ id: 1 }).update({ team_id: 3 }), 'post1 team1'],
      [(db) => db('posts').where({ id: 2 }).del(), 'title2 team2 scores'],
      [(db) => db('settings').insert({ id: 2, size: 9 }).onConflict('id').merge(), 'setting2'],
      [
        (db) =>
          db.transaction((trx) =>
            Promise.all([1, 4].map((id) => trx('posts').where({ id }).update({ title: 'x' }))),
          ),
        'post1 post4',
      ],
    ];
    for (const [write, pages] of cases)
      expect([`${write}`, await invalidatedBy(app, write)]).toEqual([`${write}`, pages]);
    expect(app.errors).toEqual([]);
  });

  test('with granularity: "table", a write invalidates all that read its table, and is sent as it is', async () => {
    const sent = [];
    const { place } = await createForum(world);
    const knex = intercepted(world.connect(place), (sql) => sent.push(sql));
    const app = world.open({ knex, granularity: 'table' });
    const write = (db) => db.raw("update posts set title = 'new' where id = 3");
    expect(await invalidatedBy(app, write)).toBe('post1 title2 post4 team1 team2 count3 scores');
    expect(sent).toContain("update posts set title = 'new' where id = 3");
  });

  test('the first write of a process is narrowed too, and a commit is one invalidation', async () => {
    const shared = memoryStore();
    const app = await openForum({ store: remoteStore(undefined, shared) });
    const writer = world.open({ place: app.place, store: remoteStore(undefined, shared) });
    const write = () =>
      writer.db.transaction(async (trx) => {
        await trx('posts').where({ id: 2 }).update({ title: 'new' });
        await trx('settings').where({ id: 1 }).del();
      });
    expect(await invalidatedBy(app, write)).toBe('title2 team2 setting1');
    expect(writer.cache.stats().invalidations).toBe(1);
  });

  test('tagsOf() shows how far a read is narrowed', async () => {
    const { db } = await openForum();
    const tagsOf = async (query) =>
      (await db.tagsOf(query)).map((tag) => tag.replace(/^\w+\./, '')).join(' ');
    const cases = {
      'select * from posts where id = 7': 'posts[id=7].* posts[id=?]',
      "select title from posts where id in ('07', 8.0) and score > 1":
        'posts[id=7] posts[id=7].score posts[id=7].title posts[id=8] posts[id=8].score posts[id=8].title posts[id=?]',
      'select count(*) as members from posts where (1 = 1 and 2 = team_id)':
        'posts[team_id=2] posts[team_id=?]',
      'select * from votes where voter = 2 and team_id = 1': 'votes[voter=2].* votes[voter=?]',
      'select title from posts where id = 7 or id = 8': 'posts posts.id posts.title',
      'select title from posts where abs(id) = 7': 'posts posts.id posts.title',
      "select n from words where word = 'w1'": 'words.*',
      'select * from posts': 'posts.*',
      'select title from good_posts where id = 7': 'good_posts.* posts.*',
      'select title from posts where id = 7 and title = $$new$$': 'posts.*',
      'select 1 from missing': '*',
    };
    for (const [sql, tags] of Object.entries(cases))
      expect([sql, await tagsOf(db.raw(sql))]).toEqual([sql, tags]);
    expect(await tagsOf(db('members').where({ email: 'secret' }))).toMatch(
      /^members\[email=#[\w-]{16}\]\.\* /,
    );
    await expect(db.tagsOf(db('posts').del())).rejects.toThrow(/no read/);
    await expect(db.tagsOf('select 1')).rejects.toThrow(/db.tagsOf\(\): the query takes a query builder/);
  });

  test('a read of 20,000 ids is stored, and so is a value of 400 reads, each with few tag records', async () => {
    const store = memoryStore();
    const { db, cache, isHit } = await openForum({ store });
    const many = () => db('posts').whereIn('id', range(20_000)).pluck('title').cache();
    const each = () =>
      cache.getOrSet('each', async () => {
        for (const id of range(400)) await db('posts').where({ id }).select('title');
        return true;
      });
    await db('teams').cache();
    const { items } = store.usage();
    await Promise.all([many(), each()]);
    expect([await isHit(many), await isHit(each)]).toEqual([true, true]);
    expect(store.usage().items - items).toBeLessThan(10);
    await db('posts').insert({ id: 399, title: 'new' });
    expect([await isHit(many), await isHit(each)]).toEqual([false, false]);
  });

  test('a write to many rows, or a commit of many writes, invalidates few tags', async () => {
    const deleted = [];
    const around = (name, [keys], proceed) => (name === 'delete' && deleted.push(...keys), proceed());
    const app = await openForum({ store: remoteStore(around) });
    await app.owner.batchInsert(
      'posts',
      range(1000, 10).map((id) => ({ id, team_id: 3, score: 0 })),
      250,
    );
    const all = 'post1 title2 post4 team1 team2 count3';
    const atOnce = async (db) =>
      expect(await db('posts').where('id', '>', 1).update({ team_id: 1 })).toBe(1002);
    expect(await invalidatedBy(app, atOnce)).toBe(all);
    const oneByOne = (db) =>
      db.transaction(async (trx) => {
        for (const id of range(150, 10)) await trx('posts').where({ id }).update({ title: 'new' });
      });
    expect(await invalidatedBy(app, oneByOne)).toBe(`${all} scores`);
    expect(deleted.length).toBeLessThan(15);
  });

  test('writes leave no tag records behind', async () => {
    const store = memoryStore();
    const { db } = await openForum({ store });
    await db('posts').where({ id: 1 }).cache();
    const { items } = store.usage();
    for (const id of range(40, 10)) await db('posts').insert({ id });
    expect(store.usage().items).toBeLessThanOrEqual(items);
  });

  test('events and errors show the app’s own SQL, and statements keep their order', async () => {
    const { db, sent } = await openForum();
    const move = (on, id) => on('posts').where({ id: 1 }).update({ team_id: id });
    await expect(move(db, 99)).rejects.toThrow(/^update .posts. set .team_id. = \S+ where .id. = \S+ - /);
    const teams = await db.transaction((trx) =>
      Promise.all([move(trx, 2), trx('posts').where({ id: 1 }).pluck('team_id'), move(trx, 3)]),
    );
    expect(teams).toEqual([1, [2], 1]);
    expect(sent.join()).not.toMatch(/x_cache|hex/);
  });

  test('a write works, and is followed, after a migration that the cache didn’t see', async () => {
    const shared = memoryStore();
    const place = await world.ownPlace({ empty: true });
    const plain = world.connect(place);
    await plain.raw('create table items (id int primary key, old int unique, other int, n int)');
    await plain('items').insert({ id: 1, old: 1, other: 1, n: 0 });
    const before = world.open({ place, store: remoteStore(undefined, shared) });
    await before.db('items').cache();
    await plain.raw('alter table items rename column old to renamed');
    await plain.raw('create unique index by_other on items (other)');
    // As when its copy expires: the next process reads the catalogue anew.
    await shared.clear('#xc:query:');
    const after = world.open({ place, store: remoteStore(undefined, shared) });
    const read = () => after.db('items').where({ other: 1 }).pluck('n').cache();
    expect(await after.db.tagsOf(read())).toContainEqual(expect.stringContaining('[other=1]'));
    await read();
    const write = (db, n) => db('items').where({ id: 1 }).update({ n });
    expect(await before.db.transaction((trx) => write(trx, 1))).toBe(1);
    expect(await read()).toEqual([1]);
    expect(await write(before.db, 2)).toBe(1);
    expect(await read()).toEqual([2]);
  });

  testOn('postgres')('the driver’s result is the same, with or without returning', async () => {
    const { db, place } = await openForum();
    const plain = world.connect(place);
    const inRollback = async (on, write) => {
      const trx = await on.transaction();
      const { _types, ...result } = await write(trx).finally(() => trx.rollback());
      return { ...result, _types: typeof _types };
    };
    for (const write of [
      (trx) => trx.raw('insert into settings (id) select 9; -- one'),
      (trx) => trx.raw('update posts set team_id = 1 where score > ?', [1]),
      (trx) => trx.raw('update posts p set team_id = 1 where p.id = ? returning *', [2]),
      (trx) => trx.raw('delete from posts where id = 1 returning title').options({ rowMode: 'array' }),
      (trx) => trx.raw('delete from posts where id = 9'),
    ])
      expect(await inRollback(db, write)).toStrictEqual(await inRollback(plain, write));
  });

  testOn('postgres')('a role that may write a table but not read it still can', async () => {
    const { db, owner, role, isHit } = await openForum();
    await owner.raw(`create role ${role}_blind; grant insert on posts to ${role}_blind;
      grant usage on all sequences in schema public to ${role}_blind`);
    await db('posts').insert({ title: 'allowed' });
    const read = () => db('posts').where({ id: 5 }).cache();
    await read();
    await db.transaction(async (trx) => {
      await trx.raw(`set local role ${role}_blind`);
      await trx('posts').insert({ title: 'blind' });
    });
    expect(await isHit(read)).toBe(false);
    await owner.raw(`revoke select on posts from ${role}`);
    expect(await db('posts').insert({ title: 'no longer readable' })).toMatchObject({ rowCount: 1 });
  });

  testOn('mariadb')(
    'an error while the keys are read is the write’s, since it may end the transaction',
    async () => {
      const { place } = await createForum(world);
      const deadlock = Object.assign(new Error('Deadlock found'), { sqlState: '40001', errno: 1213 });
      const knex = intercepted(
        world.connect(place),
        (sql) => sql.endsWith('for update') && Promise.reject(deadlock),
      );
      const { db } = world.open({ knex });
      await expect(db('posts').where({ id: 1 }).update({ score: 9 })).rejects.toThrow(/Deadlock/);
      expect(await db('posts').where({ id: 1 }).pluck('score')).toEqual([1]);
    },
  );

  testOn('postgres', 'mariadb')('a trigger changes every column, but only in the rows written', async () => {
    const { db, isHit } = await openForum();
    const read = (id) => db('tickets').where({ id }).pluck('stamp').cache();
    await Promise.all([read(1), read(2)]);
    await db('tickets').where({ id: 1 }).update({ state: 2 });
    expect(await read(1)).toEqual([2]);
    // MariaDB can't tell what the trigger made of the key.
    expect(await isHit(() => read(2))).toBe(dialect === 'postgres');
  });
};
