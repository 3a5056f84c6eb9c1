const { execFile } = require('node:child_process');
const { once } = require('node:events');
const { cpSync, mkdirSync, writeFileSync } = require('node:fs');
const { createServer } = require('node:http');
const { basename, delimiter, join } = require('node:path');
const { root } = require('../../scripts/entry-points');
const { HOST, scratchDirectory } = require('../support/server-process');

const NOT_IN_A_CLONE = /^(node_modules|dist|coverage|\.git|\.scratch)$|\.tgz$/;
// What `npm test`, or a git hook, sets to point at the checkout.
const OF_THE_CHECKOUT = /^(npm_(package|lifecycle)_|npm_config_local_prefix$|INIT_CWD$|NODE_PATH$|GIT_)/;

function environment(scopeRegistry) {
  const inherited = Object.entries(process.env).filter(([name]) => !OF_THE_CHECKOUT.test(name));
  const path = process.env.PATH.split(delimiter).filter((directory) => !directory.startsWith(root));
  return {
    ...Object.fromEntries(inherited),
    PATH: path.join(delimiter),
    'npm_config_@x:registry': scopeRegistry,
    npm_config_audit: 'false',
    npm_config_fund: 'false',
    npm_config_prefer_offline: 'true',
    npm_config_update_notifier: 'false',
  };
}

/**
 * A scratch folder outside the checkout, with a copy of the working tree in `source`. The `@x` scope is
 * not ours, so npm is sent to a local server for it, which has nothing: an install that needs it fails.
 */
async function openWorkbench() {
  const { path, remove } = scratchDirectory();
  const scope = createServer((req, res) => res.writeHead(404).end());
  await once(scope.listen(0, HOST), 'listening');
  const env = environment(`http://${HOST}:${scope.address().port}/`);
  const source = join(path, 'source');
  cpSync(root, source, {
    recursive: true,
    filter: (from) => from === root || !NOT_IN_A_CLONE.test(basename(from)),
  });

  /** Resolves with the output, and rejects with all of it. */
  const run = (cwd, program, ...args) =>
    new Promise((resolve, reject) => {
      execFile(program, args, { cwd, env, maxBuffer: 2 ** 26 }, (error, stdout) =>
        error ? reject(new Error(`${error.message}\n${stdout}`)) : resolve(stdout),
      );
    });

  function emptyProject(name) {
    const directory = join(path, name);
    mkdirSync(directory);
    writeFileSync(join(directory, 'package.json'), JSON.stringify({ name, private: true }));
    return directory;
  }

  function close() {
    scope.close();
    remove();
  }

  return { source, run, emptyProject, close };
}

module.exports = { openWorkbench };
