const { randomBytes } = require('node:crypto');
const fs = require('node:fs');
const promises = require('node:fs/promises');
const { dirname, join } = require('node:path');
const { pathToFileURL } = require('node:url');
const { createCache, fileStore } = require('@x/cache-core');
const { storeContract } = require('@x/cache-core/testing');
const { fakeClock } = require('../../../../../test/support/clock');
const { expectNeverStale } = require('../../../../../test/support/never-stale');
const { scratchDirectory } = require('../../../../../test/support/server-process');
const { SHRINK_TIMEOUT, expectToShrink } = require('../../../../../test/support/shrinking');
const { gate, until } = require('../../../../../test/support/waiting');

const KB = 1024;
let scratch, directory;
const opened = [];

const open = (options) => opened[opened.push(fileStore({ directory, ...options })) - 1];
const item = (key, value = 'value', more) => ({ key, value: Buffer.from(value), ttl: undefined, ...more });
const read = async (store, key) => (await store.get([key]))[0]?.toString();
const within = (path) => fs.readdirSync(path).map((name) => join(path, name));
const shards = () => within(join(directory, 'x-cache-items'));
const everything = () => shards().flatMap(within);
const itemFiles = () => everything().filter((path) => path.endsWith('.item'));
const bytesHeld = () =>
  itemFiles().reduce((sum, path) => sum + (fs.statSync(path, { throwIfNoEntry: false })?.size ?? 0), 0);

function cacheOn(store) {
  const errors = [];
  const cache = createCache({ store, timeout: '30s' }).on('error', (error) => errors.push(error.message));
  opened.push(cache);
  return { cache, errors };
}

beforeEach(() => {
  scratch = scratchDirectory();
  directory = join(scratch.path, 'made', 'for us');
});
afterEach(async () => {
  while (opened.length > 0) await opened.pop().close();
  scratch.remove();
});

describe('the contract', () => {
  storeContract({ test, create: () => open({ maxSize: '16mb' }), tooLarge: 8 * KB * KB });
});

test('is never stale', () => expectNeverStale([open(), open()], { seeds: 3 }));

describe('pruning', () => {
  test(
    'shrinks the directory back once the entries have expired',
    async () => {
      const store = open({ maxSize: '10gb' });
      await store.prune();
      await expectToShrink({ store, prune: store.prune, count: () => everything().length });
    },
    SHRINK_TIMEOUT,
  );

  test('happens by itself, and only to what has expired', async () => {
    const store = open({ pruneEvery: '50ms' });
    await store.set([
      item('short', 'a', { ttl: 1 }),
      item('long', 'b', { ttl: 3_600_000 }),
      item('endless', 'c'),
    ]);
    await until(() => itemFiles().length === 2);
    expect((await store.get(['long', 'endless'])).map(String)).toEqual(['b', 'c']);
  });

  test('spares files whose times were lost in a copy', async () => {
    const store = open();
    await store.set([item('key')]);
    fs.utimesSync(itemFiles()[0], 1, 1);
    await store.prune();
    expect(await read(store, 'key')).toBe('value');
  });

  test('touches no file but its own, and neither do flushing and evicting', async () => {
    const store = open({ maxSize: '64kb' });
    const { cache } = cacheOn(store);
    await cache.set('key', 'value');
    const shard = dirname(itemFiles()[0]);
    const name = 'a'.repeat(62);
    const foreign = [
      join(directory, 'notes.txt'),
      join(directory, 'ab', `${name}.item`),
      join(shard, '..', 'notes.txt'),
      join(shard, 'notes.item'),
      join(shard, `${name}.item.bak`),
      join(shard, `${name}.item.lock`, 'notes.txt'),
    ];
    for (const path of foreign) {
      fs.mkdirSync(dirname(path), { recursive: true });
      fs.writeFileSync(path, 'mine');
    }
    for (let index = 0; index < 40; index++) await cache.set(index, 'value');
    await cache.flush();
    fakeClock().advance(3600);
    await store.prune();
    expect(foreign.filter((path) => !fs.existsSync(path))).toEqual([]);
  });
});

describe('the size bound', () => {
  test('holds at every moment, for small and large items written at once', async () => {
    const store = open({ maxSize: 400 * KB });
    const write = async (writer) => {
      for (let index = 0; index < 25; index++) {
        const value = randomBytes((index % 8 === writer ? 180 : 10) * KB);
        expect(await store.set([item(`${writer}:${index}`, value)])).toEqual([true]);
        expect(bytesHeld()).toBeLessThanOrEqual(400 * KB);
      }
    };
    await Promise.all([0, 1, 2, 3].map(write));
  });

  test('holds across restarts that each write little', async () => {
    for (let index = 0; index < 150; index++) {
      const store = open({ maxSize: 200 * KB });
      await store.set([item(`key${index}`, randomBytes(15 * KB))]);
      await store.close();
    }
    expect(bytesHeld()).toBeLessThan(2 * 200 * KB);
  });

  test('evicts the least recently used, and never state', async () => {
    const clock = fakeClock();
    const store = open({ maxSize: 200 * KB });
    await store.set([item('state', 'kept', { keep: true }), item('used'), item('unused')]);
    for (let index = 0; index < 100; index++) {
      clock.advance(2);
      await store.set([item(`key${index}`)]);
      // No sweep may overlap the read: the kernel dates that by the real clock, which is behind ours.
      await store.prune();
      expect(await read(store, 'used')).toBe('value');
    }
    expect([await read(store, 'state'), await read(store, 'unused')]).toEqual(['kept', undefined]);
  });

  test('refuses a write when state has taken all the room', async () => {
    const store = open({ maxSize: '64kb' });
    const stored = [];
    for (const key of 'abc')
      stored.push(...(await store.set([item(key, randomBytes(25 * KB), { keep: true })])));
    expect(stored).toEqual([true, true, false]);
  });
});

describe('privacy', () => {
  test('files and directories are for their owner alone, whatever the umask', async () => {
    const umask = process.umask(0);
    await open({ directory: pathToFileURL(directory) })
      .set([item('key')])
      .finally(() => process.umask(umask));
    const paths = [directory, ...within(directory), ...shards(), ...everything()];
    expect(paths.map((path) => (fs.statSync(path).mode & 0o777).toString(8))).toEqual([
      '700',
      '700',
      '700',
      '600',
    ]);
  });

  test("its own directory is closed to others, and the app's is left as it is", async () => {
    const paths = [directory, join(directory, 'x-cache-items')];
    fs.mkdirSync(paths[1], { recursive: true });
    for (const path of paths) fs.chmodSync(path, 0o755);
    await open().get(['key']);
    expect(paths.map((path) => fs.statSync(path).mode & 0o777)).toEqual([0o755, 0o700]);
  });

  test("a link, or another user's directory, is refused", async () => {
    await open().set([item('key')]);
    fs.symlinkSync(join(directory, 'x-cache-items'), join(scratch.path, 'x-cache-items'));
    await expect(open({ directory: scratch.path }).get(['key'])).rejects.toThrow(/not a link/);
    jest.spyOn(process, 'geteuid').mockReturnValue(process.geteuid() + 1);
    await expect(open().get(['key'])).rejects.toThrow(/directory of this user's/);
  });
});

describe('faults', () => {
  test.each([
    ['cut short', (bytes) => bytes.subarray(0, -1)],
    ['emptied', () => ''],
    ['foreign', () => 'some other program wrote this here'],
    ['changed in one bit', (bytes) => Buffer.concat([bytes.subarray(0, -1), Buffer.of(bytes.at(-1) ^ 0x40)])],
    ['in a later format', (bytes) => bytes.fill(2, 3, 4)],
  ])('files that are %s are misses, and are replaced', async (_, damage) => {
    const { cache, errors } = cacheOn(open());
    await cache.set('key', 'old', { tags: ['tag'] });
    for (const path of itemFiles()) fs.writeFileSync(path, damage(fs.readFileSync(path)));
    expect(await cache.getOrSet('key', () => 'new', { tags: ['tag'] })).toBe('new');
    expect(await cache.get('key')).toBe('new');
    expect(errors).toEqual([]);
  });

  test('a directory that is removed is made again', async () => {
    const { cache, errors } = cacheOn(open());
    await cache.set('key', 'old');
    fs.rmSync(dirname(directory), { recursive: true });
    expect(await cache.getOrSet('key', () => 'new')).toBe('new');
    expect([await cache.get('key'), errors]).toEqual(['new', []]);
  });

  test('a write that fails leaves nothing behind, and the older value is not served', async () => {
    const { cache, errors } = cacheOn(open());
    await cache.set('key', 'old');
    const full = Object.assign(new Error('ENOSPC: no space left on device'), { code: 'ENOSPC' });
    const failing = jest.spyOn(promises, 'rename').mockRejectedValue(full);
    expect(await cache.set('key', 'new')).toBe(false);
    expect(await cache.get('key')).toBeUndefined();
    failing.mockRestore();
    expect(await cache.get('key')).toBeUndefined();
    expect(errors[0]).toMatch(/file store failed: ENOSPC/);
    expect(everything().filter((path) => path.includes('.item.'))).toEqual([]);
  });

  /** As on ext4, where not even the directory of a lock can be made. */
  function fillDisk() {
    const { mkdir } = promises;
    const full = Object.assign(new Error('ENOSPC: no space left on device'), { code: 'ENOSPC' });
    return jest
      .spyOn(promises, 'mkdir')
      .mockImplementation((path, ...rest) =>
        fs.existsSync(path) ? mkdir(path, ...rest) : Promise.reject(full),
      );
  }

  test.each([
    ['invalidate', (cache) => cache.invalidate('tag')],
    ['delete', (cache) => cache.delete('key')],
    ['flush', (cache) => cache.flush()],
    ['a set that fails', async (cache) => (await cache.set('key', 'new'), cache.get('key'))],
  ])('on a full disk, %s reaches other processes', async (_, write) => {
    const [one, other] = [cacheOn(open()).cache, cacheOn(open()).cache];
    await one.set('key', 'old', { tags: 'tag' });
    expect(await other.get('key')).toBe('old');
    fillDisk();
    await write(one);
    expect(await other.get('key')).toBeUndefined();
  });

  test('an invalidation on a full disk wins over a load that ends when there is room again', async () => {
    const [one, other] = [cacheOn(open()).cache, cacheOn(open()).cache];
    const loader = async () => {
      const full = fillDisk();
      await one.invalidate('tag');
      full.mockRestore();
      return 'old';
    };
    await other.getOrSet('key', loader, { tags: 'tag' });
    expect(await other.getOrSet('key', () => 'new', { tags: 'tag' })).toBe('new');
    expect(await one.get('key')).toBe('new');
  });

  test('on a full disk, a swap still removes what it expects, and nothing else', async () => {
    const store = open();
    await store.set([item('one', 'mine'), item('other', 'theirs')]);
    fillDisk();
    const removal = (key) => ({ key, expected: Buffer.from('mine'), value: undefined, ttl: undefined });
    expect(await store.swap([removal('one'), removal('other')])).toEqual([true, false]);
    expect([await read(store, 'one'), await read(store, 'other')]).toEqual([undefined, 'theirs']);
  });

  test('a swap that is under way cannot undo a delete on a full disk', async () => {
    const [slow, other] = [open(), open()];
    await slow.set([item('key', 'old')]);
    const { frozen, thaw } = freezeNextCommit();
    const swapping = slow.swap([item('key', 'extended', { expected: Buffer.from('old') })]);
    await frozen;
    const full = fillDisk();
    await other.delete(['key']);
    full.mockRestore();
    thaw();
    expect(await swapping).toEqual([false]);
    expect(await read(other, 'key')).toBeUndefined();
  });

  /** Holds up the next write at its last step, as if its process were frozen there. */
  function freezeNextCommit() {
    const [frozen, thawed] = [gate(), gate()];
    const { rename } = promises;
    const spy = jest.spyOn(promises, 'rename').mockImplementation(async (from, to) => {
      if (to.endsWith('.item')) {
        spy.mockRestore();
        frozen.open();
        await thawed.promise;
      }
      return rename(from, to);
    });
    return { frozen: frozen.promise, thaw: thawed.open };
  }

  test('a swap that outlasts its lock cannot undo a delete', async () => {
    const [slow, other] = [open(), open()];
    await slow.set([item('key', 'old')]);
    const { frozen, thaw } = freezeNextCommit();
    const swap = slow.swap([{ ...item('key', 'renewed'), expected: Buffer.from('old') }]);
    await frozen;
    await other.delete(['key']);
    thaw();
    expect([await swap, await read(other, 'key')]).toEqual([[false], undefined]);
  });

  test('an increment that outlasts its lock still gets a number of its own', async () => {
    const { frozen, thaw } = freezeNextCommit();
    const slow = open().increment('n', 0);
    await frozen;
    expect(await open().increment('n', 0)).toBe(1);
    thaw();
    expect(await slow).toBe(2);
  });

  test('a set that timed out does not land on a newer one', async () => {
    const [slow, other] = [open(), open()];
    const { frozen, thaw } = freezeNextCommit();
    const late = slow.set([item('key', 'late')]);
    await frozen;
    slow.abandonWrites();
    await other.set([item('key', 'newer')]);
    thaw();
    await expect(late).rejects.toThrow(/given up/);
    expect(await read(other, 'key')).toBe('newer');
  });
});

test.each([
  [{}, /"directory" option is required/],
  [{ directory: '' }, /"directory" option takes a path/],
  [{ directory: null }, /"directory" option takes a path/],
  [{ directory: 'cache', maxSize: 500 }, /"maxSize" option takes a size of 64 kB or more/],
  [{ directory: 'cache', pruneEvery: 'often' }, /"pruneEvery" option takes/],
])('fileStore(%j) is refused', (options, message) => expect(() => fileStore(options)).toThrow(message));
