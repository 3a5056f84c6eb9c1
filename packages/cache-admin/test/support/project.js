const { execFile } = require('node:child_process');
const { mkdirSync, symlinkSync, writeFileSync } = require('node:fs');
const { dirname, join } = require('node:path');
const { scratchDirectory } = require('../../../../test/support/server-process');

const COMMAND = join(__dirname, '../../bin/x-cache.js');
const AS_TERMINAL = ['--import', 'data:text/javascript,process.stdin.isTTY=true'];

/** An app's folder with these files, in which the command runs as a real process. */
function createProject(files) {
  const { path, remove } = scratchDirectory();
  symlinkSync(join(__dirname, '../../../../node_modules'), join(path, 'node_modules'), 'junction');
  function write(name, content) {
    mkdirSync(dirname(join(path, name)), { recursive: true });
    writeFileSync(join(path, name), content);
  }
  for (const [name, content] of Object.entries(files)) write(name, content);

  /** `typed` is what an operator answers at a terminal; `input` comes through a pipe. */
  function run(args, { typed, input, env } = {}) {
    const argv = [...(typed === undefined ? [] : AS_TERMINAL), COMMAND, ...args];
    const options = { cwd: path, env: { ...process.env, ...env }, maxBuffer: 2 ** 26 };
    return new Promise((resolve) => {
      const child = execFile(process.execPath, argv, options, (error, stdout, stderr) =>
        resolve({ code: error ? error.code : 0, stdout, stderr }),
      );
      child.stdin.end(typed ?? input);
    });
  }
  return { path, write, run, remove };
}

module.exports = { createProject };
