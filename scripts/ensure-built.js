// Installs and builds whatever is out of date, so that `npm start` and `npm test` work in a fresh clone.
const { spawnSync } = require('node:child_process');
const { existsSync, readFileSync } = require('node:fs');
const { join } = require('node:path');

const root = join(__dirname, '..');

function run(command, args, options = {}) {
  const { status, error } = spawnSync(command, args, { cwd: root, stdio: 'inherit', ...options });
  if (error) throw error;
  if (status !== 0) process.exit(status ?? 1);
}

function packagesIn(lockFile) {
  const path = join(root, lockFile);
  return existsSync(path) ? JSON.parse(readFileSync(path, 'utf8')).packages : {};
}

function isInstalled() {
  const installed = packagesIn('node_modules/.package-lock.json');
  return Object.entries(packagesIn('package-lock.json')).every(
    ([path, wanted]) =>
      !path.includes('node_modules/') ||
      wanted.optional ||
      (path in installed && installed[path].version === wanted.version),
  );
}

if (!isInstalled()) {
  run('npm', ['ci', '--include=dev', '--ignore-scripts', '--no-audit'], {
    shell: process.platform === 'win32',
  });
}
// `tsc -b` itself skips the projects that are up to date.
run(process.execPath, [join(root, 'node_modules/typescript/bin/tsc'), '-b']);
