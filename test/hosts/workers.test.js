const { execFile } = require('node:child_process');
const { promisify } = require('node:util');

async function warningsOf(args, env) {
  const program = [require.resolve('./workers-app'), ...args];
  const { stdout, stderr } = await promisify(execFile)(process.execPath, program, {
    env: { ...process.env, ...env },
  });
  expect(stderr).toBe('');
  return stdout.split('\n').filter(Boolean);
}

const pm2 = (instances, index) => ({ pm_id: '7', instances, NODE_APP_INSTANCE: index });

test.each([
  ['each of two workers of node:cluster', ['memory', 2], {}, ['cluster', 'cluster']],
  ['one of several processes of PM2', ['memory', 0], pm2('4', '0'), ['cluster']],
  ['a process that PM2 has added', ['memory', 0], pm2('1', '1'), ['cluster']],
  ["PM2's only worker", ['memory', 1], pm2('1', '0'), []],
  ['a process on its own', ['memory', 0], {}, []],
  ['a worker with a shared store', ['shared', 1], {}, []],
])('the warnings of %s', async (_, args, env, expected) => {
  expect(await warningsOf(args, env)).toEqual(expected);
});
