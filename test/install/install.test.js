// Installs a copy of the working tree as users do. It takes minutes, and needs the npm registry.
const { readdirSync, readFileSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { pathToFileURL } = require('node:url');
const { entryPoints, manifestIn, packages, root } = require('../../scripts/entry-points');
const { launch } = require('../support/server-process');
const { openWorkbench } = require('./workbench');

jest.setTimeout(20 * 60_000);

const TWO_VISITS = 'Hello, first. Render 1.\nHello, second. Render 1.\n';
/** These work on a knex instance, so only an app with knex imports them. */
const NEED_KNEX = ['cache-core/knex', 'db-params', 'query-cache'];
/** Those that the root installs. Prisma lives with the ORMs' tests, and no declaration of ours imports it. */
const PEERS = [
  ...Object.keys(manifestIn(root).peerDependencies),
  'express',
  '@types/express',
  '@types/ejs',
].filter((name) => !name.startsWith('@prisma/'));

const locked = (name) => `${name}@${manifestIn(join(root, 'node_modules', name)).version}`;

let bench;
beforeAll(async () => (bench = await openWorkbench()));
afterAll(() => bench?.close());

const tarballs = () =>
  readdirSync(bench.source)
    .filter((name) => name.endsWith('.tgz'))
    .map((name) => join(bench.source, name));
const tool = (name, ...args) =>
  bench.run(bench.source, join(bench.source, 'node_modules/.bin', name), ...args);

async function commitSource() {
  const git = (...args) => bench.run(bench.source, 'git', ...args);
  await git('init', '--quiet');
  await git('add', '--all');
  await git(
    '-c',
    'user.name=test',
    '-c',
    'user.email=test@example.com',
    '-c',
    'commit.gpgsign=false',
    'commit',
    '--quiet',
    '--message=test',
  );
  return [`git+${pathToFileURL(bench.source)}`];
}

async function pack() {
  for (const args of [['ci'], ['run', 'build'], ['pack', '--workspace', 'packages']]) {
    await bench.run(bench.source, 'npm', ...args);
  }
  return tarballs();
}

// This comes first, while the copy has nothing installed.
describe('a fresh clone', () => {
  const installed = async () =>
    JSON.parse(await bench.run(bench.source, 'npm', 'query', '*')).map(({ name }) => name);
  const prestart = () => bench.run(bench.source, 'npm', 'run', 'prestart');

  test('serves the blog with fewer than 300 packages, which it installs once', async () => {
    expect(await prestart()).toMatch(/added \d+ packages/);
    expect((await installed()).length).toBeLessThan(300);
    expect(await prestart()).not.toMatch(/added \d+ packages/);
    const options = { cwd: bench.source, env: { PORT: '0' }, ready: /http:\S+\n/ };
    const blog = await launch(process.execPath, ['examples/blog/dist/server.js'], options);
    try {
      expect(await (await fetch(/http:\S+/.exec(blog.output())[0])).text()).toContain('Cache Notes');
    } finally {
      await blog.stop();
    }
  });

  test('then installs the rest for the tests, and a later start keeps that', async () => {
    await bench.run(bench.source, process.execPath, 'scripts/ensure-built.js');
    await prestart();
    expect(await installed()).toEqual(expect.arrayContaining(['jest', 'pug', 'pg']));
  });
});

describe.each([
  ['tarballs', '@x/', pack],
  ['git', 'x-cache/', commitSource],
])('an install from %s', (way, prefix, prepare) => {
  let project;
  const run = (...command) => bench.run(project, ...command);
  const node = (...args) => run(process.execPath, ...args);
  const specifiers = (except = []) =>
    entryPoints.filter(({ path }) => !except.includes(path)).map(({ path }) => prefix + path);

  /** Compiles a file strictly, along with the declarations of these entry points. */
  function compile(file, imported, ...flags) {
    writeFileSync(
      join(project, 'all.cts'),
      imported.map((name, index) => `export * as e${index} from '${name}';\n`).join(''),
    );
    const strictly = [
      '--strict',
      '--skipLibCheck',
      'false',
      '--target',
      'es2022',
      '--lib',
      'es2022',
      '--types',
      'node',
    ];
    return node(
      require.resolve('typescript/bin/tsc'),
      ...strictly,
      ...flags,
      '--outDir',
      'built',
      file,
      'all.cts',
    );
  }

  beforeAll(async () => {
    project = bench.emptyProject(way);
    await run('npm', 'install', ...(await prepare()));
    for (const name of readdirSync(join(__dirname, 'fixtures'))) {
      const text = readFileSync(join(__dirname, 'fixtures', name), 'utf8');
      writeFileSync(join(project, name), text.replaceAll("'@x/", `'${prefix}`));
    }
  });

  test('brings one core, and no peer and nothing of the example, the benchmarks or the tests', async () => {
    const installed = JSON.parse(await run('npm', 'query', '*')).map(({ name }) => name);
    const { dependencies, devDependencies } = manifestIn(root);
    const unwanted = Object.keys({
      ...devDependencies,
      ...manifestIn(join(root, 'examples/blog')).dependencies,
    });
    expect(installed.filter((name) => unwanted.includes(name) && !(name in dependencies))).toEqual([]);
    expect(installed.filter((name) => name === '@x/cache-core')).toHaveLength(1);
  });

  test.each(['commonjs.cjs', 'module.mjs'])('serves a cached page with a hole from %s', async (file) => {
    expect(await node(file)).toBe(TWO_VISITS);
  });

  test('gives require and import one instance of every entry point', async () => {
    expect(await node('one-instance.mjs', ...specifiers())).toBe(`${specifiers().join('\n')}\n`);
  });

  test('has the command', async () => {
    expect(await run(join(project, 'node_modules/.bin/x-cache'), 'flush', 'main', '--yes')).toBe(
      'main: flushed\n',
    );
  });

  test('serves it from strict TypeScript without the optional peers', async () => {
    await run('npm', 'install', locked('@types/node'));
    await compile('bare.mts', specifiers(NEED_KNEX), '--module', 'nodenext');
    expect(await node('built/bare.mjs')).toBe(TWO_VISITS);
  });

  test('serves it from strict TypeScript with them', async () => {
    await run('npm', 'install', ...PEERS.map(locked));
    await compile('peers.cts', specifiers(), '--module', 'nodenext');
    expect(await node('built/peers.cjs')).toBe(TWO_VISITS);
  });
});

describe('each tarball', () => {
  const tarballOf = ({ name, version }) => `${name.replace('@x/', 'x-')}-${version}.tgz`;
  beforeAll(() => bench.run(bench.source, 'npm', 'pack'));

  test.each([...packages.map(({ manifest }) => manifest), manifestIn(root)])(
    'of $name has its papers, and is clean by publint and arethetypeswrong',
    async (manifest) => {
      const tarball = tarballOf(manifest);
      const files = (await bench.run(bench.source, 'tar', '-tzf', tarball)).split('\n');
      expect(files).toEqual(expect.arrayContaining(['package/LICENSE', 'package/README.md']));
      expect(files.filter((file) => /^package\/(src|test|examples|bench)\/|tsbuildinfo/.test(file))).toEqual(
        [],
      );
      expect(await tool('publint', 'run', tarball, '--strict', '--level', 'warning')).toContain('All good!');
      expect(await tool('attw', tarball, '--no-definitely-typed')).toContain('No problems found');
    },
  );
});
