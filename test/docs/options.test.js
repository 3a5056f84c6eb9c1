const { readdirSync, readFileSync } = require('node:fs');
const { join } = require('node:path');
const { pages, root } = require('./pages');

/** Each option's name, once for every interface of the API report that declares it. */
const declared = readdirSync(join(root, 'api')).flatMap((file) => {
  const report = readFileSync(join(root, 'api', file), 'utf8');
  const interfaces = report.match(/^interface \w+Options\b[^]*?^}/gm) ?? [];
  return [...interfaces.join('\n').matchAll(/^ {4}(?:readonly )?(\w+)\??[:(]/gm)].map(([, name]) => name);
});

/** The options that a page describes: those in the first column of its tables of options. */
function describedOn({ path, text }) {
  const rows = (text.match(/^\| option +\|.*\n(?:\|.*\n)+/gm) ?? []).join('').match(/^\|[^|]*/gm) ?? [];
  return rows.flatMap((cell) => [...cell.matchAll(/(?<!of )`(\w+)`/g)].map(([, name]) => ({ name, path })));
}

const described = pages().flatMap(describedOn);
const rowsOf = (option) => described.filter(({ name }) => name === option);

test('every option has a row in the docs', () => {
  expect(declared).toEqual(expect.arrayContaining(['keyPrefix', 'varyBy', 'statuses']));
  expect([...new Set(declared)].filter((name) => rowsOf(name).length === 0)).toEqual([]);
});

test('a name has several rows only if it stands for several options', () => {
  const isRepeated = (name) => rowsOf(name).length > declared.filter((each) => each === name).length;
  const repeated = [...new Set(declared)].filter(isRepeated);
  expect(repeated.map((name) => `${name}: ${rowsOf(name).map(({ path }) => path)}`)).toEqual([]);
});
