const { dirname, relative, resolve, sep } = require('node:path');

/** The folders of each package's `src`, lowest first. A file imports only from its own folder and those before it. */
const LAYERS = {
  'cache-core': [
    'foundation',
    'storage',
    'invalidation',
    'dependencies/sql',
    'dependencies',
    'scope',
    'engine',
    'values',
    'stores',
    'stores/tiered',
    'stores/file',
    'stores/memcached',
    'stores/redis',
    'stores/sql',
    'web',
    'web/inputs',
    'web/holes',
    'cache',
    'contract',
    '.',
  ],
  'page-cache': [
    'rfc',
    'page',
    'page/compression',
    'request',
    'serve',
    'record',
    'cdn',
    'cdn/adapters',
    'revalidate',
    '.',
  ],
  fragment: ['cache', 'templates', 'engines', '.'],
  'query-cache': [
    'sql',
    'sql/recogniser',
    'schema',
    'tracking/rows',
    'tracking',
    'results',
    'adapters',
    'adapters/knex',
    'adapters/drivers',
    'adapters/pg',
    'adapters/mysql2',
    'adapters/mongodb',
    '.',
  ],
  'http-cache': ['.'],
  'db-params': ['.'],
  'cache-admin': ['common', 'metrics', 'dashboard/activity', 'dashboard/markup', 'dashboard', 'cli', '.'],
};

const PACKAGES = resolve(__dirname, '../packages');

function placeOf(file) {
  const [name, , ...folders] = relative(PACKAGES, dirname(file)).split(sep);
  const folder = folders.join('/') || '.';
  return { name, folder, rank: LAYERS[name]?.indexOf(folder) ?? -1 };
}

/** An ESLint rule. It counts type imports and re-exports too, since they tie folders together just as much. */
const layersRule = {
  meta: { type: 'problem', schema: [] },
  create(context) {
    const from = placeOf(context.filename);
    function check(source) {
      if (typeof source?.value !== 'string' || !source.value.startsWith('.')) return;
      const to = placeOf(resolve(dirname(context.filename), source.value));
      if (to.name === from.name && to.rank <= from.rank) return;
      const message = `${from.folder}/ may not import from ${to.folder}/, which is above it. See scripts/layers.js`;
      context.report({ node: source, message });
    }
    return {
      Program(node) {
        if (from.rank < 0)
          context.report({ node, message: `Give ${from.folder}/ its place in scripts/layers.js` });
      },
      'ImportDeclaration, ExportNamedDeclaration, ExportAllDeclaration, ImportExpression': (node) =>
        check(node.source),
      TSImportType: (node) => check(node.source),
    };
  },
};

module.exports = { LAYERS, layersRule };
