const { execFileSync, spawn } = require('node:child_process');
const { once } = require('node:events');
const { chownSync, mkdtempSync, rmSync } = require('node:fs');
const net = require('node:net');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { findProgram } = require('./programs');

const HOST = '127.0.0.1';

async function freePort() {
  const server = net.createServer().listen(0, HOST);
  await once(server, 'listening');
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** Database servers refuse to run as root. */
function unprivileged() {
  if (process.getuid?.() !== 0) return {};
  const idOf = (flag) => Number(execFileSync('id', [flag, 'nobody']));
  return { uid: idOf('-u'), gid: idOf('-g') };
}

function scratchDirectory(owner = {}) {
  const path = mkdtempSync(join(tmpdir(), 'x-cache-test-'));
  if (owner.uid !== undefined) chownSync(path, owner.uid, owner.gid);
  return { path, remove: () => rmSync(path, { recursive: true, force: true, maxRetries: 5 }) };
}

/** Starts a program, and resolves once its output matches `ready`. */
function launch(program, args, { ready, stopSignal = 'SIGKILL', ...options }) {
  const child = spawn(findProgram(program) ?? program, args, {
    stdio: ['ignore', 'pipe', 'pipe'],
    ...options,
  });
  const exited = new Promise((resolve) => child.once('exit', resolve));
  const stop = async () => {
    child.kill(stopSignal);
    child.kill('SIGCONT');
    await exited;
  };
  return new Promise((resolve, reject) => {
    let output = '';
    const watch = (chunk) => {
      output = (output + chunk).slice(-10_000);
      if (ready.test(output)) resolve({ child, stop, output: () => output });
    };
    child.stdout.on('data', watch);
    child.stderr.on('data', watch);
    child.once('error', reject);
    child.once('close', () => reject(new Error(`${program} ended before it was ready:\n${output}`)));
  });
}

/** Calls `start(port)`, again with another port if someone took that one first. */
async function onFreePort(start, attempts = 3) {
  try {
    return await start(await freePort());
  } catch (error) {
    if (attempts === 1 || !/already in use/i.test(error.message)) throw error;
    return onFreePort(start, attempts - 1);
  }
}

module.exports = { HOST, freePort, launch, onFreePort, scratchDirectory, unprivileged };
