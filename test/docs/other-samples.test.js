// The samples that the compiler can't check: commands, SQL and templates.
const { writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { createCache } = require('@x/cache-core');
const { createParams } = require('@x/db-params');
const { fragmentCache } = require('@x/fragment');
const { ejsEngine } = require('@x/fragment/ejs');
const express = require('express');
const request = require('supertest');
const { createProgram } = require('../../packages/cache-admin/dist/cli/program');
const { connect, startDatabase } = require('../support/databases');
const { describeWith } = require('../support/programs');
const { scratchDirectory } = require('../support/server-process');
const { blocksOf, pages } = require('./pages');

const pageAt = (wanted) => pages().find(({ path }) => path === wanted);

describe('the commands', () => {
  const shell = pages().flatMap((page) => blocksOf(page, 'sh'));
  const lines = shell.join('').match(/\bnpx [^#\n]*x-cache [^#\n|>]*/g);

  /** Parses the arguments, and stops before the command does anything. */
  async function isUnderstood(line) {
    const words = line.split('x-cache ')[1].match(/'[^']*'|"[^"]*"|\S+/g);
    const parsed = new Error('parsed');
    const program = createProgram().hook('preAction', () => Promise.reject(parsed));
    const args = words.map((word) => word.replace(/^['"]|['"]$/g, ''));
    return (await program.parseAsync(args, { from: 'user' }).catch((error) => error)) === parsed;
  }

  test('never let npx fetch a package', () => {
    expect(lines.filter((line) => !line.startsWith('npx --no '))).toEqual([]);
  });

  test('are ones that x-cache takes', async () => {
    for (const line of lines) expect([line, await isUnderstood(line)]).toEqual([line, true]);
    expect(await isUnderstood('npx --no x-cache flush main --force')).toBe(false);
  });
});

for (const [dialect, heading] of [
  ['postgres', 'PostgreSQL'],
  ['mariadb', 'MySQL'],
  ['sqlite', 'SQLite'],
]) {
  describeWith(dialect, `the migration for parameters on ${heading}`, () => {
    let server, knex;
    beforeAll(async () => {
      server = await startDatabase(dialect);
      knex = connect(await server.create());
    }, 120_000);
    afterAll(async () => {
      await knex?.destroy();
      await server?.stop();
    });

    test('makes a table that keeps names apart', async () => {
      const [sql] = blocksOf(pageAt('docs/db-params.md'), 'sql');
      await knex.raw(`-- ${sql.split('-- ').find((part) => part.startsWith(heading))}`);
      const params = await createParams(knex, { autoCreateTable: false });
      await params.import({ resume: 1, résumé: '🐢' });
      expect(await params.load()).toEqual({ resume: 1, résumé: '🐢' });
    });
  });
}

test("the fragment package's template is cached, apart from its hole", async () => {
  const { path, remove } = scratchDirectory();
  const cache = createCache();
  let [posts, times] = [0, 0];
  try {
    writeFileSync(join(path, 'latest.ejs'), blocksOf(pageAt('packages/fragment/README.md'), 'ejs')[0]);
    const app = express()
      .engine('ejs', ejsEngine(require('ejs')))
      .set('views', path)
      .use(fragmentCache({ cache, dynamic: { time: () => ++times } }))
      .get('/', (req, res) => res.render('latest.ejs', { posts: [{ title: `Post ${++posts}` }] }));
    await request(app).get('/');
    expect((await request(app).get('/')).text).toMatch(/<h2>Post 1<\/h2>\s*<p>It is 2\./);
  } finally {
    remove();
    await cache.close();
  }
});
