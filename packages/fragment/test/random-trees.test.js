// Random trees of fragments, holes and variations, for several visitors at once, against the plain engine.
const { setImmediate: nextTurn } = require('node:timers/promises');
const { memoryStore } = require('@x/cache-core');
const { pageCache } = require('@x/page-cache');
const { seededRandom } = require('../../../test/support/random.js');
const { remoteStore } = require('../../../test/support/stores.js');
const { ENGINES } = require('./support/engines.js');
const { site } = require('./support/site.js');

const SEEDS = Number(process.env.TEST_TREE_SEEDS ?? 6);
const DIGITS = '9'.repeat(40);
const TEXTS = [
  '<p>',
  '</p>\n',
  ' ',
  '\n\n',
  '$& $1 $$',
  `${DIGITS}0000000`,
  ` ${DIGITS}0\n<&"'aZ> `,
  '<!-- hole -->',
  'é😀',
];
const USERS = ['', 'ann', '<b>$&</b>', `${DIGITS}0000001`];
const TAGS = ['a', 'b', 'c'];

/** A page, and its includes. Data is printed only where a key or a tag of the enclosing fragment covers it. */
function randomViews(random, engine) {
  const views = {};
  let names = 0;
  const varyBy = /Handlebars|Liquid/.test(engine.name) ? 'language' : ['language'];

  function fragment(place) {
    const tag = random.pick(TAGS);
    const options = {
      tags: tag,
      ...(random.chance(0.3) && { varyBy }),
      ...(random.chance(0.1) && { enabled: false }),
    };
    const facts = [`versions.${tag}`, ...(options.varyBy ? ['language'] : [])];
    const body = nodes({ ...place, depth: place.depth + 1, facts: place.inInclude ? [] : facts });
    return { fragment: `f${names++}`, by: place.row ? [`${place.row}.id`] : [], options, body };
  }

  function include(place) {
    const name = `part${names++}`;
    views[name] = nodes({ depth: place.depth + 1, row: place.row && 'item', facts: [], inInclude: true });
    return { include: name, item: place.row };
  }

  function node(place) {
    const { row, facts, depth, inInclude, inUpper } = place;
    const leaves = [
      () => random.pick(TEXTS),
      () => (row ? { print: `${row}.title` } : random.pick(TEXTS)),
      () => (facts.length > 0 ? { print: random.pick(facts) } : random.pick(TEXTS)),
    ];
    // A hole's value is put in last, so no filter around it sees that.
    if (!inUpper) leaves.push(() => (row ? { hole: 'vote', args: [`${row}.id`] } : { hole: 'who' }));
    if (depth > 3 || (depth > 0 && random.chance(0.55))) return random.pick(leaves)();
    const branches = [fragment, fragment, fragment];
    const deeper = { ...place, depth: depth + 1 };
    if (!row && !inInclude) branches.push(() => ({ each: 'rows', body: nodes({ ...deeper, row: 'row' }) }));
    if (!inUpper) branches.push(() => ({ upper: nodes({ ...deeper, inUpper: true }) }));
    if (!inUpper && !inInclude) branches.push(include);
    return random.pick(branches)(place);
  }

  function nodes(place) {
    return Array.from({ length: (place.depth === 0 ? 3 : 0) + random.below(5) }, () => node(place));
  }

  views.page = nodes({ depth: 0, facts: [] });
  return views;
}

function slowStore(random) {
  return remoteStore(async (name, args, proceed) => {
    for (let turns = random.below(3); turns > 0; turns--) await nextTurn();
    return proceed();
  });
}

describe.each(ENGINES)('$name', (engine) => {
  const seeds = Array.from({ length: SEEDS }, (_, index) => ENGINES.indexOf(engine) * 10_000 + index);

  test.each(seeds)('every visitor gets the uncached page (seed %i)', async (seed) => {
    const random = seededRandom(seed);
    const views = randomViews(random, engine);
    const store = seed % 3 === 0 ? memoryStore() : slowStore(random);
    const before = seed % 2 === 0 ? [(cache) => pageCache({ cache, shared: true })] : [];
    const { same, cache, warnings, errors } = await site(engine, views, { store, before });
    const rows = [0, 1, 2].map((id) => ({ id, title: random.pick(TEXTS) }));
    const versions = { a: 0, b: 0, c: 0 };

    for (let round = 0; round < 4; round++) {
      const visit = (user) => same('page', { rows, versions }, { user, language: random.pick(['en', 'fr']) });
      await Promise.all(USERS.map(visit));
      const tag = random.pick(TAGS);
      versions[tag]++;
      await cache.invalidate(tag);
    }
    expect([warnings, errors]).toEqual([[], []]);
    expect(cache.stats().hits).toBeGreaterThan(0);
  });
});
