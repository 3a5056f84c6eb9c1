const { execFile } = require('node:child_process');
const { mkdirSync, mkdtempSync, rmSync, writeFileSync } = require('node:fs');
const { basename, join } = require('node:path');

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
async function typeErrorsIn(samples, { home, include }) {
  // Below a package, so that imports resolve as they do in an app.
  const scratch = join(home, '.scratch');
  mkdirSync(scratch, { recursive: true });
  const directory = mkdtempSync(join(scratch, 'samples-'));
  try {
    samples.forEach(({ given, code }, index) =>
      writeFileSync(join(directory, `${index}.ts`), `${code}\n${given}`),
    );
    const project = { compilerOptions, include: ['*.ts', include] };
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

module.exports = { typeErrorsIn };
