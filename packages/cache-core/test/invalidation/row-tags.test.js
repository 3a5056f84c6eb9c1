const { createCache, memoryStore } = require('@x/cache-core');
const { coreOf, currentScope, generationKey } = require('@x/cache-core/internal');
const { remoteStore } = require('../../../../test/support/stores');

const range = (count, from = 1) => Array.from({ length: count }, (_, index) => from + index);

/** A cache with the reads and writes of one table, as the query cache makes them. */
function withTable(store, layout = 'one') {
  const cache = createCache({ store, timeout: '20s' });
  const core = coreOf(cache);
  const table = core.keys.ownTag('table', 'posts');
  const rowTags = (ids) => ({
    generation: generationKey(table, layout),
    tags: ids.map((id) => core.keys.ownTag('row', `posts[id=${id}]`)),
  });
  return {
    cache,
    readRows: (...ids) => currentScope().dependencies.addRowTags(core, rowTags(ids)),
    readTable: () => currentScope().dependencies.addTag(core, table),
    writeRows: (...ids) => core.invalidate({ tags: [], rows: [rowTags(ids)] }, { tags: [] }),
    writeTable: () => core.invalidate({ tags: [table] }, { tags: [] }),
    has: async (key) => (await cache.get(key)) !== undefined,
    load: (key, loader) => cache.getOrSet(key, async () => (await loader()) ?? true),
  };
}

describe.each(['in memory', 'on a shared store'])('%s', (kind) => {
  function twoProcesses(layout) {
    const shared = memoryStore();
    const store = () => (kind === 'in memory' ? shared : remoteStore(undefined, shared));
    return [withTable(store()), withTable(store(), layout)];
  }

  test.each([
    ['another row', (writer) => writer.writeRows(2), 'one', [true, false]],
    ['its row', (writer) => writer.writeRows(1), 'one', [false, false]],
    ['the table', (writer) => writer.writeTable(), 'one', [false, false]],
    [
      'the table, then another row',
      (writer) => writer.writeTable().then(() => writer.writeRows(2)),
      'one',
      [false, false],
    ],
    ['another row, under another layout', (writer) => writer.writeRows(2), 'two', [false, false]],
  ])('a write to %s does the same during a read as after it', async (_, write, layout, expected) => {
    for (const isDuring of [false, true]) {
      const [{ load, has, readRows, readTable }, writer] = twoProcesses(layout);
      const stored = [];
      for (const [key, read] of Object.entries({ row: () => readRows(1), table: readTable })) {
        await load(key, async () => void (read(), isDuring && (await write(writer))));
        if (!isDuring) await write(writer);
        stored.push(await has(key));
      }
      expect(stored).toEqual(expected);
    }
  });

  test('many concurrent row writes keep other rows’ entries, and never the table’s', async () => {
    const [{ load, has, readRows, readTable }, writer] = twoProcesses();
    await load('row', () => readRows(1));
    for (let round = 0; round < 3; round++) {
      await Promise.all(range(50, 2).map((id) => writer.writeRows(id)));
      for (const id of range(20, 2)) await writer.writeRows(id);
      await load('table', readTable);
      expect(await has('table')).toBe(true);
      await writer.writeRows(2);
      expect([await has('row'), await has('table')]).toEqual([true, false]);
    }
  });

  test('a slow result is stored at its second run, while other rows are written without pause', async () => {
    const [{ load, has, readRows }, writer] = twoProcesses();
    let [written, isDone] = [0, false];
    const writing = range(4).map(async () => {
      while (!isDone) await writer.writeRows(...range(50, 2 + 50 * written++));
    });
    const outlastHistory = async () => {
      for (const until = written + 600; written < until;) await writer.writeRows(0);
    };
    for (let run = 0; run < 2; run++) await load('slow', () => (readRows(1), outlastHistory()));
    isDone = true;
    await Promise.all(writing);
    expect(await has('slow')).toBe(true);
    await writer.writeRows(1);
    expect(await has('slow')).toBe(false);
  });

  test('an enclosing entry takes over the row tags of a hit, and the table’s past 100 rows', async () => {
    const [{ load, has, readRows }, writer] = twoProcesses();
    const inner = (count) => Promise.all(range(count).map((id) => load(id, () => readRows(id))));
    await inner(101);
    await Promise.all([load('100', () => inner(100)), load('101', () => inner(101))]);
    await writer.writeRows(500);
    expect([await has('100'), await has('101')]).toEqual([true, false]);
    await writer.writeRows(100);
    expect(await has('100')).toBe(false);
  });

  test('row tags don’t count towards an entry’s limit on tags', async () => {
    const { cache, load, has } = twoProcesses()[0];
    const core = coreOf(cache);
    await load('many', () => {
      for (const table of range(150)) {
        const tags = range(100).map((id) => core.keys.ownTag('row', `${table}[id=${id}]`));
        const generation = generationKey(core.keys.ownTag('table', `${table}`), 'one');
        currentScope().dependencies.addRowTags(core, { generation, tags });
      }
    });
    expect(await has('many')).toBe(true);
  });
});

test.each(['before', 'after'])(
  'a write that began earlier invalidates an entry whose row tags collapsed, if it goes on %s that is stored',
  async (when) => {
    const shared = memoryStore();
    let reached, resume;
    const [isReached, resumed] = [
      new Promise((resolve) => (reached = resolve)),
      new Promise((resolve) => (resume = resolve)),
    ];
    const slowDeletes = async (name, args, proceed) => {
      if (name === 'delete') await (reached(), resumed);
      return proceed();
    };
    const { load, has, readRows } = withTable(remoteStore(undefined, shared));
    await load('inner', () => readRows(1));
    const writing = withTable(remoteStore(slowDeletes, shared)).writeRows(1);
    await isReached;
    await load('outer', async () => {
      await load('inner', () => readRows(1));
      readRows(...range(101, 2));
      if (when === 'before') await (resume(), writing);
    });
    await (resume(), writing);
    expect(await has('outer')).toBe(false);
  },
);

test('an entry that is too large with its row tags is stored with the table’s', async () => {
  const small = async (name, [items], proceed) =>
    name === 'swap' && items[0].value?.length > 2000 ? [false] : proceed();
  const { load, has, readRows, writeRows } = withTable(remoteStore(small));
  await load('entry', () => readRows(...range(100)));
  expect(await has('entry')).toBe(true);
  await writeRows(1);
  expect(await has('entry')).toBe(false);
});

test('if a row write can’t replace the table’s version, it invalidates the whole table', async () => {
  let isFull = false;
  const failing = (name, [items], proceed) =>
    isFull && name === 'swap' && items[0].key.includes('table')
      ? Promise.reject(new Error('full'))
      : proceed();
  const { cache, load, has, readTable, readRows, writeRows } = withTable(remoteStore(failing));
  cache.on('error', () => {});
  await load('row', () => readRows(1));
  await load('table', readTable);
  isFull = true;
  await writeRows(2);
  expect([await has('row'), await has('table')]).toEqual([false, false]);
});
