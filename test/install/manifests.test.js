const { readdirSync, readFileSync } = require('node:fs');
const { isBuiltin } = require('node:module');
const { join } = require('node:path');
const ts = require('typescript');
const { manifestIn, packages, root } = require('../../scripts/entry-points');
const { mirroredFields, mirroredFiles } = require('../../scripts/root-package');

const filesIn = (directory) =>
  readdirSync(directory, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name));

/** The packages that the built code loads. */
function requiredBy(directory) {
  const specifiers = filesIn(join(directory, 'dist'))
    .filter((file) => file.endsWith('.js'))
    .flatMap((file) => ts.preProcessFile(readFileSync(file, 'utf8'), true, true).importedFiles)
    .map(({ fileName }) => fileName)
    .filter((specifier) => !specifier.startsWith('.') && !isBuiltin(specifier));
  return [...new Set(specifiers.map((specifier) => /^(@[^/]+\/)?[^/]+/.exec(specifier)[0]))];
}

describe('the root package mirrors the workspaces (if not: npm run mirror && npm install)', () => {
  test.each(Object.entries(mirroredFields()))('in its %s', (field, expected) => {
    expect(manifestIn(root)[field]).toEqual(expected);
  });

  test('in its files', () => {
    const expected = mirroredFiles();
    for (const [path, text] of Object.entries(expected))
      expect(readFileSync(join(root, path), 'utf8')).toBe(text);
    const inExports = Object.keys(expected).filter((path) => path.startsWith('exports/'));
    expect(filesIn(join(root, 'exports'))).toHaveLength(inExports.length);
  });
});

describe.each(packages)('$folder', ({ directory, manifest }) => {
  const { dependencies = {}, peerDependencies = {}, peerDependenciesMeta = {} } = manifest;

  test('depends on just what its code loads', () => {
    const loaded = requiredBy(directory).filter((name) => !(name in peerDependencies));
    expect(loaded.sort()).toEqual(Object.keys(dependencies).sort());
  });

  test('asks for the same ranges as the others, and only for optional peers', () => {
    expect(mirroredFields()).toMatchObject({ dependencies, peerDependencies });
    for (const name in peerDependencies) expect(peerDependenciesMeta[name]).toEqual({ optional: true });
  });

  // npm refuses the whole install if the app has an optional peer outside its range.
  test('admits any version of a peer', () => {
    expect(Object.entries(peerDependencies).filter(([, range]) => range !== '*')).toEqual([]);
  });
});
