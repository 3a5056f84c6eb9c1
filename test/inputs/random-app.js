// Random apps, whose pages and nested fragments read random parts of the request, and visitors for them.
const { dynamic, fragment, fragmentCache } = require('@x/fragment');
const { pageCache } = require('@x/page-cache');
const flash = require('connect-flash');
const cookieParser = require('cookie-parser');
const express = require('express');
const session = require('express-session');

class Account {
  #plan;
  constructor(plan) {
    this.#plan = plan;
  }
  get plan() {
    return this.#plan;
  }
}

/** The ways to read a request, by kind of input. */
const READS = {
  header: [
    (req) => req.get('x-currency'),
    (req) => req.accepts(['json', 'html']),
    (req) => req.headers['x-beta'],
  ],
  property: [
    (req) => req.shop.code,
    (req) => req.shop.sale,
    (req) => req.account.plan,
    (req) => req.shop.tags.join(),
  ],
  local: [
    (req, res) => res.locals.theme,
    (req, res) => res.locals.menu.items.length,
    (req, res) => res.locals.notices.join(),
  ],
  name: [(req) => req.preview, (req) => 'preview' in req, (req, res) => res.locals.banner],
  user: [
    (req) => req.user?.name,
    (req) => req.user?.role,
    (req) => Boolean(req.user),
    (req, res) => res.locals.me?.name,
  ],
  session: [(req) => req.session.cart, (req) => 'cart' in req.session, (req) => req.session.prefs?.size],
  cookie: [(req) => req.cookies.font],
  flash: [(req) => req.flash('warn').join()],
  derived: [(req, res) => res.locals.price],
};
const ALL_READS = Object.values(READS).flat();

function randomNodes(random, ids, depth) {
  return Array.from({ length: 1 + random.below(2) }, () => {
    const kind = random.pick(depth > 2 ? ['show'] : ['show', 'show', 'if', 'fragment', 'hole']);
    const inner = () => randomNodes(random, ids, depth + 1);
    if (kind === 'if') return { read: random.pick(ALL_READS), yes: inner(), no: inner() };
    if (kind === 'hole') return { hole: random.below(ALL_READS.length) };
    if (kind === 'show') return { read: random.pick(ALL_READS) };
    // Pages share fragments, so that one page's fragment hit passes its inputs to another page.
    if (ids.length > 0 && random.chance(0.5)) return random.pick(ids);
    const body = inner();
    return ids[ids.push({ id: `part${ids.length}`, body }) - 1];
  });
}

function randomPages(random, count) {
  const fragments = [];
  const pages = Array.from({ length: count - 1 }, () => randomNodes(random, fragments, 0));
  // One page shows a single kind of input, so that each kind soon decides a hit by itself.
  return [
    ...pages,
    random.pick([...Object.values(READS), READS.flash, READS.flash]).map((read) => ({ read })),
  ];
}

// A hole is filled after the page's own code has run, so one that consumed a message would differ by order.
const fillHole = (req, res, index) =>
  String(
    READS.flash.includes(ALL_READS[index]) || READS.derived.includes(ALL_READS[index])
      ? ''
      : ALL_READS[index](req, res),
  );

async function render(nodes, req, res, isCached) {
  let text = '';
  for (const { read, yes, no, hole, id, body } of nodes) {
    const inner = (more) => render(more, req, res, isCached);
    if (yes) text += await inner(read(req, res) ? yes : no);
    else if (read) text += `[${read(req, res)}]`;
    else if (body) text += await (isCached ? fragment(id, () => inner(body)) : inner(body));
    else text += isCached ? dynamic('read', hole) : fillHole(req, res, hole);
  }
  return text;
}

/** Makes of the visitor's headers what an app's middleware makes of a host name, a database or a token. */
function decorate(req, res, next) {
  const { shop, plan, theme, preview, banner, menu, sale, user } = JSON.parse(req.get('x-facts'));
  req.shop = { code: shop, tags: [shop], ...(sale && { sale }) };
  req.account = new Account(plan);
  if (preview) req.preview = preview;
  if (banner) res.locals.banner = banner;
  if (user) req.user = { name: user, role: user === 'ann' ? 'editor' : 'member' };
  Object.assign(res.locals, {
    theme,
    me: req.user,
    menu: { items: Array(menu).fill('item') },
    notices: req.flash('notice'),
  });
  next();
}

/** Without a `cache`, the same app as it would be with none. */
function appOf(pages, cache, options) {
  const app = express().use(
    cookieParser(),
    session({ secret: 'test', resave: false, saveUninitialized: false }),
    flash(),
  );
  app.post('/', (req, res) => {
    const { key, value } = req.query;
    if (key === 'cart') req.session.cart = value || undefined;
    else if (key === 'prefs') req.session.prefs = value ? { size: value } : {};
    else req.flash(key, 'hello');
    res.end();
  });
  app.use(decorate);
  if (cache) app.use(fragmentCache({ cache, dynamic: { read: fillHole } }));
  if (cache && options) app.use(pageCache({ cache, ...options }));
  app.get('/:page', async (req, res) => {
    if (req.params.page % 2) res.locals.price = `${req.get('x-tax') ?? 0}%`;
    res.type('text').send(await render(pages[req.params.page], req, res, Boolean(cache)));
  });
  return app;
}

/** Mostly the usual value, so that requests often differ in one thing alone. */
function randomRequest(random, user) {
  const mostly = (usual, other) => (random.chance(0.88) ? usual : other);
  const facts = {
    shop: mostly('de', 'fr'),
    plan: mostly('free', 'paid'),
    theme: mostly('light', 'dark'),
    menu: mostly(1, 2),
    sale: mostly(undefined, 'sale'),
    preview: mostly(undefined, 'draft'),
    banner: mostly(undefined, 'news'),
    user,
  };
  const headers = {
    'x-facts': JSON.stringify(facts),
    accept: mostly('text/html', 'application/json'),
    'x-currency': mostly('EUR', 'USD'),
    ...mostly({}, { 'x-beta': 'on' }),
    ...mostly({}, { 'x-tax': '19' }),
  };
  return { headers, font: mostly(undefined, 'font=big') };
}

module.exports = { appOf, randomPages, randomRequest };
