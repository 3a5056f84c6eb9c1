const { memoryStore } = require('@x/cache-core');
const { coreOf } = require('@x/cache-core/internal');
const { expectNeverStale, findStaleReads } = require('../../../test/support/never-stale');
const { remoteStore } = require('../../../test/support/stores');

const seeds = Number(process.env.TEST_SEEDS ?? 40);

const SET_UPS = {
  'a store in memory': () => [memoryStore()],
  'a shared store and three processes': () => {
    const data = memoryStore();
    return [1, 2, 3].map(() => remoteStore(undefined, data));
  },
};

describe.each(Object.entries(SET_UPS))('over %s that delays and reorders calls', (_, stores) => {
  test('no read is older than a resolved invalidation', () => expectNeverStale(stores(), { seeds }));

  test('the same test fails without the check for an invalidation during a load', async () => {
    const prepare = (cache) => jest.spyOn(coreOf(cache).ledger, 'invalidatedSince').mockResolvedValue(false);
    const { stale } = await findStaleReads(stores(), { seeds: 5, prepare });
    expect(stale.length).toBeGreaterThan(0);
  });
});
