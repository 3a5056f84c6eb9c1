const { existsSync, readFileSync } = require('node:fs');
const { dirname, join } = require('node:path');
const { pages, root } = require('./pages');

const withoutCode = (text) => text.replace(/^ *```[^]*?^ *```/gm, '');

function anchorsOf(file) {
  const headings = withoutCode(readFileSync(file, 'utf8')).match(/^#+ .*/gm) ?? [];
  return headings.map((line) =>
    line
      .replace(/^#+ /, '')
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

function linksOf({ path, text }) {
  const targets = [...withoutCode(text).matchAll(/\]\((?!https?:)([^)\s]+)\)/g)].map(([, target]) => target);
  return targets.map((target) => {
    const [file, anchor] = target.split('#');
    return { from: path, target, anchor, file: join(root, file ? join(dirname(path), file) : path) };
  });
}

test('every link between the docs leads somewhere', () => {
  const isBroken = ({ file, anchor }) => !existsSync(file) || (anchor && !anchorsOf(file).includes(anchor));
  const broken = pages().flatMap(linksOf).filter(isBroken);
  expect(broken.map(({ from, target }) => `${from}: ${target}`)).toEqual([]);
});

test('the README links to every page of the docs', () => {
  const linked = linksOf(pages().find(({ path }) => path === './README.md')).map(({ file }) => file);
  const docs = pages().filter(({ path }) => path.startsWith('docs/'));
  expect(docs.map(({ path }) => path).filter((path) => !linked.includes(join(root, path)))).toEqual([]);
});
