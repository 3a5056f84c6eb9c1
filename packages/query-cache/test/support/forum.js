// Tables with every kind of key, and reads and writes of every shape, for the tests of row tags.
const { randomBytes } = require('node:crypto');

const TYPES = {
  postgres: {
    serial: 'serial primary key',
    exact: 'varchar(8)',
    anyCase: 'text collate any_case',
    uuid: 'uuid',
  },
  mariadb: {
    serial: 'int auto_increment primary key',
    exact: 'varchar(8) collate utf8mb4_bin',
    anyCase: 'varchar(8)',
    uuid: 'uuid',
  },
  sqlite: { serial: 'integer primary key', exact: 'text', anyCase: 'text collate nocase', uuid: 'text' },
};

const TRIGGERS = {
  postgres: [
    `create function stamp_ticket() returns trigger language plpgsql as $$ begin
      new.stamp := new.state; if new.state = 3 then new.team_id := 3; end if;
      insert into history (state) values (new.state); return new; end $$`,
    'create trigger stamp before insert or update on tickets for each row execute function stamp_ticket()',
    `create function add_up() returns trigger language plpgsql as $$ begin
      update totals set n = new.n where id = 1 and new.id <> 1; return null; end $$`,
    'create trigger add_up after update on totals for each row execute function add_up()',
    'create rule copy as on update to rules do also delete from history where state = new.n',
    'create function best_score() returns int language sql stable as $$ select max(score) from posts $$',
    'alter table drafts enable row level security',
    'create policy shown on drafts for select using (hidden = 0)',
    'create policy added on drafts for insert with check (true)',
    'create policy changed on drafts for update using (true) with check (true)',
  ],
  mariadb: [
    ...['insert', 'update'].map(
      (verb) => `create trigger stamp_${verb} before ${verb} on tickets for each row begin
        set new.stamp = new.state, new.team_id = if(new.state = 3, 3, new.team_id);
        insert into history (state) values (new.state); end`,
    ),
    'alter table totals add touched timestamp(6) default current_timestamp(6) on update current_timestamp(6)',
    'create function best_score() returns int reads sql data return (select max(score) from posts)',
  ],
  sqlite: [
    `create trigger stamp after update of state on tickets begin
      update tickets set stamp = new.state, team_id = iif(new.state = 3, 3, team_id) where id = new.id;
      insert into history (state) values (new.state); end`,
    'create trigger add_up after update on totals begin update totals set n = new.n where id = 1 and new.id <> 1; end',
  ],
};

function schemaOf(dialect) {
  const { serial, exact, anyCase, uuid } = TYPES[dialect];
  const team = 'foreign key (team_id) references teams (id)';
  return [
    ...(dialect === 'postgres'
      ? ["create collation any_case (provider = icu, locale = 'und-u-ks-level2', deterministic = false)"]
      : []),
    'create table teams (id int primary key, name text)',
    `create table members (id int primary key, email ${exact} unique, team_id int, name varchar(9), seen int,
      shout varchar(9) generated always as (upper(name)) stored, ${team})`,
    `create table posts (id ${serial}, member_id int, team_id int default 2, title text, score int, ${team},
      foreign key (member_id) references members (id) on delete set null on update cascade)`,
    `create table votes (team_id int, voter int, weight int, primary key (team_id, voter), ${team})`,
    `create table settings (id int primary key, team_id int, size int, ${team})`,
    `create table tickets (id int primary key, team_id int, state int, stamp int, ${team})`,
    `create table history (id ${serial}, state int)`,
    'create table totals (id int primary key, n int)',
    'create table rules (id int primary key, n int)',
    `create table words (word ${anyCase} primary key, n int)`,
    `create table tokens (token ${uuid} primary key, n int)`,
    `create table drafts (id ${serial}, team_id int, hidden int, body text, ${team})`,
    `create table replies (id int primary key, parent_id int, body text,
      foreign key (parent_id) references replies (id) on delete cascade)`,
    'create table shelves (id int primary key)',
    `create table books (id int primary key, shelf_id int,
      foreign key (shelf_id) references shelves (id) on update cascade)`,
    'create view good_posts as select id, team_id, title from posts where score > 1',
    ...TRIGGERS[dialect],
  ];
}

const SMALL = [1, 2, 3];
const tokenOf = (n) => `0000000a-0000-4000-8000-00000000000${n}`;

const ROWS = {
  teams: (id) => ({ id, name: `team ${id}` }),
  members: (id) => ({ id, email: `m${id}`, team_id: id, name: `m${id}`, seen: 0 }),
  posts: (n) => ({ member_id: n, team_id: n, title: `post ${n}`, score: n }),
  votes: (n) => ({ team_id: n, voter: n, weight: n }),
  settings: (id) => ({ id, team_id: id, size: id }),
  tickets: (id) => ({ id, team_id: id, state: 1 }),
  totals: (id) => ({ id, n: 0 }),
  rules: (id) => ({ id, n: 0 }),
  words: (n) => ({ word: `w${n}`, n }),
  tokens: (n) => ({ token: tokenOf(n), n }),
  drafts: (n) => ({ team_id: n, hidden: 0, body: `draft ${n}` }),
  shelves: (id) => ({ id }),
  books: (id) => ({ id, shelf_id: id }),
  replies: (id) => ({ id, parent_id: id > 1 ? id - 1 : null, body: 'reply' }),
};

/** A new database, and the knex settings for it. On PostgreSQL they take a role to which row security applies. */
async function createForum(world) {
  const place = await world.ownPlace({ empty: true });
  const owner = world.connect(place);
  for (const sql of schemaOf(world.dialect)) await owner.raw(sql);
  for (const [table, rowOf] of Object.entries(ROWS)) await owner(table).insert(SMALL.map(rowOf));
  if (world.dialect !== 'postgres') return { place, owner, config: {} };
  const role = `x_cache_test_${randomBytes(6).toString('hex')}`;
  await owner.raw(`create role ${role}; grant all on all tables in schema public to ${role};
    grant all on all sequences in schema public to ${role}`);
  const afterCreate = (connection, done) => connection.query(`set role ${role}`, (error) => done(error));
  return { place, owner, role, config: { pool: { afterCreate } } };
}

const sql = (text) => (db, n) =>
  db.raw(
    text,
    Array.from(text.matchAll(/\?/g), () => n),
  );

/** Each takes a number from `SMALL`, and gives its rows in a total order. */
const READS = [
  (db, n) => db('posts').where({ id: n }),
  (db, n) =>
    db('posts')
      .where({ id: n + 3 })
      .select('title'),
  (db, n) => db('posts').where('id', `0${n}`).select('score'),
  (db, n) => db('posts').where({ team_id: n }).orderBy('id').pluck('title'),
  (db, n) => db('posts').where({ team_id: n }).orderBy(['score', 'id']).limit(2).pluck('id'),
  (db, n) => db('posts').where({ member_id: n }).count({ posts: '*' }),
  (db, n) => db('posts').where({ member_id: n }).where('score', '>', 1).count({ posts: '*' }),
  (db, n) => db('posts').whereIn('team_id', [n, 3]).sum({ sum: 'score' }),
  (db, n) => db('posts').where({ id: n }).orWhere({ score: n }).orderBy('id').pluck('title'),
  (db, n) => db('posts').whereNull('member_id').whereNot({ id: n }).orderBy('id').pluck('id'),
  (db, n) =>
    db('posts').select('team_id').max({ best: 'score' }).groupBy('team_id').orderBy('team_id').limit(n),
  (db, n) =>
    db('posts as p')
      .join('members as m', 'm.id', 'member_id')
      .where('p.team_id', n)
      .select('title', 'name')
      .orderBy('p.id'),
  (db, n) =>
    db('members')
      .where({ email: `m${n}` })
      .select('shout'),
  (db, n) => db('members').where({ id: n }).select('email', 'seen'),
  (db, n) => db('members').where({ team_id: n }).orderBy('id').pluck('id'),
  (db, n) => db('members').orderBy('id').limit(n).pluck('shout'),
  (db, n) => db('votes').where({ team_id: n }).orderBy('voter'),
  (db, n) => db('votes').where({ voter: n, team_id: 1 }).pluck('weight'),
  (db, n) => db('settings').where({ team_id: n }).orderBy('id').pluck('size'),
  (db, n) =>
    db('settings')
      .where({ id: n + 1 })
      .pluck('size'),
  (db, n) => db('settings').count({ all: '*' }).limit(n),
  (db, n) => db('tickets').where({ id: n }).pluck('stamp'),
  (db, n) => db('tickets').where({ team_id: n }).orderBy('id').pluck('id'),
  (db, n) => db('history').where({ state: n }).count({ all: '*' }),
  (db, n) =>
    db('totals')
      .where({ id: n })
      .select(db.client.dialect === 'mysql' ? db.raw('concat(touched) as t') : 'n'),
  (db, n) =>
    db('words')
      .where({ word: `W${n}` })
      .pluck('n'),
  (db, n) =>
    db('tokens')
      .where({ token: tokenOf(n).toUpperCase() })
      .pluck('n'),
  (db, n) => db('drafts').where({ team_id: n }).orderBy('id').pluck('body'),
  (db, n) => db('replies').where({ id: n }).pluck('body'),
  (db, n) => db('books').where({ id: n }).pluck('shelf_id'),
  (db, n) =>
    db('posts')
      .whereIn(
        'id',
        Array.from({ length: 90 }, (_, id) => id + n),
      )
      .count({ posts: '*' }),
  sql('select title from good_posts where team_id = ? order by id'),
  sql('select p.title, g.title as best from posts p, good_posts g where p.id = ? order by g.id'),
  sql(
    'select a.title, b.title as other from posts a join posts b on b.score = a.score where a.id = ? order by b.id',
  ),
  sql(
    'select t.id, p.title from teams t left join posts p on p.team_id = t.id and p.member_id = ? order by 1, p.id',
  ),
  sql('select p.title, t.id from teams t right join posts p on p.team_id = t.id and p.id = ? order by p.id'),
  sql(
    'select t.name, p.id from teams t left join posts p on p.team_id = t.id and t.id = ? order by t.id, p.id',
  ),
  sql('select name, (select max(score) from posts) as best from members where id = ?'),
  sql('select title from posts where id = ? and exists (select 1 from posts where score = 3)'),
  sql('select title from posts where id = ? union select title from posts where score = ? order by 1'),
  sql('with mine as (select id, title from posts where member_id = ?) select title from mine order by id'),
  sql('select count(*) as n from votes natural join settings where voter = ?'),
  sql('select size from settings join tickets using (team_id) where settings.id = ? order by tickets.id'),
  sql('select p.* from posts p where p.member_id = ? order by p.id'),
  sql('select title from posts where id + 0 = ? order by id'),
  sql('select title from posts where score = 2 or score = 3 and id = ? order by id'),
  sql('select title from posts where not (score = 1 and id = ?) order by id'),
  sql(
    'select title from posts where case when score = 1 and id = ? and score < 9 then 0 else 1 end = 1 order by id',
  ),
];

const DIALECT_READS = {
  postgres: [
    sql('select to_json(p)::text from posts p where id = ?'),
    sql('select best_score() from posts where id = ?'),
    (db, n) => db.raw('select title from posts where team_id = any(?) order by id', [[n]]),
  ],
  mariadb: [
    sql('select n from totals where id = 2147483647 limit ?'),
    sql('select best_score() as best from posts where id = ?'),
    sql('select title from posts where score = 2 || score = 3 and id = ? order by id'),
    sql('select title from posts where score between 1 and id = ? - 1 order by id'),
    (db, n) =>
      db('members')
        .where({ email: `m${n} ` })
        .pluck('seen'),
    (db, n) =>
      db('members')
        .where({ email: n - n })
        .orderBy('id')
        .pluck('seen'),
  ],
  sqlite: [
    sql('select title from posts where score between 2 and id = 0 order by id limit ?'),
    sql('select rowid as rowid from posts where team_id = ? order by 1'),
  ],
};

/** Each takes two numbers from `SMALL`, and one that is new. Some break a constraint now and then. */
const WRITES = [
  (db, a, b, n) => db('posts').insert({ member_id: null, team_id: b, title: `t${n}`, score: a }),
  (db, a, b, n) =>
    db('posts').insert({ title: `t${n}`, score: b }, db.client.dialect === 'mysql' ? undefined : 'id'),
  (db, a, b, n) => db('posts').insert([a, b].map((team) => ({ team_id: team, title: `t${n}`, score: 1 }))),
  (db, a, b, n) =>
    db('posts')
      .insert({ id: a, team_id: b, title: `t${n}`, score: b })
      .onConflict('id')
      .ignore(),
  (db, a) =>
    db.raw('insert into posts (team_id, title, score) select id, name, id from teams where id = ?', [a]),
  (db, a, b, n) =>
    db('posts')
      .where({ id: a })
      .update({ title: `t${n}` }),
  (db, a, b, n) =>
    db('posts')
      .where({ id: a + 3 })
      .update({ title: `t${n}` }),
  (db, a, b) => db('posts').where('id', `0${a}`).update({ score: b }),
  (db, a, b) => db('posts').where({ id: a }).update({ team_id: b }),
  (db, a, b) => db('posts').where({ id: a, score: b }).update({ team_id: b, member_id: null }),
  (db, a, b) => db('posts').where({ id: a }).update({ member_id: b }),
  (db, a, b) => db('posts').where({ team_id: a }).update({ score: b }),
  (db, a, b) => db('posts').where({ score: a }).update({ team_id: b }),
  (db, a) => db.raw('update posts set team_id = 4 - team_id where id = ?', [a]),
  (db, a, b) =>
    db('posts')
      .where({ id: a + 3 })
      .update({ id: b }),
  (db, a) => db('posts').where({ id: a }).del(),
  (db, a) => db('posts').where({ team_id: a }).where('id', '>', 6).del(),
  (db, a, b, n) =>
    db('members')
      .where({ id: a })
      .update({ name: b > 1 ? `n${n}` : `team ${a}` }),
  (db, a, b, n) =>
    db('members')
      .where({ email: `m${a}` })
      .update({ seen: n }),
  (db, a, b) =>
    db('members')
      .where({ id: a })
      .update({ email: b > 1 ? `m${b}` : null }),
  (db, a, b) => db('members').where({ id: a }).update({ id: b }),
  (db, a) => db('members').where({ id: a }).del(),
  (db, a, b, n) =>
    db('members')
      .insert({ id: a, email: `m${b}`, team_id: b, seen: n })
      .onConflict('id')
      .merge(),
  (db, a, b, n) =>
    db('members')
      .insert({ id: a + 3, email: `m${b}` })
      .onConflict('email')
      .merge({ seen: n }),
  (db, a, b, n) =>
    db('teams')
      .where({ id: a })
      .update({ name: `t${n}` }),
  (db, a, b, n) =>
    db('votes').insert({ team_id: a, voter: b, weight: n }).onConflict(['team_id', 'voter']).merge(),
  (db, a, b) => db('votes').where({ team_id: a, voter: b }).del(),
  (db, a, b) => db('votes').where({ team_id: a, voter: a }).update({ voter: b }),
  (db, a, b, n) =>
    db('settings')
      .insert({ id: a + 1, team_id: b, size: n })
      .onConflict('id')
      .merge(),
  (db, a, b, n) => db('settings').insert({ id: a, team_id: b, size: n }).onConflict('id').merge(['size']),
  (db, a, b) =>
    db('settings')
      .insert({ id: a })
      .onConflict('id')
      .merge({ id: b + 1 }),
  (db, a) =>
    db('settings')
      .where({ id: a + 1 })
      .del(),
  (db, a, b) => db('tickets').where({ id: a }).update({ state: b }),
  (db, a, b) => db('tickets').where({ id: a }).update({ team_id: b, state: 1 }),
  (db, a, b, n) => db('tickets').insert({ id: n, team_id: a, state: b }),
  (db, a, b, n) => db('totals').where({ id: a }).update({ n }),
  (db, a, b) => db('rules').where({ id: a }).update({ n: b }),
  (db, a, b, n) =>
    db('words')
      .where({ word: `w${a}` })
      .update({ n }),
  (db, a, b, n) =>
    db('tokens')
      .where({ token: tokenOf(a) })
      .update({ n }),
  (db, a, b, n) => db('drafts').insert({ team_id: a, hidden: b % 2, body: `t${n}` }),
  (db, a, b) => db('drafts').update({ hidden: b % 2 }),
  (db, a) => db.raw('update shelves set id = ? - id where id in (?, ?)', [2 * a + 3, a, a + 3]),
  (db, a, b) =>
    db('drafts')
      .where({ team_id: a })
      .update({ hidden: b % 2 }),
  (db, a, b) => db('settings').where('id', '<=', a).update({ team_id: b }),
  (db, a) => db('replies').where({ id: a }).del(),
  (db, a, b, n) =>
    db('replies')
      .insert({ id: a, parent_id: b < a ? b : null, body: `t${n}` })
      .onConflict('id')
      .merge(),
];

const DIALECT_WRITES = {
  postgres: [
    (db, a, b) => db('posts').where({ team_id: a }).update({ team_id: b }, ['team_id']),
    (db, a, b) =>
      db.raw('update posts set score = t.id from teams t where t.id = ? and posts.id = ?', [b, a]),
  ],
  mariadb: [
    (db, a, b, n) => db.raw('replace into members (id, email, seen) values (?, ?, ?)', [a, `m${b}`, n]),
    // The number is too large, so the largest that fits is stored.
    (db, a, b, n) => db.raw('insert ignore into totals (id, n) values (?, ?)', [2 ** 40, n]),
    (db, a, b, n) => db('posts').insert({ id: 0, team_id: a, title: `t${n}` }),
  ],
  sqlite: [
    (db, a, b, n) =>
      db.raw('insert or replace into members (id, email, seen) values (?, ?, ?)', [a, `m${b}`, n]),
  ],
};

const readsOn = (dialect) => [...READS, ...DIALECT_READS[dialect]];
const writesOn = (dialect) => [...WRITES, ...DIALECT_WRITES[dialect]];

/** A knex that awaits `hook(sql)` before each statement reaches the driver, the cache's own too. */
function intercepted(knex, hook) {
  class Intercepted extends knex.client.constructor {
    async _query(connection, query) {
      await hook(query.sql);
      return super._query(connection, query);
    }
  }
  Object.setPrototypeOf(knex.client, Intercepted.prototype);
  return knex;
}

module.exports = { createForum, intercepted, readsOn, SMALL, writesOn };
