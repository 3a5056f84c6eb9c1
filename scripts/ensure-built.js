// Installs and builds whatever is out of date, so that `npm start` and `npm test` work in a fresh clone.
// With `--orms` it also installs the ORMs that the trackers are tested under.
// With `--blog` it installs only what the blog's package.json names, which is enough to build every package.
const { spawnSync } = require('node:child_process');
const { existsSync, readFileSync, statSync } = require('node:fs');
const { join, posix } = require('node:path');

const root = join(__dirname, '..');
const orms = join(root, 'test/orms');
const BLOG = 'examples/blog';

function run(command, args, options = {}) {
  const { status, error } = spawnSync(command, args, { cwd: root, stdio: 'inherit', ...options });
  if (error) throw error;
  if (status !== 0) process.exit(status ?? 1);
}

function packagesIn(lockFile) {
  return existsSync(lockFile) ? JSON.parse(readFileSync(lockFile, 'utf8')).packages : {};
}

/** The lock file's path for what `require(name)` finds from the package at `from`. */
function locate(locked, from, name) {
  const path = posix.join(from, 'node_modules', name);
  return path in locked || from === '.' ? path : locate(locked, posix.dirname(from), name);
}

/** The paths of all that a workspace depends on, directly or not. Peers are left out. */
function neededBy(locked, workspace) {
  const paths = new Set([workspace]);
  for (const path of paths) {
    const { link, resolved, dependencies, devDependencies } = locked[path];
    if (link) paths.add(resolved);
    for (const name in { ...dependencies, ...devDependencies }) paths.add(locate(locked, path, name));
  }
  return [...paths];
}

function isInstalled(directory, workspace) {
  const locked = packagesIn(join(directory, 'package-lock.json'));
  const installed = packagesIn(join(directory, 'node_modules/.package-lock.json'));
  return (workspace ? neededBy(locked, workspace) : Object.keys(locked)).every(
    (path) =>
      !path.includes('node_modules/') ||
      locked[path].optional ||
      (path in installed && installed[path].version === locked[path].version),
  );
}

function install(directory, workspace) {
  if (isInstalled(directory, workspace)) return;
  // npm would otherwise add every optional peer that the tests use: each driver and template engine.
  const only = workspace ? ['--workspace', workspace, '--legacy-peer-deps'] : [];
  run('npm', ['ci', '--prefix', '.', ...only, '--include=dev', '--ignore-scripts', '--no-audit'], {
    cwd: directory,
    shell: process.platform === 'win32',
  });
}

function generatePrismaClient() {
  const changedAt = (path) => statSync(join(orms, path), { throwIfNoEntry: false })?.mtimeMs ?? 0;
  if (changedAt('node_modules/.prisma/client/schema.prisma') >= changedAt('schema.prisma')) return;
  run(process.execPath, ['node_modules/prisma/build/index.js', 'generate', '--no-hints'], {
    cwd: orms,
    env: { ...process.env, CHECKPOINT_DISABLE: '1' },
  });
}

install(root, process.argv.includes('--blog') ? BLOG : undefined);
if (process.argv.includes('--orms')) {
  install(orms);
  generatePrismaClient();
}
// `tsc -b` itself skips the projects that are up to date.
run(process.execPath, [join(root, 'node_modules/typescript/bin/tsc'), '-b']);
