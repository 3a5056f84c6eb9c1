const { spawn } = require('node:child_process');
const { once } = require('node:events');
const { readdirSync } = require('node:fs');
const { basename, join } = require('node:path');

const FOLDER = join(__dirname, '../../examples/recipes');

const recipeNames = () =>
  readdirSync(FOLDER)
    .filter((file) => file.endsWith('.js'))
    .map((file) => basename(file, '.js'));

/** Runs a recipe as a user would, on a free port. `stderr()` is what it has printed there so far. */
async function startRecipe(name, { env } = {}) {
  const child = spawn(process.execPath, [join(FOLDER, `${name}.js`)], {
    env: { ...process.env, PORT: '0', ...env },
  });
  const closed = once(child, 'close');
  const printed = { stdout: '', stderr: '' };
  child.stderr.on('data', (chunk) => (printed.stderr += chunk));
  const url = await new Promise((resolve, reject) => {
    child.stdout.on('data', (chunk) => {
      const address = /(http:\/\/127\.0\.0\.1:\d+)\D/.exec((printed.stdout += chunk));
      if (address) resolve(address[1]);
    });
    closed.then(() => reject(new Error(`The recipe ${name} ended:\n${printed.stderr}`)), reject);
  });
  return { url, stderr: () => printed.stderr, stop: () => (child.kill(), closed) };
}

module.exports = { recipeNames, startRecipe };
