const { setTimeout: pause } = require('node:timers/promises');
const { createFleet } = require('./fleet');
const { gate, until } = require('./waiting');

const LEVELS = ['value', 'fragment', 'page'];
const SHORT_LEASE = { lockTimeout: 700 };

/**
 * Registers the tests that every shared store must pass across real processes. `describeStore()` is
 * called once the servers run, and answers what `createFleet` takes. `lag` is how many milliseconds
 * another process may take to follow an invalidation.
 */
function crossProcessTests(describeStore, { lag = 0 } = {}) {
  let fleet, patient, hasty, name, runs, source;
  let tests = 0;

  beforeAll(async () => {
    fleet = createFleet(await describeStore());
    fleet.compute = () => source(++runs);
    patient = await Promise.all(Array.from({ length: 4 }, () => fleet.add()));
    hasty = await fleet.add(SHORT_LEASE);
  });
  afterAll(() => fleet?.stop());
  beforeEach(() => {
    [name, runs, source] = [`item-${++tests}`, 0, (run) => `v${run}`];
  });

  /** Starts a request whose computation, the first, stays open until the test releases it. */
  async function hold(member, path) {
    const held = gate();
    source = (run) => (run === 1 ? held.promise : `v${run}`);
    const response = member.get(path).catch((error) => error.code);
    await until(() => runs === 1);
    return { response, release: () => held.open('v1') };
  }

  const readAll = (path) => Promise.all(patient.map((member) => member.get(path)));
  const everywhere = (text) => patient.map(() => text);

  test.each(LEVELS)('4 processes x 50 concurrent requests for one cold %s compute it once', async (level) => {
    const expected = fleet.arrivals + 200;
    source = (run) => until(() => fleet.arrivals >= expected).then(() => `v${run}`);
    const bodies = await Promise.all(Array.from({ length: 50 }, () => readAll(`/${level}/${name}`)));
    expect(bodies.flat()).toEqual(Array(200).fill('v1'));
    expect(runs).toBe(1);
  });

  test.each([
    ...LEVELS.map((level) => [level, 'invalidate']),
    ['nested', 'invalidate'],
    ['nested', 'delete'],
    ['nested', 'flush'],
  ])(
    'a %s entry that one process fills is invalidated everywhere when another calls %s',
    async (level, method) => {
      const path = `/${level}/${name}`;
      await patient[0].get(path);
      for (let round = 0; round < 3; round++) expect(await readAll(path)).toEqual(everywhere('v1'));
      await patient[1].call(method, name);
      await pause(lag);
      expect(await readAll(path)).toEqual(everywhere('v2'));
    },
  );

  test.each(LEVELS)('an invalidation from another process beats a %s being computed', async (level) => {
    const path = `/${level}/${name}`;
    const slow = await hold(patient[0], path);
    await patient[1].call('invalidate', name);
    slow.release();
    expect(await slow.response).toBe('v1');
    await pause(lag);
    expect(await readAll(path)).toEqual(everywhere('v2'));
  });

  test.each(LEVELS)('after an invalidation, nobody waits for the outdated %s', async (level) => {
    const path = `/${level}/${name}`;
    const slow = await hold(patient[0], path);
    await patient[1].call('invalidate', name);
    // Far less than the lease, which would also end the wait.
    const tooLong = pause(15_000, 'still waiting', { ref: false });
    expect(await Promise.race([patient[2].get(path), tooLong])).toBe('v2');
    slow.release();
    await slow.response;
    expect(await readAll(path)).toEqual(everywhere('v2'));
  });

  test.each(LEVELS)('a holder that hangs is overtaken, and its late %s is dropped', async (level) => {
    const path = `/${level}/${name}`;
    const hung = await hold(patient[0], path);
    expect(await hasty.get(path)).toBe('v2');
    // A page is stored after it is sent; this waits for that.
    expect(await patient[1].get(path)).toBe('v2');
    hung.release();
    await hung.response;
    await pause(lag + 50);
    expect(await readAll(path)).toEqual(everywhere('v2'));
  });

  test('the leases of a killed process run out, and one other process takes each over', async () => {
    const doomed = await fleet.add(SHORT_LEASE);
    const paths = LEVELS.map((level) => `/${level}/${name}`);
    source = (run) => (run <= paths.length ? gate().promise : 'taken over');
    const lost = Promise.allSettled(paths.map((path) => doomed.get(path)));
    await until(() => runs === paths.length);
    await doomed.kill();
    await lost;
    expect(await Promise.all(paths.map(readAll))).toEqual(paths.map(() => everywhere('taken over')));
    expect(runs).toBe(2 * paths.length);
  });

  test('a process exits by itself once the app has closed its server and its client', async () => {
    const [leaving] = patient.splice(-1);
    for (const level of LEVELS) await leaving.get(`/${level}/${name}`);
    await leaving.call('invalidate', name);
    await leaving.get(`/nested/${name}`);
    expect(await leaving.shutDown()).toBe(0);
  });
}

module.exports = { crossProcessTests };
