const { execFile } = require('node:child_process');

test('TypeScript keeps knex’s result types, and the types of the defaults', async () => {
  const flags =
    '--ignoreConfig --strict --noEmit --skipLibCheck --target es2023 --module node20 --types node'.split(' ');
  const args = [require.resolve('typescript/bin/tsc'), ...flags, `${__dirname}/types.mts`];
  const errors = await new Promise((resolve) =>
    execFile(process.execPath, args, (error, stdout) => resolve(stdout || error)),
  );
  expect(errors).toBe(null);
}, 180_000);
