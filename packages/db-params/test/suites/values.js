const { openParams } = require('../support/open');

const circular = { list: [] };
circular.list.push(circular);

module.exports = (world) => {
  test('values keep their JSON types', async () => {
    const { params, table } = await openParams(world);
    const values = {
      zeros: '007',
      number: 7,
      fraction: -1.5e-7,
      yes: true,
      word: 'true',
      nothing: null,
      empty: '',
      list: [1, '1'],
      nested: { 'a.b': { c: [] } },
      text: 'é 🎉 \0 \ud800 \\ \' " ? $1',
      long: 'x'.repeat(100_000),
      'naïve 🎉': 1,
    };
    for (const [name, value] of Object.entries(values)) await params.set(name, value);
    const reopened = (await openParams(world, { table })).params;
    for (const [name, value] of Object.entries(values)) expect(await reopened.get(name)).toEqual(value);
    expect(await reopened.load()).toEqual(values);
  });

  test('get gives the stored value, then the default, then the fallback, and else rejects', async () => {
    const { params } = await openParams(world, { defaults: { perPage: 10, title: 'Blog' } });
    await params.set('title', null);
    expect(await params.get('title', 'fallback')).toBe(null);
    expect(await params.get('perPage', 99)).toBe(10);
    expect(await params.get('other', 99)).toBe(99);
    expect(await params.get('other', undefined)).toBe(undefined);
    await expect(params.get('other')).rejects.toMatchObject({
      code: 'unknown-parameter',
      message: expect.stringContaining('"other"'),
    });
    expect(
      await Promise.all(['title', 'perPage', 'other', 'toString'].map((name) => params.has(name))),
    ).toEqual([true, true, false, false]);
  });

  test('a caller that changes a value changes neither the cache nor the default', async () => {
    const { params } = await openParams(world, { defaults: { menu: ['home'] } });
    await params.set('stored', ['a']);
    (await params.get('menu')).push('x');
    (await params.get('stored')).push('x');
    expect([await params.get('menu'), await params.get('stored')]).toEqual([['home'], ['a']]);
  });

  test('a row typed in by hand reads as its text, unless it is JSON', async () => {
    const { params, table } = await openParams(world);
    const typedIn = {
      Motto: 'Hello, world',
      code: '007',
      version: '1.10',
      id: '12345678901234567890',
      broken: '{"a":',
      blank: '',
    };
    const rows = Object.entries({ ...typedIn, size: '20', flag: 'false', unset: null });
    await world.plain(table).insert(rows.map(([name, value]) => ({ name, value })));
    expect(await params.get('motto')).toBe('Hello, world');
    expect(await params.load()).toEqual({ ...typedIn, size: 20, flag: false, unset: null });
  });

  test('names ignore case and nothing else, and a row keeps its first spelling', async () => {
    const { params, rows } = await openParams(world);
    await params.import({ perPage: 1, Été: 2, ete: 3 });
    await params.set('PERPAGE', 4);
    expect([await params.get('perpage'), await params.get('éTÉ'), await params.get('ETE')]).toEqual([
      4, 2, 3,
    ]);
    expect((await rows()).map(({ name }) => name)).toEqual(['ete', 'perPage', 'Été']);
    expect(await params.purge(['ÉTÉ'])).toBe(1);
    expect(await params.load()).toEqual({ ete: 3, perPage: 4 });
  });

  test('with caseSensitive, each spelling is a name', async () => {
    const { params } = await openParams(world, { caseSensitive: true });
    await params.import({ a: 1, A: 2 });
    await params.purge('a');
    expect([await params.has('a'), await params.get('A')]).toEqual([false, 2]);
  });

  test('concurrent sets of a new name, in any spelling, leave one row that all agree on', async () => {
    const { params, table, rows } = await openParams(world);
    await Promise.all(
      ['name', 'NAME', 'Name', 'name', 'nAme', 'NAME'].map((name, index) => params.set(name, index)),
    );
    const [row, ...others] = await rows();
    expect(others).toEqual([]);
    expect(await params.get('name')).toBe(Number(row.value));
    expect(await (await openParams(world, { table })).params.get('NAME')).toBe(Number(row.value));
  });

  test('a dot is part of a name, and import keeps a nested object as one value', async () => {
    const { params } = await openParams(world);
    await params.import(JSON.parse('{ "mail": { "from": "a" }, "mail.from": "b", "__proto__": 1 }'));
    expect(Object.entries(await params.load())).toEqual([
      ['__proto__', 1],
      ['mail', { from: 'a' }],
      ['mail.from', 'b'],
    ]);
  });

  test('load and purge take a list, text or no argument; an empty list is none, and undefined throws', async () => {
    const { params } = await openParams(world, { defaults: { D: 0 } });
    await params.import({ a: 1, b: 2, c: 3, d: 4, 'x,y': 5 });
    expect(await params.load(' a, B ')).toEqual({ a: 1, B: 2 });
    expect(await params.load(['x,y'])).toEqual({ 'x,y': 5 });
    expect([await params.load([]), await params.purge([]), await params.purge('')]).toEqual([{}, 0, 0]);
    await expect(params.load('a,nope,neither')).rejects.toThrow('unknown parameter "nope", "neither"');
    await expect(params.load(undefined)).rejects.toThrow(/params.load\(\) takes a list.*undefined/);
    await expect(params.purge(undefined)).rejects.toThrow(/params.purge\(\) takes a list.*undefined/);
    await expect(params.purge('a', 'b')).rejects.toThrow('one list');
    expect(await params.purge('a,b,nope')).toBe(2);
    expect(await params.list()).toEqual([
      { name: 'D', value: 4, stored: true },
      { name: 'c', value: 3, stored: true },
      { name: 'x,y', value: 5, stored: true },
    ]);
    expect(await params.purge()).toBe(3);
    expect([await params.has('c'), await params.list()]).toEqual([
      false,
      [{ name: 'D', value: 0, stored: false }],
    ]);
  });

  test('names and values reach SQL only as bindings', async () => {
    const { params, sent } = await openParams(world);
    const text = "x'); drop table users; -- ? :name %_";
    await params.set(text, text);
    expect(await params.get(text)).toBe(text);
    expect(await params.purge([text])).toBe(1);
    expect(sent.filter(({ sql }) => sql.includes('drop'))).toEqual([]);
  });

  test('a bad name or value is an error that names it, and the table is unchanged', async () => {
    const { params, sent, rows } = await openParams(world);
    const bad = [
      ['', 1, /non-empty string, but got ''/],
      [7, 1, /but got 7/],
      ['n'.repeat(192), 1, /'nnn.*limit of 191/],
      ['padded ', 1, /'padded '.*space/],
      ['nul\0', 1, /control character/],
      ['a', undefined, /"a".*undefined/],
      ['a', { deep: [NaN] }, /"a".*NaN at deep.0/],
      ['a', 1n, /"a".*1n/],
      ['a', () => {}, /"a".*Function/],
      ['a', new Date(), /"a".*Date/],
      ['a', new Map(), /"a".*Map/],
      ['a', Array(1), /"a".*undefined at 0/],
      ['a', circular, /"a".*circular reference at list.0/],
      ['a', 'x'.repeat(1024 * 1024), /"a".*1 MB/],
    ];
    for (const [name, value, message] of bad) await expect(params.set(name, value)).rejects.toThrow(message);
    await expect(params.import({ good: 1, bad: Infinity })).rejects.toThrow(/"bad".*Infinity/);
    await expect(params.import({ twin: 1, TWIN: 2 })).rejects.toThrow('"twin" and "TWIN"');
    await expect(params.import([1])).rejects.toThrow('a plain object');
    expect([sent, await rows()]).toEqual([[], []]);
    await params.set('🎉'.repeat(191), 1);
    expect(await params.has('🎉'.repeat(191))).toBe(true);
  });

  test('a large import is all or nothing', async () => {
    const table = 'checked_params';
    await world.plain.raw(
      "create table ?? (name varchar(191) primary key, value text, check (name <> 'zz'))",
      [table],
    );
    const { params, rows } = await openParams(world, { table });
    const many = Object.fromEntries(Array.from({ length: 600 }, (_, index) => [`p${index}`, index]));
    await expect(params.import({ ...many, zz: 1 })).rejects.toThrow(/constraint/i);
    expect(await rows()).toEqual([]);
    await params.import(many);
    expect(await params.load()).toEqual(many);
  });
};
