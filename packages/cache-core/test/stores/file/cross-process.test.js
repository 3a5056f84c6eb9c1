const promises = require('node:fs/promises');
const { rmSync, truncateSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { fileStore } = require('@x/cache-core');
const { crossProcessTests } = require('../../../../../test/support/cross-process');
const { startLoad } = require('../../../../../test/support/fault-load');
const { expectAtomicAcrossProcesses } = require('../../../../../test/support/hammer');
const { scratchDirectory } = require('../../../../../test/support/server-process');

const scratch = scratchDirectory();
const inChild = (name) => ({
  module: require.resolve('./open-file'),
  args: { directory: join(scratch.path, name) },
});
afterAll(scratch.remove);

describe('fileStore across processes', () => crossProcessTests(() => inChild('fleet')));

test('fileStore is atomic among processes that are frozen and killed', () =>
  expectAtomicAcrossProcesses(inChild('hammer')));

describe('fileStore under load', () => {
  let directory, load;
  let loads = 0;

  async function start(options, loadOptions) {
    directory = join(scratch.path, `load-${++loads}`);
    const stores = [1, 2].map(() => fileStore({ directory, ...options }));
    load = await startLoad(stores, { timeout: 2000, ...loadOptions });
    await load.caching();
  }
  afterEach(() => load.stop());

  test('gets over writes that fail half-way', async () => {
    await start();
    const { open } = promises;
    const fullDisk = jest.spyOn(promises, 'open').mockImplementation(async (...args) => {
      const file = await open(...args);
      file.writeFile = async (bytes) => {
        await file.write(bytes.subarray(0, 10));
        throw Object.assign(new Error('ENOSPC: no space left on device, write'), { code: 'ENOSPC' });
      };
      return file;
    });
    await load.faultReported();
    await load.progress();
    fullDisk.mockRestore();
    await load.caching();
    await load.finish();
    expect(load.errors()).toContainEqual(expect.stringMatching(/ENOSPC/));
  });

  test.each([
    ['truncated', (path) => truncateSync(path, 30)],
    ['overwritten', (path) => writeFileSync(path, 'foreign')],
    ['deleted', (path) => rmSync(path)],
  ])('gets over files that are %s', async (_, damage) => {
    await start();
    for (let round = 0; round < 3; round++) {
      const names = await promises.readdir(join(directory, 'x-cache-items'));
      for (const shard of names.map((name) => join(directory, 'x-cache-items', name))) {
        for (const name of (await promises.readdir(shard)).filter((each) => each.endsWith('.item'))) {
          try {
            damage(join(shard, name));
          } catch (error) {
            if (error.code !== 'ENOENT') throw error;
          }
        }
      }
      await load.caching();
    }
    await load.finish();
  });

  test('stays right while it evicts', async () => {
    await start({ maxSize: '300kb' }, { rows: 12, padding: 10_000 });
    await load.progress(200);
    await load.caching();
    await load.finish();
  });
});
