// An app as it was before it had a cache: connect-flash, and a CSRF token in res.locals. The two lines that
// were added need no change to the rest. Guests share one page, and each gets their own token and messages.
const { randomUUID } = require('node:crypto');
const { createCache } = require('@x/cache-core');
const { fragmentCache } = require('@x/fragment');
const { pageCache } = require('@x/page-cache');
const flash = require('connect-flash');
const express = require('express');
const session = require('express-session');

const cache = createCache();
const app = express();

app.use(
  session({ secret: randomUUID(), resave: false, saveUninitialized: false, cookie: { sameSite: 'lax' } }),
);
app.use(flash());
app.use((req, res, next) => {
  res.locals._csrf = req.session.csrf ??= randomUUID();
  res.locals.notices = req.flash('notice');
  next();
});

// The two lines. They go after all that sets res.locals, and before the routes.
app.use(fragmentCache({ cache, dynamicLocals: ['_csrf'] }));
app.use(pageCache({ cache, shared: 'auto' }));

app.get('/', (req, res) => {
  res.send(`<p>${res.locals.notices.join(' ')}</p>
<form method="post" action="/subscribe">
  <input type="hidden" name="_csrf" value="${res.locals._csrf}">
  <button>Subscribe</button>
</form>`);
});

app.post('/subscribe', express.urlencoded(), (req, res) => {
  if (req.body?._csrf !== req.session.csrf) return res.status(403).send('This form has expired.');
  req.flash('notice', 'You are subscribed.');
  res.redirect(303, '/');
});

const server = app.listen(process.env.PORT ?? 3000, '127.0.0.1', (error) => {
  if (error) throw error;
  console.log(`http://127.0.0.1:${server.address().port}`);
});
