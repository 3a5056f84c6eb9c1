// Release 0.1, built from this repository's history, for tests of a fleet that is half upgraded.
const { execFileSync, fork } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const { join } = require('node:path');

const COMMIT = '3115eb5';
const ROOT = join(__dirname, '../..');
// There, 0.1 finds the same third-party packages, and jest doesn't take its packages for ours.
const BUILT = join(ROOT, 'node_modules/.cache', `x-cache-${COMMIT}`);

function git(...args) {
  try {
    return execFileSync('git', args, { cwd: ROOT, maxBuffer: Infinity, stdio: 'pipe' });
  } catch (cause) {
    throw new Error(`This test builds commit ${COMMIT}, so it needs a clone with its full history`, {
      cause,
    });
  }
}

function buildInto(directory) {
  const input = git('archive', COMMIT, 'tsconfig.base.json', 'packages', ':(exclude)packages/*/test/*');
  execFileSync('tar', ['-x', '-C', directory], { input });
  const names = fs.readdirSync(join(directory, 'packages'));
  fs.mkdirSync(join(directory, 'node_modules/@x'), { recursive: true });
  for (const name of names)
    fs.symlinkSync(`../../packages/${name}`, join(directory, 'node_modules/@x', name));
  const tsc = [
    require.resolve('typescript/bin/tsc'),
    '-b',
    '--noCheck',
    ...names.map((name) => `packages/${name}`),
  ];
  execFileSync(process.execPath, tsc, { cwd: directory });
}

/** A directory from which `@x/…` resolves to 0.1. It is built once, and kept for later runs. */
function release01() {
  if (fs.existsSync(BUILT)) return BUILT;
  fs.mkdirSync(join(BUILT, '..'), { recursive: true });
  const directory = fs.mkdtempSync(`${BUILT}-`);
  try {
    buildInto(directory);
    fs.renameSync(directory, BUILT);
  } catch (error) {
    // Another test may have finished the same build first.
    if (!fs.existsSync(BUILT)) throw error;
  } finally {
    fs.rmSync(directory, { recursive: true, force: true });
  }
  return BUILT;
}

/**
 * Starts a process in which `program(require, argument)` runs, with the `require` of 0.1. The program is sent
 * as text, so it can use nothing around it. It returns an object of functions, which `call(name, ...args)` calls.
 */
async function startRelease01(program, argument) {
  const args = [release01(), String(program), JSON.stringify(argument ?? null)];
  const child = fork(__filename, args, { serialization: 'advanced' });
  const exited = once(child, 'exit');
  const crashed = exited.then(([code]) => Promise.reject(new Error(`The 0.1 process exited with ${code}`)));
  crashed.catch(() => {});
  const calls = [];
  const answer = () =>
    Promise.race([new Promise((resolve, reject) => calls.push({ resolve, reject })), crashed]);
  child.on('message', ({ id, error, result }) =>
    error ? calls[id].reject(error) : calls[id].resolve(result),
  );
  await answer();
  return {
    call: (name, ...args) => (child.send({ id: calls.length, name, args }), answer()),
    stop: () => (child.disconnect(), exited),
  };
}

async function serveParent([directory, program, argument]) {
  const oldRequire = require('node:module').createRequire(join(directory, 'program.js'));
  const functions = await require('node:vm').runInThisContext(`(${program})`)(
    oldRequire,
    JSON.parse(argument),
  );
  process.on('disconnect', () => process.exit());
  process.on('message', async ({ id, name, args }) => {
    try {
      process.send({ id, result: await functions[name](...args) });
    } catch (error) {
      process.send({ id, error });
    }
  });
  process.send({ id: 0 });
}

if (require.main === module) void serveParent(process.argv.slice(2));

/** `describe`, for a suite that needs 0.1. A shallow clone or an archive lacks its commit, and skips the suite. */
function describeWith01(title, body) {
  try {
    if (!fs.existsSync(BUILT)) git('cat-file', '-e', COMMIT);
  } catch (error) {
    process.stderr.write(`Skipped "${title}": ${error.message}\n`);
    return describe.skip(title, body);
  }
  return describe(title, body);
}

module.exports = { describeWith01, release01, startRelease01 };
