const { memoryStore } = require('@x/cache-core');
const { coreOf } = require('@x/cache-core/internal');
const { expectNeverStale, findStaleReads } = require('../../../../test/support/never-stale');
const { remoteStore } = require('../../../../test/support/stores');

const seeds = Number(process.env.TEST_SEEDS ?? 40);

const inMemory = () => [memoryStore()];

function threeProcesses() {
  const data = memoryStore();
  return [1, 2, 3].map(() => remoteStore(undefined, data));
}

describe.each([
  ['a store in memory that answers at once', inMemory, false],
  ['a store in memory that delays and reorders calls', inMemory, true],
  ['three processes on a store that delays and reorders calls', threeProcesses, true],
])('over %s', (_, stores, delaysCalls) => {
  test('no read is older than a resolved invalidation', () =>
    expectNeverStale(stores(), { seeds, delaysCalls }));

  // Locks poll on real timers, so a seed doesn't fix the order. About one run in three shows the fault.
  test('the same test fails without the check for an invalidation during a load', async () => {
    const prepare = (cache) =>
      jest.spyOn(coreOf(cache).tagVersions, 'invalidatedSince').mockReturnValue('no');
    const { stale } = await findStaleReads(stores(), { seeds: 40, delaysCalls, prepare });
    expect(stale.length).toBeGreaterThan(0);
  });
});
