const { execFile } = require('node:child_process');
const { join } = require('node:path');

const FLAGS = '--ignoreConfig --strict --noEmit --skipLibCheck --target es2023 --module node20 --types node';

// Each is a program of its own, since a declaration holds for the whole of one.
test.each([
  ['once an app declares its factors and holes, no other name compiles', 'declared.mts'],
  ['until then, any string does', 'undeclared.mts'],
])(
  '%s',
  async (_, file) => {
    const args = [require.resolve('typescript/bin/tsc'), ...FLAGS.split(' '), join(__dirname, file)];
    const errors = await new Promise((resolve) =>
      execFile(process.execPath, args, (error, stdout) => resolve(stdout || error)),
    );
    expect(errors).toBe(null);
  },
  180_000,
);
