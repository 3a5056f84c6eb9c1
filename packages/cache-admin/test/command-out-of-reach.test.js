const { createProject } = require('./support/project');

const CONFIG = `
  const { createCache, fileStore } = require('@x/cache-core');
  const fail = () => Promise.reject(new Error('connection refused'));
  module.exports = {
    caches: {
      local: createCache(),
      files: createCache({ store: fileStore({ directory: 'cache' }), timeout: '20s' }),
      broken: createCache({ store: { name: 'remote', get: fail, set: fail, swap: fail, delete: fail } }),
    },
  };
`;

let project;
beforeAll(() => (project = createProject({ 'x-cache.config.js': CONFIG })));
afterAll(() => project.remove());

test.each(['flush local', 'invalidate posts --cache local', 'purge / --cache local'])(
  "%s says that it can't reach the app's memory",
  async (line) => {
    const stderr = expect.stringMatching(/^x-cache: local: its store lives in the app's own memory/);
    expect(await project.run(line.split(' '))).toEqual({ code: 1, stdout: '', stderr });
  },
);

test('flush-all does what it can, and fails for the rest', async () => {
  const { code, stdout } = await project.run(['flush-all', '--yes', '--json']);
  expect(JSON.parse(stdout).results).toEqual([
    { name: 'local', ok: false, error: expect.stringMatching(/own memory/) },
    { name: 'files', ok: true },
    { name: 'broken', ok: false, error: "the remote store can't be reached: connection refused" },
  ]);
  expect(code).toBe(1);
});

test('list tells the three apart, and fails because one is down', async () => {
  const { code, stdout } = await project.run(['list', '--json']);
  expect(JSON.parse(stdout).caches.map(({ state }) => state)).toEqual(['unreachable', 'up', 'down']);
  expect(code).toBe(1);
});

test('purge refuses what is no URL before it changes anything', async () => {
  expect(await project.run(['purge', 'posts'])).toMatchObject({ code: 2, stdout: '' });
});
