const { readdirSync, readFileSync } = require('node:fs');
const { join } = require('node:path');
const { apiReports } = require('../scripts/api-report');
const { entryPoints, root } = require('../scripts/entry-points');

const reports = apiReports();

describe('the public API is as reported in api/ (if the change is meant: npm run api)', () => {
  test('in its entry points', () => {
    expect(readdirSync(join(root, 'api')).sort()).toEqual(Object.keys(reports).sort());
  });

  test.each(Object.keys(reports))('in %s', (name) => {
    expect(reports[name]).toBe(readFileSync(join(root, 'api', name), 'utf8').replaceAll('\r\n', '\n'));
  });
});

test.each(entryPoints)('@x/$path exports at run time just the values that its types declare', ({ path }) => {
  const [exported] = reports[`${path.replace('/', '.')}.api.txt`].split(/\n\n\/\/ /);
  const declared = Array.from(exported.matchAll(/^(?:function|const|class) (\w+)/gm), ([, name]) => name);
  expect(Object.keys(require(`@x/${path}`)).sort()).toEqual([...new Set(declared)].sort());
});
