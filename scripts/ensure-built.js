// Installs and builds whatever is out of date, so that `npm start` and `npm test` work in a fresh clone.
// With `--orms` it also installs the ORMs that the trackers are tested under.
const { spawnSync } = require('node:child_process');
const { existsSync, readFileSync, statSync } = require('node:fs');
const { join } = require('node:path');

const root = join(__dirname, '..');
const orms = join(root, 'test/orms');

function run(command, args, options = {}) {
  const { status, error } = spawnSync(command, args, { cwd: root, stdio: 'inherit', ...options });
  if (error) throw error;
  if (status !== 0) process.exit(status ?? 1);
}

function packagesIn(lockFile) {
  return existsSync(lockFile) ? JSON.parse(readFileSync(lockFile, 'utf8')).packages : {};
}

function isInstalled(directory) {
  const installed = packagesIn(join(directory, 'node_modules/.package-lock.json'));
  return Object.entries(packagesIn(join(directory, 'package-lock.json'))).every(
    ([path, wanted]) =>
      !path.includes('node_modules/') ||
      wanted.optional ||
      (path in installed && installed[path].version === wanted.version),
  );
}

function install(directory) {
  if (isInstalled(directory)) return;
  run('npm', ['ci', '--prefix', '.', '--include=dev', '--ignore-scripts', '--no-audit'], {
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

install(root);
if (process.argv.includes('--orms')) {
  install(orms);
  generatePrismaClient();
}
// `tsc -b` itself skips the projects that are up to date.
run(process.execPath, [join(root, 'node_modules/typescript/bin/tsc'), '-b']);
