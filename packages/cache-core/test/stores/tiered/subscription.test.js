const { setTimeout: pause } = require('node:timers/promises');
const { createCache } = require('@x/cache-core');
const { describeWith } = require('../../../../../test/support/programs');
const { copyOf, openedPerTest } = require('../../../../../test/support/redis-clients');
const { startSingle } = require('../../../../../test/support/redis-topologies');
const { startRelay } = require('../../../../../test/support/relay');
const { until } = require('../../../../../test/support/waiting');

const [KEY, OTHER] = ['app#key', 'app#other'];
const textAt = async (store, key, how) => (await store.get([key], how))[0]?.toString();

describeWith('redis-server', "the tiered store's subscription", () => {
  let servers, admin, relay, store, reports, commands;
  beforeAll(async () => ([{ admin }] = (servers = await startSingle()).nodes));
  afterAll(() => servers?.stop());
  afterEach(() => relay.stop());
  const open = openedPerTest();

  describe.each([{ major: 5 }, { major: 6 }, { nodeRedis: 4 }, { nodeRedis: 5 }])('on %j', (client) => {
    beforeEach(async () => {
      relay = await startRelay(servers.nodes[0].port);
      await admin.mset(KEY, 'old', OTHER, 'old');
      ({ store } = open({ address: { url: relay.url }, tiered: true, ...client }));
      await copyOf(store, KEY);
      [reports, commands] = [relay.find(/subscribe/), relay.find(/eval/)];
    });

    /** Starts a read that Redis has answered, but whose answer is still on its way. */
    async function slowRead(key) {
      const deliver = commands.hold('replies');
      await admin.config('RESETSTAT');
      const answer = textAt(store, key);
      await until(async () => /cmdstat_eval/.test(await admin.info('commandstats')));
      return { answer, deliver };
    }

    test('its own writes, and reads of the latest, need no report', async () => {
      reports.hold('replies');
      await admin.set(KEY, 'new');
      expect(await textAt(store, KEY, { latest: true })).toBe('new');
      const value = Buffer.from('1');
      for (const [write, expected] of [
        [() => store.set([{ key: KEY, value }]), '1'],
        [() => store.swap([{ key: KEY, expected: value, value: Buffer.from('2') }]), '2'],
        [() => store.increment(KEY, 0), '3'],
        [() => store.delete([KEY]), undefined],
        [() => store.set([{ key: KEY, value }]), '1'],
        [() => store.clear('app#'), undefined],
      ]) {
        await Promise.all([store.get([KEY]), write()]);
        expect(await textAt(store, KEY)).toBe(expected);
      }
    });

    test.each(['invalidate', 'delete'])(
      'a copy that lags behind an %s gets into no new entry',
      async (call) => {
        const settings = { keyPrefix: 'app', timeout: '30s' };
        const cache = createCache({ store, ...settings });
        const other = createCache({ store: open({ address: servers.address }).store, ...settings });
        await other.set('inner', 'old', { tags: ['inner'] });
        await other.delete('outer');
        await pause(50);
        await cache.get('inner');
        reports.hold('replies');
        await other[call]('inner');
        await cache.getOrSet('outer', async () => `built on ${await cache.get('inner')}`);
        expect(await other.get('outer')).not.toBe('built on old');
        await Promise.all([cache.close(), other.close()]);
      },
    );

    async function overtakenRead() {
      const slow = await slowRead(OTHER);
      await admin.set(OTHER, 'new');
      await pause(100);
      return slow;
    }

    test('an answer that a report has overtaken is not kept', async () => {
      const slow = await overtakenRead();
      slow.deliver();
      expect([await slow.answer, await textAt(store, OTHER)]).toEqual(['old', 'new']);
    });

    test('nor does a later read share it', async () => {
      const slow = await overtakenRead();
      const later = textAt(store, OTHER);
      slow.deliver();
      expect([await slow.answer, await later]).toEqual(['old', 'new']);
    });

    test('an answer from before the subscription broke is not kept', async () => {
      const slow = await slowRead(OTHER);
      reports.cut();
      await admin.set(OTHER, 'new');
      await until(() => {
        void store.get([KEY]);
        return relay.find(/subscribe/);
      });
      slow.deliver();
      await slow.answer;
      expect(String(await copyOf(store, OTHER))).toBe('new');
    });

    test('when it is cut, the copies go, and come back once it is mended', async () => {
      reports.hold('replies');
      await admin.set(KEY, 'new');
      reports.cut();
      await until(async () => (await textAt(store, KEY)) === 'new', { attempts: 500 });
      expect(String(await copyOf(store, KEY))).toBe('new');
    });

    test('so they do when the connection that tracks keys is cut', async () => {
      relay.find(/TRACKING/).cut();
      await admin.set(KEY, 'new');
      await until(async () => (await textAt(store, KEY)) === 'new', { attempts: 500 });
      expect(String(await copyOf(store, KEY))).toBe('new');
    });

    test('a key that could not be tracked in time is read all the same, and not kept', async () => {
      relay.find(/TRACKING/).hold('requests');
      expect(await textAt(store, OTHER)).toBe('old');
      await admin.set(OTHER, 'new');
      expect(await textAt(store, OTHER)).toBe('new');
    });

    test('when it falls silent, no copy is served a second later, and a new subscription is made', async () => {
      reports.hold('replies');
      await admin.set(KEY, 'new');
      await pause(1010);
      expect(await textAt(store, KEY)).toBe('new');
      expect(String(await copyOf(store, KEY))).toBe('new');
    });

    test('a process that was blocked for over a second trusts no copy before it has caught up', async () => {
      reports.hold('replies');
      await admin.set(KEY, 'new');
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1010);
      expect(await textAt(store, KEY)).toBe('new');
    });

    test('when the client reconnects, perhaps to another server, the subscription is made anew', async () => {
      commands.cut();
      await until(() => !relay.connections.has(reports));
      expect(String(await copyOf(store, KEY))).toBe('old');
    });
  });
});
