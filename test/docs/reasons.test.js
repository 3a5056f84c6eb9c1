const { spawnSync } = require('node:child_process');
const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const { REASONS } = require('@x/cache-core/internal');

const root = join(__dirname, '../..');

test('the manual lists every reason, in the words of the table', () => {
  const check = spawnSync(process.execPath, [join(root, 'scripts/reasons-doc.js'), '--check'], {
    encoding: 'utf8',
  });
  expect(check).toMatchObject({ status: 0, stderr: '' });
  const page = readFileSync(join(root, 'docs/why-not-cached.md'), 'utf8');
  expect(Object.keys(REASONS).filter((reason) => !page.includes(`\n| \`${reason}\` `))).toEqual([]);
});
