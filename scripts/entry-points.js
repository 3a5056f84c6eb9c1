const { readdirSync, readFileSync } = require('node:fs');
const { join, posix } = require('node:path');

const root = join(__dirname, '..');
const manifestIn = (directory) => JSON.parse(readFileSync(join(directory, 'package.json'), 'utf8'));

const packages = readdirSync(join(root, 'packages'), { withFileTypes: true })
  .filter((entry) => entry.isDirectory())
  .map(({ name }) => ({ folder: name, directory: join(root, 'packages', name) }))
  .map((each) => ({ ...each, manifest: manifestIn(each.directory) }));

/** Every public entry point. `path` is `cache-core/redis`, as it follows both `@x/` and `x-cache/`. */
const entryPoints = packages.flatMap(({ folder, directory, manifest }) =>
  Object.entries(manifest.exports)
    .filter(([subpath]) => !subpath.startsWith('./internal') && subpath !== './package.json')
    .map(([subpath, { types }]) => ({ path: posix.join(folder, subpath), types: join(directory, types) })),
);

module.exports = { entryPoints, manifestIn, packages, root };
