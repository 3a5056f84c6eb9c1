const request = require('supertest');
const { recipeNames, startRecipe } = require('./support/recipes.js');

const ENGINES = ['ejs', 'eta', 'pug', 'handlebars', 'nunjucks', 'liquid'];

let recipe;
afterEach(async () => {
  await recipe.stop();
  expect(recipe.stderr()).not.toContain('XCacheWarning');
});

test.each(recipeNames().filter((name) => !ENGINES.includes(name)))('%s starts and answers', async (name) => {
  recipe = await startRecipe(name);
  expect((await request(recipe.url).get('/')).status).toBeLessThan(400);
});

test.each(ENGINES)(
  '%s: rows are cached, a like invalidates one of them, and the hole stays live',
  async (name) => {
    recipe = await startRecipe(name);
    async function page() {
      const { text } = await request(recipe.url).get('/').expect(200);
      return { rows: text.match(/<li>.*?<\/li>/g), servedAt: Date.parse(/Served at ([^<]+)/.exec(text)[1]) };
    }
    const first = await page();
    expect(first.rows).toHaveLength(2);
    const asked = Date.now();
    const second = await page();
    expect(second.rows).toEqual(first.rows);
    expect(second.servedAt).toBeGreaterThanOrEqual(asked);
    await request(recipe.url).post('/posts/1/like').expect(303);
    expect((await page()).rows).toEqual([expect.stringContaining('Never stale: 1 likes'), first.rows[1]]);
  },
);

test('csrf: one new visitor misses and one hits, and each can post only their own token', async () => {
  recipe = await startRecipe('csrf');
  const visitors = [request.agent(recipe.url), request.agent(recipe.url)];
  const pages = [await visitors[0].get('/'), await visitors[1].get('/')];
  expect(pages.map(({ headers }) => /hit/.test(headers['cache-status']))).toEqual([false, true]);
  const tokens = pages.map(({ text }) => /value="(\w+)"/.exec(text)[1]);
  const sign = (visitor, _csrf) => visitor.post('/sign').type('form').send({ _csrf });
  await sign(visitors[0], tokens[1]).expect(403);
  await sign(request(recipe.url), '').expect(403);
  for (const index of [0, 1]) await sign(visitors[index], tokens[index]).expect(303);
  await visitors[0].get('/').expect(/2 have signed/);
});

test('graphql: data is stored, and errors and mutations are not', async () => {
  recipe = await startRecipe('graphql');
  async function askTwice(query) {
    const ask = () => request(recipe.url).post('/graphql').accept('json').send({ query }).expect(200);
    await ask();
    const { body, headers } = await ask();
    return { ...body, hit: /hit/.test(headers['cache-status']) };
  }
  const kettles = '{ stock(name: "Kettle") }';
  expect(await askTwice(kettles)).toEqual({ data: { stock: 3 }, hit: true });
  for (const query of ['{ a: stock(name: "Kettle"), b: stock(name: "Cup") }', '{ unknown }', '{'])
    expect(await askTwice(query)).toMatchObject({ errors: [expect.anything()], hit: false });
  expect(await askTwice('mutation { deliver(name: "Kettle") }')).toEqual({
    data: { deliver: 5 },
    hit: false,
  });
  expect(await askTwice(kettles)).toEqual({ data: { stock: 5 }, hit: true });
});

test('json-api: clients share one response, and each gets their own holes', async () => {
  recipe = await startRecipe('json-api');
  const as = (name) => request(recipe.url).get('/').auth(`demo-${name}`, { type: 'bearer' });
  expect((await as('alice')).body).toMatchObject({
    viewer: 'Alice',
    products: [{ stock: 3, status: 'saved' }, { status: 'not saved' }],
  });
  expect((await as('bob').expect('Cache-Status', /hit/)).body).toMatchObject({
    viewer: 'Bob "the Builder"',
    products: [{ status: 'not saved' }, { status: 'saved' }],
  });
  await request(recipe.url).post('/products/1/orders').auth('demo-bob', { type: 'bearer' }).expect(201);
  expect((await as('alice')).body.products[0].stock).toBe(2);
});
