const { join } = require('node:path');
const { typeErrorsIn } = require('../support/type-check');
const { pages, root, samplesOf } = require('./pages');

const PLACE = { home: root, include: join(__dirname, '*.d.ts') };

test('every code sample in the docs type-checks, and a wrong one would not', async () => {
  const wrong = { place: 'the wrong sample', given: '', code: "await cache.set('key', 1, { ttl: 60 });" };
  // The ORMs are installed in test/orms, which checks their recipes.
  const samples = pages()
    .filter(({ path }) => path !== 'docs/orms.md')
    .flatMap(samplesOf);
  // A sample that declares the app's names would take every other name from the samples beside it.
  const declaring = samples.filter(({ code }) => code.includes("declare module '@x/"));
  let errors = await typeErrorsIn([...samples.filter((sample) => !declaring.includes(sample)), wrong], PLACE);
  for (const sample of declaring) errors += await typeErrorsIn([sample], PLACE);
  expect(errors).toMatch(/^the wrong sample\(1,/m);
  expect(errors.replace(/^the wrong sample.*\n(?: .*\n)*/m, '')).toBe('');
}, 180_000);
