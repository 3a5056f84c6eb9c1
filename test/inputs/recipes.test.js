const request = require('supertest');
const { startRecipe } = require('../support/recipes.js');

let recipe;
afterEach(async () => {
  await recipe.stop();
  expect(recipe.stderr()).not.toContain('XCacheWarning');
});

test('flash: guests share the page, and each has their own token and message', async () => {
  recipe = await startRecipe('flash');
  const [one, two] = [request.agent(recipe.url), request.agent(recipe.url)];
  const pages = [await one.get('/'), await two.get('/').expect('Cache-Status', /hit/)];
  const tokens = pages.map(({ text }) => /value="(.+?)"/.exec(text)[1]);
  const subscribe = (visitor, _csrf) => visitor.post('/subscribe').type('form').send({ _csrf });
  await subscribe(two, tokens[0]).expect(403);
  await subscribe(two, tokens[1]).expect(303);
  await two.get('/').expect(/You are subscribed/);
  for (const visitor of [one, two])
    await visitor
      .get('/')
      .expect(/^<p><\/p>/)
      .expect('Cache-Status', /hit/);
});

test('i18next: each language has one copy', async () => {
  recipe = await startRecipe('i18next');
  const inLanguage = (language) => request(recipe.url).get('/').set('Accept-Language', language);
  await inLanguage('de').expect(/Hallo/);
  await inLanguage('en').expect(/Hello/);
  await inLanguage('de,en;q=0.5').expect(/Hallo/).expect('Cache-Status', /hit/);
});

test('nestjs: a guarded page is a hit for its key, and for nobody else', async () => {
  recipe = await startRecipe('nestjs');
  const report = (headers) => request(recipe.url).get('/report').set(headers);
  await report({ 'x-api-key': 'demo-key' }).expect(200);
  await report({ 'x-api-key': 'demo-key' }).expect('Cache-Status', /hit/).expect('Cache-Control', 'private');
  await report({ 'x-api-key': 'other' }).expect(403);
  await report({}).expect(403);
});
