// A form on a page that everyone shares. The CSRF token is a hole, so each visitor gets their own, and a
// new visitor's session starts even on a hit.
const { randomBytes, timingSafeEqual } = require('node:crypto');
const { createCache } = require('@x/cache-core');
const { dynamic, fragmentCache } = require('@x/fragment');
const { pageCache } = require('@x/page-cache');
const express = require('express');
const session = require('express-session');

const randomToken = () => randomBytes(32).toString('hex');

function checkToken(req, res, next) {
  const [sent, expected] = [req.body?._csrf, req.session.csrf].map((token) =>
    Buffer.from(String(token ?? '')),
  );
  if (expected.length > 0 && sent.length === expected.length && timingSafeEqual(sent, expected))
    return next();
  res.status(403).send('This form has expired.');
}

const cache = createCache();
const app = express();
let signatures = 0;

// Before the cache, since a hit skips all later middleware and the hole needs the session.
app.use(
  session({ secret: randomToken(), resave: false, saveUninitialized: false, cookie: { sameSite: 'lax' } }),
);
app.use(fragmentCache({ cache, dynamic: { csrf: (req) => (req.session.csrf ??= randomToken()) } }));

app.get('/', pageCache({ cache, shared: true, tags: 'signatures' }), (req, res) => {
  res.send(`<p>${signatures} have signed.</p>
<form method="post" action="/sign">
  <input type="hidden" name="_csrf" value="${dynamic('csrf')}">
  <button>Sign</button>
</form>`);
});

app.post('/sign', express.urlencoded(), checkToken, async (req, res) => {
  signatures++;
  await cache.invalidate('signatures');
  res.redirect(303, '/');
});

const server = app.listen(process.env.PORT ?? 3000, '127.0.0.1', (error) => {
  if (error) throw error;
  console.log(`http://127.0.0.1:${server.address().port}`);
});
