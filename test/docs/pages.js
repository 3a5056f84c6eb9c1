const { existsSync, readdirSync, readFileSync } = require('node:fs');
const { join } = require('node:path');

const root = join(__dirname, '../..');
const below = (directory) => readdirSync(join(root, directory)).map((name) => `${directory}/${name}`);

/** Every Markdown page that users read, as `{ path, text }` with the path from the root. */
function pages() {
  const readmes = ['.', ...below('packages'), ...below('examples'), 'examples', 'bench'].map(
    (at) => `${at}/README.md`,
  );
  return [...readmes, 'CHANGELOG.md', 'CONTRIBUTING.md', ...below('docs')]
    .filter((path) => path.endsWith('.md') && existsSync(join(root, path)))
    .map((path) => ({ path, text: readFileSync(join(root, path), 'utf8') }));
}

const SAMPLE = /(?:<!--\s*given:((?:(?!-->)[^])*)-->\s*)?^ *```(ts|js)\n([^]*?)^ *```/gm;

/** The code samples of a page. `given` holds the declarations in a comment just before one. */
function samplesOf({ path, text }) {
  return [...text.matchAll(SAMPLE)].map((match) => ({
    place: `${path}:${text.slice(0, match.index).split('\n').length}`,
    given: match[1] ?? '',
    code: match[3],
  }));
}

/** The text of each block of a page that is in this language. */
const blocksOf = ({ text }, language) =>
  [...text.matchAll(new RegExp(`^ *\`\`\`${language}\\n([^]*?)^ *\`\`\``, 'gm'))].map(([, code]) => code);

module.exports = { blocksOf, pages, root, samplesOf };
