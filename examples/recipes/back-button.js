// Back and Forward show the browser's own copy of a page without asking the server, even under `no-cache`. No
// invalidation reaches that copy, so it can show old data, or a user who has logged out. This script reloads
// such a page, which costs a 304 if nothing has changed. A reload also empties forms: for a way to keep what
// was typed, see ../blog/public/history.js.
const { createCache } = require('@x/cache-core');
const { pageCache } = require('@x/page-cache');
const express = require('express');

// `persisted` is a live page from the back/forward cache, and `back_forward` is one from the HTTP cache.
// `replaceState` makes the reload a GET, also where the page was the answer to a form.
const RELOAD_ON_RETURN = `<script>
addEventListener('pageshow', ({ persisted }) => {
  if (!persisted && performance.getEntriesByType('navigation')[0]?.type !== 'back_forward') return;
  document.documentElement.style.visibility = 'hidden';
  history.replaceState(history.state, '', location.href);
  location.reload();
});
</script>`;

const cache = createCache();
const app = express();
let likes = 0;

app.get(['/', '/thanks'], pageCache({ cache, tags: 'likes' }), (req, res) => {
  res.send(`<!doctype html>${RELOAD_ON_RETURN}
<h1>Likes: ${likes}</h1>
<form method="post" action="/likes"><button>Like</button></form>`);
});

app.post('/likes', async (req, res) => {
  likes += 1;
  await cache.invalidate('likes');
  res.redirect(303, '/thanks');
});

const server = app.listen(process.env.PORT ?? 3000, '127.0.0.1', (error) => {
  if (error) throw error;
  console.log(`http://127.0.0.1:${server.address().port}`);
});
