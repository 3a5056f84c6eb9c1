const { execFileSync } = require('node:child_process');
const { join } = require('node:path');
const { buildSync } = require('esbuild');
const { folderOf } = require('./support');

// Its sessions are attached after the cache, where their own reads must be told from the handler's.
const APP = `
  import { createCache } from '@x/cache-core';
  import { pageCache } from '@x/page-cache';
  import express from 'express';
  import session from 'express-session';

  const sessions = session({ secret: 'test', resave: false, saveUninitialized: false });
  const cache = createCache().on('warning', () => {});
  const app = express().post('/:name', sessions, (req, res) => res.send((req.session.name = req.params.name)));
  app.use(pageCache({ cache, shared: true }), sessions);
  app.get('/name', (req, res) => res.send(req.session.name)).get('/plain', (req, res) => res.send('plain'));

  const server = app.listen(0, '127.0.0.1', async () => {
    const site = 'http://127.0.0.1:' + server.address().port;
    for (const name of ['ann', 'bob']) {
      const cookie = (await fetch(site + '/' + name, { method: 'POST' })).headers.get('set-cookie').split(';')[0];
      for (const path of ['/name', '/plain']) {
        const response = await fetch(site + path, { headers: { cookie } });
        console.log(await response.text(), /hit/.test(response.headers.get('cache-status')) ? 'hit' : 'miss');
      }
    }
    process.exit();
  });`;
const REQUIRE =
  "import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);";

test.each([
  ['cjs', 'app.cjs', ''],
  ['esm', 'app.mjs', REQUIRE],
])('a minified %s bundle behaves as its sources do', (format, name, banner) => {
  const outfile = join(folderOf({}), name);
  const stdin = { contents: APP, resolveDir: __dirname };
  buildSync({
    stdin,
    outfile,
    format,
    banner: { js: banner },
    bundle: true,
    minify: true,
    platform: 'node',
    logLevel: 'silent',
  });
  const printed = String(execFileSync(process.execPath, [outfile]));
  expect(printed.trim().split('\n')).toEqual(['ann miss', 'plain miss', 'bob miss', 'plain hit']);
});
