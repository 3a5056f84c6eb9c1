const { createProject } = require('./support/project');

const CONFIG = `
  const { createCache, fileStore } = require('@x/cache-core');
  const { createParams } = require('@x/db-params');
  const { connect } = require(${JSON.stringify(require.resolve('../../../test/support/databases'))});
  const files = fileStore({ directory: 'cache' });
  const fail = () => Promise.reject(new Error('connection refused'));
  const stores = { files, down: { ...files, get: fail }, 'read-only': { ...files, delete: fail } };
  const cache = createCache({ store: stores[process.env.STORE ?? 'files'], timeout: '20s' });
  exports.params = createParams(connect({ dialect: 'sqlite', connection: { filename: 'app.db' } }), { cache });
`;

let project;
beforeEach(() => (project = createProject({ 'x-cache.config.js': CONFIG })));
afterEach(() => project.remove());

const params = (args, options) => project.run(['params', ...args], options);
const stored = async () => JSON.parse((await params(['list', '--json'])).stdout);
const seed = (values) => params(['import', '-'], { input: JSON.stringify(values) });

test('values keep their types from set to get and list', async () => {
  await params(['set', 'offset', '-5']);
  await params(['set', 'version', '1.10', '--text']);
  expect((await params(['get', 'version'])).stdout).toBe('1.10\n');
  expect((await params(['get', 'VERSION', '--json'])).stdout).toBe('"1.10"\n');
  expect((await params(['list'])).stdout).toBe('offset   -5\nversion  "1.10"\n');
});

describe('with defaults', () => {
  const defaults = "defaults: { perPage: 10, title: 'Blog', menu: [], logo: null }";
  beforeEach(() => project.write('x-cache.config.js', CONFIG.replace('{ cache }', `{ cache, ${defaults} }`)));

  test('set stores a value of another type, and warns', async () => {
    expect(await params(['set', 'PERPAGE', 'abc'])).toEqual({
      code: 0,
      stdout: 'PERPAGE = "abc"\n',
      stderr: 'x-cache: PERPAGE is now text, but its default is a number, which the app may rely on\n',
    });
    // It is the default that counts, not the value that is replaced.
    expect((await params(['set', 'perPage', '5'])).stderr).toBe('');
  });

  test('import warns of each, but not where the default is null or missing', async () => {
    const { code, stderr } = await seed({ perPage: 5, title: null, menu: {}, logo: 'a.png', other: 1 });
    expect(code).toBe(0);
    expect(stderr.match(/\w+ is now [^,]+/g)).toEqual(['title is now null', 'menu is now an object']);
  });
});

test('get fails for an unknown name', async () => {
  expect(await params(['get', 'nothing'])).toEqual({
    code: 1,
    stdout: '',
    stderr: expect.stringMatching(/nothing/),
  });
});

test('a large list comes whole through a pipe', async () => {
  const values = Object.fromEntries(
    Array.from({ length: 40 }, (_, index) => [`p${index}`, 'é'.repeat(9000)]),
  );
  await seed(values);
  expect(await stored()).toEqual(values);
});

test('import asks only when it would replace something', async () => {
  expect(await seed({ a: 1 })).toMatchObject({ code: 0, stdout: 'Imported 1 parameter\n' });
  expect(await seed({ A: 2, b: 2 })).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/replace 1 parameter/),
  });
  expect(await stored()).toEqual({ a: 1 });
});

test.each([
  ['{"a": 1,\r\n"b": tru}', /^x-cache: bad.json: line 2, column 6: /],
  ['[1]', /must hold one object/],
  ['\ufeff\r\n', /it is empty/],
  ['{"a": 1, "": 2}', /name/],
])('import of %j changes nothing', async (text, message) => {
  project.write('bad.json', text);
  expect(await params(['import', 'bad.json'])).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(message),
  });
  expect(await stored()).toEqual({});
});

test('purge asks, and deletes just what it is told to', async () => {
  await seed({ a: 1, b: 2, 'a,b': 3 });
  expect((await params(['purge', '--all'], { typed: 'no\n' })).code).toBe(1);
  expect((await params(['purge', 'a,b'], { typed: 'yes\n' })).stdout).toBe('Purged 1 parameter\n');
  expect((await params(['purge', '--all', '--yes'])).stdout).toBe('Purged 2 parameters\n');
});

test.each([
  ['memory', 0, /keeps its parameters in its own memory/, { a: 1 }],
  ['down', 1, /Nothing was changed/, {}],
  ['read-only', 1, /The table is changed, but the app may use the old values/, { a: 1 }],
])('set says what the app will see when its store is %s', async (STORE, code, message, values) => {
  const outcome = await params(['set', 'a', '1'], { env: { STORE } });
  expect(outcome).toMatchObject({ code, stderr: expect.stringMatching(message) });
  expect(await stored()).toEqual(values);
});
