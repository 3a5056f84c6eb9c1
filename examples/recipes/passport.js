// Passport log-in, with one cached page for guests and users alike. The demo accounts are alice and bob,
// and their password is "demo".
const { randomBytes } = require('node:crypto');
const { createCache } = require('@x/cache-core');
const { dynamic, fragmentCache, raw } = require('@x/fragment');
const { pageCache } = require('@x/page-cache');
const express = require('express');
const session = require('express-session');
const passport = require('passport');
const LocalStrategy = require('passport-local');

const users = new Map([
  ['alice', { id: 'alice', name: 'Alice', role: 'editor' }],
  ['bob', { id: 'bob', name: 'Bob', role: 'editor' }],
]);

// A real app compares a password hash here.
passport.use(new LocalStrategy((id, password, done) => done(null, password === 'demo' && users.get(id))));
passport.serializeUser((user, done) => done(null, user.id));
passport.deserializeUser((id, done) => done(null, users.get(id) ?? false));

const LOG_IN = `<form method="post" action="/login">
  <label>Name <input name="username"></label>
  <label>Password <input name="password" type="password"></label>
  <button>Log in</button>
</form>`;
const LOG_OUT = '<form method="post" action="/logout"><button>Log out</button></form>';

const cache = createCache({ factors: { role: (req) => req.user?.role ?? 'guest' } });
const app = express();

// Before the cache, since a hit skips all later middleware and the holes need req.user.
const secret = randomBytes(32).toString('hex');
app.use(session({ secret, resave: false, saveUninitialized: false, cookie: { sameSite: 'lax' } }));
app.use(passport.session());
app.use(
  fragmentCache({
    cache,
    dynamic: {
      name: (req) => req.user?.name ?? 'Guest',
      form: (req) => raw(req.user ? LOG_OUT : LOG_IN),
    },
  }),
);

// One copy for everyone. Reading req.user here would keep it from being stored.
app.get('/', pageCache({ cache, shared: true }), (req, res) => {
  res.send(`<h1>Hello, ${dynamic('name')}</h1>${dynamic('form')}<a href="/desk">Desk</a>`);
});

// One copy for each role. The factor reads req.user.role, so the handler may read that too.
app.get('/desk', pageCache({ cache, shared: true, varyBy: ['role'] }), (req, res) => {
  const work = req.user?.role === 'editor' ? 'Three drafts are waiting.' : 'Log in to see the drafts.';
  res.send(`<h1>${dynamic('name')}'s desk</h1><p>${work}</p>`);
});

const logIn = passport.authenticate('local', { successRedirect: '/', failureRedirect: '/' });
app.post('/login', express.urlencoded(), logIn);
app.post('/logout', (req, res, next) => req.logout((error) => (error ? next(error) : res.redirect('/'))));

const server = app.listen(process.env.PORT ?? 3000, '127.0.0.1', (error) => {
  if (error) throw error;
  console.log(`http://127.0.0.1:${server.address().port}`);
});
