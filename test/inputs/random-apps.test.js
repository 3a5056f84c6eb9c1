const { createCache, memoryStore } = require('@x/cache-core');
const { InputReader } = require('../../packages/cache-core/dist/web/inputs/reader');
const { Recorder } = require('../../packages/cache-core/dist/web/inputs/recorder');
const { SessionChanges } = require('../../packages/cache-core/dist/web/inputs/session-changes');
const { seededRandom } = require('../support/random');
const { serve } = require('../support/site');
const { remoteStore } = require('../support/stores');
const { appOf, randomPages, randomRequest } = require('./random-app');

const MODES = {
  default: {},
  varyBySession: { varyBySession: true },
  'shared: true': { shared: true },
  "shared: 'auto'": { shared: 'auto' },
  'fragments alone': undefined,
};
const SEEDS = Number(process.env.TEST_INPUT_SEEDS ?? 4);
const [PAGES, STEPS] = [4, 100];

/** Sends the same requests to an app with the cache and one without. Stops at the first that differs. */
async function compare(seed, options) {
  const random = seededRandom(seed);
  const pages = randomPages(random, PAGES);
  const cache = createCache({ store: seed % 2 ? remoteStore() : memoryStore(), timeout: 30_000 });
  const errors = [];
  cache.on('warning', () => {}).on('error', (error) => errors.push(error));
  const sites = [await serve(appOf(pages, cache, options)), await serve(appOf(pages))];
  // The last one keeps no cookies, as a crawler.
  const visitors = ['ann', 'bob', 'cy', undefined, undefined, undefined].map((user) => ({
    user,
    cookies: [],
  }));

  let difference;
  for (let step = 0; step < STEPS && !difference; step++) {
    const visitor = random.pick([...visitors, visitors[5]]);
    const { headers, font } = randomRequest(random, visitor.user);
    const write =
      random.chance(0.25) &&
      `/?key=${random.pick(['cart', 'prefs', 'notice', 'warn', 'warn'])}&value=${random.pick(['', 'a', 'b'])}`;
    const path = write || `/${random.below(PAGES)}`;
    const [cached, plain] = await Promise.all(
      sites.map(async (site, side) => {
        const cookie = [visitor.cookies[side], font].filter(Boolean).join('; ');
        const response = await site.get(
          path,
          { ...headers, ...(cookie && { cookie }) },
          { method: write ? 'POST' : 'GET' },
        );
        if (visitor !== visitors[5])
          visitor.cookies[side] = response.headers['set-cookie']?.[0].split(';')[0] ?? visitor.cookies[side];
        return `${response.status} ${response.text}`;
      }),
    );
    if (cached !== plain || !plain.startsWith('200')) difference = { seed, step, path, cached, plain };
  }
  await cache.close();
  return { difference, errors, hits: cache.stats().hits };
}

test.each(Object.keys(MODES))(
  'no response differs from the uncached app: %s',
  async (mode) => {
    let allHits = 0;
    for (let seed = 1; seed <= SEEDS; seed++) {
      const { difference, errors, hits } = await compare(seed, MODES[mode]);
      expect([difference, errors]).toEqual([undefined, []]);
      allHits += hits;
    }
    expect(allHits).toBeGreaterThan(SEEDS);
  },
  30_000 * SEEDS,
);

function dropInputs(pattern) {
  const { add } = Recorder.prototype;
  jest.spyOn(Recorder.prototype, 'add').mockImplementation(function (path, input) {
    if (!pattern.test(path)) add.call(this, path, input);
  });
}

test.each([
  ['headers', () => dropInputs(/^header\./)],
  ['properties of req', () => dropInputs(/^req\.(shop|account)/)],
  ['locals', () => dropInputs(/^locals\./)],
  ['the user', () => dropInputs(/^req\.user/)],
  ['the session', () => dropInputs(/^req\.session/)],
  ['cookies', () => dropInputs(/^req\.cookies/)],
  ['present names', () => jest.spyOn(InputReader.prototype, 'presentNames').mockReturnValue('')],
  [
    'changes to the session',
    () => jest.spyOn(SessionChanges.prototype, 'hasChanged', 'get').mockReturnValue(false),
  ],
])(
  'a response differs when %s are not tracked',
  async (_, switchOff) => {
    switchOff();
    let difference;
    for (let seed = 1; seed <= 60 && !difference; seed++)
      ({ difference } = await compare(seed, { shared: 'auto' }));

    expect(difference?.plain).toMatch(/^200/);
  },
  120_000,
);
