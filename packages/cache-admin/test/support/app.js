// The running app of the command's tests.
const { pageCache } = require('@x/page-cache');
const express = require('express');
const open = require('./app-config');

async function main() {
  const { caches, databases, params } = await open();
  const settings = await params();
  let renders = 0;
  const app = express();
  app.use(pageCache({ cache: caches.pages, duration: '1h', tags: (req) => `page:${req.path.slice(1)}` }));
  app.get('/title', async (req, res) => res.send(await settings.get('title')));
  app.get('/report', async (req, res) => res.json(await databases.main('report').pluck('n').cache()));
  app.get('/:name', (req, res) => res.send(`render ${++renders}`));
  const server = app.listen(0, '127.0.0.1', () => console.log(`http://127.0.0.1:${server.address().port}`));
}

main();
