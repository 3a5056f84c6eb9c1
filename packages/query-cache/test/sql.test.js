const fc = require('fast-check');
const { scriptReader } = require('../dist/sql/script');

const shown = (names) =>
  [...new Set(names.map(({ schema, name }) => (schema ? `${schema}.${name}` : name)))].join(' ');

/** A script in a few words: `<` what it reads, `>` what it writes, `()` its calls, and what else it does. */
function summary(sql, dialect) {
  const { statements, cacheable } = scriptReader(dialect)(sql);
  const parts = statements.map(({ mentions: { sources, targets, calls, opaque }, changes, controls }) =>
    [
      ...controls.map(({ kind }) => kind),
      changes === 'schema' && 'schema',
      opaque && (changes ? 'anything' : '< anything'),
      sources.length > 0 && `< ${shown(sources)}`,
      targets.length > 0 && `> ${shown(targets)}`,
      calls.length > 0 && `${shown(calls)}()`,
    ]
      .filter(Boolean)
      .join(' '),
  );
  return `${cacheable ? 'cacheable ' : ''}${parts.join('; ')}`.trim();
}

const CASES = {
  postgres: [
    [
      'select * from a, b x, only c left join lateral (select 1 from d) y on true, e',
      'cacheable < a b c d e',
    ],
    ['(select 1 from a) union all (table b) order by 1, 2', 'cacheable < a b'],
    ['select * from ((a join b using (id)) cross join "S"."C c")', 'cacheable < a b s.c c'],
    ['select extract(year from d), x is distinct from y, substring(s from 2 for 3) from a', 'cacheable < a'],
    ['with recursive t(n) as (select 1 from a), u as (select * from t) select * from u', 'cacheable < a'],
    ['select * from unnest(x) with ordinality, a where t > now()::timestamp with time zone', 'cacheable < a'],
    [String.raw`select 'delete from b', E'\'; delete from b', $x$ $$; drop $x$, '\' from a`, 'cacheable < a'],
    ['select 1 /* a /* nested */ delete from b */ from a -- ; delete from b', 'cacheable < a'],
    ['select "update", 1 as delete, replace(a, b, c) from a', 'cacheable < a'],
    ['select app.top(1) from ranked(2)', 'cacheable app.top ranked()'],
    ['select * from a for no key update of a skip locked', '< a'],
    ['select * from a for key share', '< a'],
    ['select pg_advisory_lock(1)', 'pg_advisory_lock()'],
    ['select * into copy from a', 'schema'],
    ['insert into a (x, y) select x, y from b on conflict (x) do update set y = 1', '< b > a'],
    ['update only a as x set (p, q) = (select 1, 2 from b), r = 1 from c', '< b c > a'],
    ['with gone as (delete from a returning *) insert into b select * from gone', '> a b'],
    [
      'merge into a using b on true when matched then update set x = 1 when not matched then insert values (1)',
      '> a',
    ],
    ['truncate table a, s.b restart identity cascade', '> a s.b'],
    ['explain analyze delete from a', '> a'],
    ['explain delete from a', '< anything'],
    ['copy a from stdin', 'anything'],
    ['do $$ begin null; end $$', 'schema'],
    [
      'start transaction; delete from a; commit and chain; rollback to s; end',
      'begin; > a; commit begin; ; commit',
    ],
    ['set statement_timeout = 1; set app.tenant = 1; set local role x', '; set; set'],
    ['create function f() returns int begin atomic select 1; end; commit', 'schema; commit'],
  ],
  mysql: [
    [
      String.raw`select 'it\'s; delete from b', "\"; delete from b" from a # ; delete from b`,
      'cacheable < a',
    ],
    ['select 1--1 from a force index (i, j), `b``c`', 'cacheable < a b`c'],
    ['select straight_join truncate(x, 1), insert(a, 1, 2, b) from a straight_join b', 'cacheable < a b'],
    ['select 1 from dual', 'cacheable'],
    ['select * from a lock in share mode', '< a'],
    ['select @n := @n + 1 from a', '< a'],
    ['select next value for s', ''],
    ['/*!50000 delete from a */', '> a'],
    ['insert low_priority ignore a set x = 1 on duplicate key update x = 2', '> a'],
    ['update ignore a, b join c on b.x = c.x set a.x = 1, b.x = (select 1 from d)', '< d > a b c'],
    ['delete quick x from a x join b where 1', '> a b'],
    ['call p', 'p()'],
    ['start slave', 'anything'],
    [`insert into a values ${Array(500).fill('(?, ?)').join(', ')}; delete from b`, '> a; > b'],
    ['load data infile "f" into table a', 'anything'],
    ['begin not atomic delete from a; end', 'anything'],
    [
      'create trigger t after insert on a for each row begin if 1 then delete from b; end if; end',
      'implicit-commit schema',
    ],
    ['truncate a; use other', 'implicit-commit > a; set'],
  ],
  sqlite: [
    ['select * from [a b], `c`, "d"', 'cacheable < a b c d'],
    ['insert or replace into a values (1), (2)', '> a'],
    ['update or ignore a set x = 1', '> a'],
    ["delete from 'a'", 'anything'],
    [
      'create trigger t after update on a begin select case when 1 then 2 end; end; begin immediate',
      'schema; begin',
    ],
    ['pragma foreign_keys = on', '< anything'],
    ['vacuum', ''],
  ],
};

describe.each(Object.keys(CASES))('reading %s SQL', (dialect) => {
  test.each(CASES[dialect].map(([sql, expected]) => [sql.slice(0, 100), sql, expected]))(
    '%s',
    (_, sql, expected) => expect(summary(sql, dialect)).toBe(expected),
  );

  test('no text makes it throw', () => {
    const pieces = CASES[dialect].flatMap(([sql]) => sql.split(/\b/));
    const texts = fc.array(fc.constantFrom(...pieces), { maxLength: 30 }).map((parts) => parts.join(''));
    fc.assert(
      fc.property(texts, (sql) => Array.isArray(scriptReader(dialect)(sql).statements)),
      { seed: 1, numRuns: 2000 },
    );
  });
});
