// Runs the tutorial's own samples, step by step, in an app that was written without a cache.
const { randomUUID } = require('node:crypto');
const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const flash = require('connect-flash');
const express = require('express');
const session = require('express-session');
const { Redis } = require('ioredis');
const ts = require('typescript');
const { connect, startDatabase } = require('../support/databases');
const { describeWith } = require('../support/programs');
const { startRedis } = require('../support/redis');
const { serve } = require('../support/site');
const { root } = require('./pages');

const tutorial = readFileSync(join(root, 'docs/tutorial.md'), 'utf8');
const STEPS = Object.fromEntries(
  Array.from(tutorial.matchAll(/<!-- step: (\w+) -->\s*```ts\n([^]*?)^```/gm), ([, name, code]) => [
    name,
    code,
  ]),
);

let server, place, cleanUps;
beforeEach(async () => {
  server = await startDatabase('sqlite');
  place = await server.create();
  const knex = connect(place);
  await knex.schema.createTable('posts', (table) => (table.increments(), table.text('title')));
  await knex('posts').insert({ title: 'First' });
  cleanUps = [() => knex.destroy()];
});
afterEach(async () => {
  for (const cleanUp of cleanUps.reverse()) await cleanUp();
  await server.stop();
});

/** The app, with these steps between its own middleware and its routes. */
async function appWith(steps, { hasToken = false, env = {} } = {}) {
  const [app, knex, warn, handled] = [express(), connect(place), jest.fn(), jest.fn()];
  cleanUps.push(() => knex.destroy());
  app.use(session({ secret: 'test', resave: false, saveUninitialized: false }), flash(), (req, res, next) => {
    req.user = req.session.user;
    Object.assign(res.locals, { notices: req.flash('notice'), _csrf: hasToken ? randomUUID() : '' });
    next();
  });

  class ClosedAfterwards extends Redis {
    constructor(url) {
      super(url);
      cleanUps.push(() => this.disconnect());
    }
  }
  const source = `${steps.map((name) => STEPS[name]).join('\n')}\nexports.cache = cache;`;
  const { outputText } = ts.transpileModule(source, { compilerOptions: { module: 'commonjs' } });
  const given = {
    app,
    knex,
    console: { warn },
    process: { env },
    exports: {},
    require: (name) => (name === 'ioredis' ? { Redis: ClosedAfterwards } : require(name)),
  };
  new Function(...Object.keys(given), outputText)(...Object.values(given));
  const { cache } = given.exports;
  cleanUps.push(() => cache.close());

  app.get('/', async (req, res) => {
    handled();
    const { title } = await knex('posts').where({ id: 1 }).first();
    res.send(`${title}|${req.user?.name ?? 'Guest'}|${res.locals.notices}|${res.locals._csrf}`);
  });
  app.post(
    '/login/:name',
    (req, res) => ((req.session.user = { name: req.params.name }), req.flash('notice', 'Welcome'), res.end()),
  );
  app.post('/title/:title', async (req, res) =>
    res.json(await knex('posts').where({ id: 1 }).update(req.params)),
  );
  const site = await serve(app);

  /** Requests the page, and waits until what it stores is there. */
  const store = async (headers) =>
    (await Promise.all([site.get('/', headers), new Promise((resolve) => cache.on('set', resolve))]))[0];
  return { ...site, cache, warn, handled, store };
}

test('1 and 2: shadow mode serves nothing, reports a mismatch, and has a dashboard', async () => {
  const site = await appWith(['cache', 'dashboard', 'shadow']);
  await site.store();
  await site.get('/');
  await site.post('/title/Edited');
  const mismatch = new Promise((resolve) => site.cache.on('mismatch', resolve));
  expect((await site.get('/')).text).toMatch(/^Edited/);
  await mismatch;
  expect(site.handled).toHaveBeenCalledTimes(3);
  expect(site.warn).toHaveBeenCalledWith(expect.any(String), '/', {
    stored: expect.stringContaining('First'),
    fresh: expect.stringContaining('Edited'),
  });
  expect((await site.get('/_cache')).text).toMatch(/shadow/i);
});

describe('turned on', () => {
  // `verify` renders a random hit in a hundred afresh.
  beforeEach(() => jest.spyOn(Math, 'random').mockReturnValue(0.5));

  test('3: the second request is a hit, as the transcript shows', async () => {
    const site = await appWith(['cache', 'dashboard', 'pages']);
    const [miss, hit] = [await site.store(), await site.get('/')];
    expect(tutorial).toContain(`Cache-Status: ${miss.cacheStatus}\n`);
    expect(tutorial).toContain(`Cache-Status: ${hit.cacheStatus.replace(/\d+$/, '')}`);
  });

  test('4: members get their own page, message and token', async () => {
    const site = await appWith(['cache', 'locals', 'pages'], { hasToken: true });
    const first = await site.store();
    const ann = { cookie: (await site.post('/login/Ann')).headers['set-cookie'][0].split(';')[0] };
    expect((await site.store(ann)).text).toMatch(/^First\|Ann\|Welcome\|/);
    await site.store(ann);
    const hits = [await site.get('/', ann), await site.get('/')];
    expect(hits).toMatchObject(
      ['Ann', 'Guest'].map((name) => ({
        hit: true,
        text: expect.stringMatching(`^First\\|${name}\\|\\|.{36}$`),
      })),
    );
    expect(hits[1].text).not.toBe(first.text);
  });

  test('5: an edit shows at once', async () => {
    const site = await appWith(['cache', 'writes', 'locals', 'pages']);
    await site.store();
    expect((await site.get('/')).hit).toBe(true);
    await site.post('/title/Edited');
    expect((await site.get('/')).text).toMatch(/^Edited/);
  });

  describeWith('redis-server', 'on Redis', () => {
    test("6: two apps share pages, and follow each other's writes", async () => {
      const redis = await startRedis();
      cleanUps.push(() => redis.stop());
      const start = () => appWith(['redis', 'writes', 'locals', 'pages'], { env: { REDIS_URL: redis.url } });
      const [one, two] = [await start(), await start()];
      await one.store();
      expect((await two.get('/')).hit).toBe(true);
      await two.post('/title/Edited');
      expect((await one.get('/')).text).toMatch(/^Edited/);
    });
  });
});
