const { execFile } = require('node:child_process');
const { mkdirSync, mkdtempSync, rmSync, writeFileSync } = require('node:fs');
const { basename, join } = require('node:path');
const { pages, root, samplesOf } = require('./pages');

const compilerOptions = {
  strict: true,
  noEmit: true,
  skipLibCheck: true,
  target: 'es2023',
  module: 'preserve',
  moduleDetection: 'force',
  types: ['node'],
};

/** Type-checks each sample as a module of its own, and answers the errors with their places. */
async function typeErrorsIn(samples) {
  // Below the root, so that imports resolve as they do in an app.
  const scratch = join(root, '.scratch');
  mkdirSync(scratch, { recursive: true });
  const directory = mkdtempSync(join(scratch, 'samples-'));
  try {
    samples.forEach(({ given, code }, index) =>
      writeFileSync(join(directory, `${index}.ts`), `${code}\n${given}`),
    );
    const project = { compilerOptions, include: ['*.ts', join(__dirname, '*.d.ts')] };
    writeFileSync(join(directory, 'tsconfig.json'), JSON.stringify(project));
    const args = [require.resolve('typescript/bin/tsc'), '-p', directory];
    const output = await new Promise((resolve) =>
      execFile(process.execPath, args, (error, stdout) => resolve(stdout || (error?.message ?? ''))),
    );
    return output.replace(/^\S+?\.ts(?=\()/gm, (file) => samples[basename(file, '.ts')]?.place ?? file);
  } finally {
    rmSync(directory, { recursive: true });
  }
}

test('every code sample in the docs type-checks, and a wrong one would not', async () => {
  const wrong = { place: 'the wrong sample', given: '', code: "await cache.set('key', 1, { ttl: 60 });" };
  const samples = pages().flatMap(samplesOf);
  // A sample that declares the app's names would take every other name from the samples beside it.
  const declaring = samples.filter(({ code }) => code.includes("declare module '@x/"));
  let errors = await typeErrorsIn([...samples.filter((sample) => !declaring.includes(sample)), wrong]);
  for (const sample of declaring) errors += await typeErrorsIn([sample]);
  expect(errors).toMatch(/^the wrong sample\(1,/m);
  expect(errors.replace(/^the wrong sample.*\n(?: .*\n)*/m, '')).toBe('');
}, 180_000);
