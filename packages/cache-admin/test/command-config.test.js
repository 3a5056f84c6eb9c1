const { createProject } = require('./support/project');

const REQUIRE = "const { createCache, nullStore } = require('@x/cache-core');";
const IMPORT = "import { createCache, nullStore } from '@x/cache-core';";
const CACHES = '{ off: createCache({ store: nullStore() }) }';
const CONFIG = `${REQUIRE} module.exports = { caches: ${CACHES} };`;

let project;
afterEach(() => project.remove());
const run = (files, ...args) => (project = createProject(files)).run(args);

test.each([
  ['CommonJS', { 'x-cache.config.js': CONFIG }],
  ['.cjs', { 'x-cache.config.cjs': CONFIG }],
  ['a default export', { 'x-cache.config.mjs': `${IMPORT} export default { caches: ${CACHES} };` }],
  ['named exports', { 'x-cache.config.mjs': `${IMPORT} export const caches = await ${CACHES};` }],
  [
    '.js in a module package',
    {
      'package.json': '{"type":"module"}',
      'x-cache.config.js': `${IMPORT} export default { caches: ${CACHES} };`,
    },
  ],
  [
    'an async function',
    { 'x-cache.config.js': `${REQUIRE} module.exports = async () => ({ caches: ${CACHES} });` },
  ],
  [
    'compiled TypeScript',
    {
      'x-cache.config.js': `${REQUIRE} Object.defineProperty(exports, '__esModule', { value: true }); exports.default = { caches: ${CACHES} };`,
    },
  ],
  [
    'a file that logs, and leaves a timer',
    { 'x-cache.config.js': `${CONFIG} console.log('hello'); setInterval(() => {}, 1000);` },
  ],
])('loads a config in %s', async (_, files) => {
  const { code, stdout } = await run(files, 'list', '--json');
  expect(JSON.parse(stdout)).toEqual({ caches: [{ name: 'off', store: 'null', state: 'empty' }] });
  expect(code).toBe(0);
});

test('--config names another file', async () => {
  const outcome = await run(
    { 'my config #1/caches.js': CONFIG },
    '--config',
    'my config #1/caches.js',
    'list',
  );
  expect(outcome).toMatchObject({ code: 0, stdout: expect.stringMatching(/^off +null/m) });
});

test.each([
  [{}, ['list'], /no x-cache.config.js/],
  [{ 'x-cache.config.js': CONFIG }, ['list', '--config', 'gone.js'], /no config file at "gone.js"/],
  [{ 'x-cache.config.js': CONFIG, 'x-cache.config.cjs': CONFIG }, ['list'], /choose with --config/],
  [{ 'x-cache.config.js': '\nthrow new Error("no REDIS_URL")' }, ['list'], /no REDIS_URL[^]*config.js:2/],
  [{ 'x-cache.config.js': 'exports.cache = 1' }, ['list'], /unknown option "cache". It takes caches/],
  [{ 'x-cache.config.js': 'exports.caches = { a: new Map() }' }, ['list'], /"caches" option takes/],
  [{ 'x-cache.config.js': '' }, ['flush-all', '--yes'], /exports no "caches"/],
  [
    { 'x-cache.config.js': CONFIG },
    ['flush', 'off', 'constructor', '--yes'],
    /"constructor" is not among .*: off/,
  ],
  [{ 'x-cache.config.js': CONFIG }, ['flush-schema', 'main'], /exports no "databases"/],
  [{ 'x-cache.config.js': CONFIG }, ['params', 'list'], /must export "params"/],
  [{ 'x-cache.config.js': CONFIG }, ['invalidate', ''], /A tag is empty/],
  [{}, ['flush'], /missing required argument 'name'/],
  [{}, ['flsh'], /Did you mean flush/],
  [{}, ['params', 'purge', '--yes'], /either the names to purge, or --all/],
  [{}, [], /Usage: x-cache/],
])('exits with 2 and names the cause (%#)', async (files, args, message) => {
  expect(await run(files, ...args)).toEqual({ code: 2, stdout: '', stderr: expect.stringMatching(message) });
});

test('with --json, an error is JSON too', async () => {
  const { stdout } = await run({}, 'list', '--json');
  expect(JSON.parse(stdout)).toEqual({ error: expect.stringMatching(/no x-cache.config.js/) });
});

test('a config that never settles is no success', async () => {
  const outcome = await run({ 'x-cache.config.js': 'module.exports = () => new Promise(() => {})' }, 'list');
  expect(outcome).toMatchObject({ code: 1, stderr: expect.stringMatching(/never settles/) });
});

test('--help needs no config', async () => {
  expect(await run({}, '--help')).toEqual({
    code: 0,
    stdout: expect.stringMatching(/flush-schema <name>/),
    stderr: '',
  });
});

test('--version needs none either', async () => {
  const { version } = require('../package.json');
  expect(await run({}, '--version')).toEqual({ code: 0, stdout: `${version}\n`, stderr: '' });
});

test('parameters that fail to open fail only the commands that need them', async () => {
  const config = `${REQUIRE} const { fileStore } = require('@x/cache-core');
    module.exports = async () => ({
      caches: { main: createCache({ store: fileStore({ directory: 'cache' }), timeout: 20000 }) },
      params: Promise.reject(new Error('the database is down')),
    });`;
  const flushed = await run({ 'x-cache.config.js': config }, 'flush', 'main', '--yes');
  expect(flushed).toEqual({ code: 0, stdout: 'main: flushed\n', stderr: '' });
  const listed = await project.run(['params', 'list']);
  expect(listed).toEqual({ code: 1, stdout: '', stderr: 'x-cache: the database is down\n' });
});
