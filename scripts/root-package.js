// A git URL installs the root package, so it must mirror the workspaces. Run this after changing their
// exports or dependencies: `npm run mirror`, then `npm install`.
const { mkdirSync, readFileSync, rmSync, writeFileSync } = require('node:fs');
const { dirname, join } = require('node:path');
const { entryPoints, manifestIn, packages, root } = require('./entry-points');

const sorted = (pairs) => Object.fromEntries(pairs.sort(([a], [b]) => a.localeCompare(b, 'en')));
const fromAll = (field) => packages.flatMap(({ manifest }) => Object.entries(manifest[field] ?? {}));

/** The fields of the root's package.json that follow from the workspaces. */
function mirroredFields() {
  const ours = packages.map(({ manifest }) => [manifest.name, `^${manifest.version}`]);
  const targets = ({ path }) => [
    `./${path}`,
    { types: `./exports/${path}.d.ts`, default: `./exports/${path}.js` },
  ];
  return {
    exports: { ...Object.fromEntries(entryPoints.map(targets)), './package.json': './package.json' },
    // npm bundles the workspaces, but installs only what the root itself depends on.
    dependencies: sorted([...fromAll('dependencies'), ...ours]),
    bundleDependencies: ours.map(([name]) => name).sort(),
    peerDependencies: sorted(fromAll('peerDependencies')),
    peerDependenciesMeta: sorted(fromAll('peerDependenciesMeta')),
  };
}

/** The text of each file that follows from others, by its path from the root. */
function mirroredFiles() {
  const licence = readFileSync(join(root, 'LICENSE'), 'utf8');
  return Object.fromEntries([
    ...entryPoints.flatMap(({ path }) => [
      [`exports/${path}.js`, `module.exports = require('@x/${path}');\n`],
      [`exports/${path}.d.ts`, `export * from '@x/${path}';\n`],
    ]),
    ...packages.map(({ folder }) => [`packages/${folder}/LICENSE`, licence]),
  ]);
}

if (require.main === module) {
  rmSync(join(root, 'exports'), { recursive: true, force: true });
  for (const [path, text] of Object.entries(mirroredFiles())) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), text);
  }
  const { devDependencies, ...manifest } = manifestIn(root);
  const text = JSON.stringify({ ...manifest, ...mirroredFields(), devDependencies }, null, 2);
  writeFileSync(join(root, 'package.json'), `${text}\n`);
}

module.exports = { mirroredFields, mirroredFiles };
