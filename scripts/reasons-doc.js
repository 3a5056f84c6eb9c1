// Writes the tables of docs/why-not-cached.md from the table of reasons: npm run reasons
const { readFileSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const prettier = require('prettier');
const { REASONS } = require('@x/cache-core/internal');

const FILE = join(__dirname, '../docs/why-not-cached.md');
const TABLE = /(<!-- reasons: ([\w-]+) -->\n\n)(?:\|.*\n)*/g;

function tableOf(group) {
  const rows = Object.entries(REASONS)
    .filter(([, facts]) => facts.group === group)
    .map(([reason, { cause, fix = '' }]) => `| \`${reason}\` | ${cause} | ${fix} |\n`);
  return `| reason | cause | what to do |\n| --- | --- | --- |\n${rows.join('')}`;
}

async function main() {
  const before = readFileSync(FILE, 'utf8');
  const text = before.replace(TABLE, (_, heading, group) => heading + tableOf(group));
  const after = await prettier.format(text, { ...(await prettier.resolveConfig(FILE)), filepath: FILE });
  if (!process.argv.includes('--check')) return writeFileSync(FILE, after);
  if (after !== before) throw new Error('docs/why-not-cached.md is out of date: run `npm run reasons`');
}

main().catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
