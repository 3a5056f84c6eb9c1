// Fragments and holes in Eta: a cached list of cached rows, with the time of each request in a hole.
// The template is views/list.eta. `curl -X POST` on /posts/1/like invalidates that row and the list around it.
const { join } = require('node:path');
const { createCache } = require('@x/cache-core');
const { fragmentCache } = require('@x/fragment');
const { etaEngine } = require('@x/fragment/eta');
const { Eta } = require('eta');
const express = require('express');

const posts = [
  { id: 1, tag: 'post:1', title: 'Never stale', likes: 0 },
  { id: 2, tag: 'post:2', title: 'Never leaked', likes: 0 },
];

const cache = createCache();
const views = join(__dirname, 'views');
const app = express();

app.engine('eta', etaEngine(new Eta({ views })));
app.set('views', views).set('view engine', 'eta');
app.use(fragmentCache({ cache, dynamic: { now: () => new Date().toISOString() } }));

app.get('/', (req, res) => res.render('list', { posts, renderedAt: new Date().toISOString() }));

app.post('/posts/:id/like', async (req, res) => {
  const post = posts.find(({ id }) => String(id) === req.params.id);
  if (!post) return res.sendStatus(404);
  post.likes++;
  await cache.invalidate(post.tag);
  res.redirect(303, '/');
});

const server = app.listen(process.env.PORT ?? 3000, '127.0.0.1', (error) => {
  if (error) throw error;
  console.log(`http://127.0.0.1:${server.address().port}`);
});
