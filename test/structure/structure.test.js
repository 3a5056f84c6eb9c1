const { execFileSync, spawnSync } = require('node:child_process');
const { existsSync, readdirSync, readFileSync } = require('node:fs');
const { join } = require('node:path');
const { Linter } = require('eslint');
const { parser } = require('typescript-eslint');
const { LAYERS, layersRule } = require('../../scripts/layers');

const root = join(__dirname, '../..');

describe('the layers', () => {
  function problemsOf(file, code) {
    const config = {
      files: ['**/*.ts'],
      languageOptions: { parser },
      plugins: { local: { rules: { layers: layersRule } } },
      rules: { 'local/layers': 'error' },
    };
    return new Linter({ cwd: root })
      .verify(code, config, join(root, 'packages', file))
      .map(({ message }) => message);
  }

  test.each([
    "import { Core } from '../cache/core.js';",
    "import type { Core } from '../cache/core.js';",
    "export { Core } from '../cache/core.js';",
    "type Core = import('../cache/core.js').Core;",
  ])('the linter rejects %s in a lower folder', (code) => {
    expect(problemsOf('cache-core/src/scope/new.ts', code)).toEqual([
      expect.stringContaining('scope/ may not import from cache/'),
    ]);
  });

  test('it accepts an import from below, and asks for the place of a new folder', () => {
    expect(problemsOf('cache-core/src/scope/new.ts', "import '../storage/store.js';")).toEqual([]);
    expect(problemsOf('cache-core/src/other/new.ts', '')).toEqual([expect.stringContaining('Give other/')]);
  });
});

describe('the architecture page', () => {
  const page = readFileSync(join(root, 'docs/architecture.md'), 'utf8');

  test.each(['cache-core', 'page-cache', 'fragment', 'query-cache'])(
    'lists the folders of %s in order',
    (name) => {
      const table = page.split(`| \`packages/${name}/src\``)[1].split('\n\n')[0];
      const listed = Array.from(table.matchAll(/^\| `(\w+)\/`/gm), ([, folder]) => folder);
      expect(listed).toEqual(LAYERS[name].filter((folder) => /^\w+$/.test(folder)));
    },
  );

  test('names only files that exist', () => {
    const homes = ['.', 'packages/cache-core/src', 'packages/page-cache/src'];
    const files = Array.from(page.matchAll(/`([\w/-]+\.ts)`/g), ([, file]) => file);
    expect(files.length).toBeGreaterThan(5);
    expect(files.filter((file) => !homes.some((home) => existsSync(join(root, home, file))))).toEqual([]);
  });
});

test('a page hit in memory runs through at most 25 source files', () => {
  const { status, files } = JSON.parse(execFileSync(process.execPath, [join(__dirname, 'hit-coverage.js')]));
  expect(status).toContain('hit');
  expect(files).toContain('page-cache/dist/page-cache.js');
  expect(files.slice(25)).toEqual([]);
});

test.each(['internal.ts', 'internal-web.ts'])('%s exports only what another package uses', (file) => {
  const others = Object.keys(LAYERS).filter((name) => name !== 'cache-core');
  const sources = others.flatMap((name) => {
    const folder = join(root, 'packages', name, 'src');
    const files = readdirSync(folder, { recursive: true }).filter((each) => each.endsWith('.ts'));
    return files.map((each) => readFileSync(join(folder, each), 'utf8'));
  });
  const namesIn = (text, lists) => Array.from(text.matchAll(lists), ([, list]) => list.match(/\w+/g)).flat();
  const used = new Set(namesIn(sources.join('\n'), /\{([^}]*)\} from '@x\/cache-core\/internal/g));
  const exported = namesIn(
    readFileSync(join(root, 'packages/cache-core/src', file), 'utf8'),
    /\{([^}]*)\} from/g,
  );
  // The other packages' declarations name `Rule`, although their sources need not.
  expect(exported.filter((name) => !used.has(name) && name !== 'Rule')).toEqual([]);
});

describe('packages of two releases', () => {
  const errorOf = (program) =>
    spawnSync(process.execPath, ['-e', program], { cwd: root, encoding: 'utf8' }).stderr;

  test.each(Object.keys(LAYERS).filter((name) => name !== 'cache-core'))(
    '@x/%s is refused by name',
    (name) => {
      const program = `require('@x/${name}/package.json').version = '9.0.0'; require('@x/${name}');`;
      expect(errorOf(program)).toContain(`@x/${name} 9.0.0 can't run in one process with @x/cache-core`);
    },
  );

  test('a cache that 0.1 made is refused by name', () => {
    const program = "require('@x/page-cache').pageCache({ cache: { [Symbol.for('x-cache.core')]: {} } })";
    expect(errorOf(program)).toMatch(/can't run in one process with @x\/cache-core 0\.1\./);
  });
});
