const request = require('supertest');
const { startRecipe } = require('./support/recipes');

let recipe;
beforeAll(async () => (recipe = await startRecipe('passport')));
afterAll(() => recipe?.stop());

async function logIn(username, password = 'demo') {
  const agent = request.agent(recipe.url);
  await agent.post('/login').type('form').send({ username, password }).expect(302);
  return agent;
}

test('users and guests share one page, and logging out takes the name off it', async () => {
  const [alice, bob, stranger] = [await logIn('alice'), await logIn('bob'), await logIn('bob', 'wrong')];
  await alice.get('/').expect(/Hello, Alice/);
  await bob
    .get('/')
    .expect(/Hello, Bob/)
    .expect('Cache-Status', /hit/);
  await stranger
    .get('/')
    .expect(/Hello, Guest/)
    .expect('Cache-Status', /hit/);
  await alice.post('/logout').expect(302);
  await alice.get('/').expect(/Hello, Guest/);
});

test('the desk has one copy for each role', async () => {
  const [alice, bob] = [await logIn('alice'), await logIn('bob')];
  await alice.get('/desk').expect(/Alice's desk.*Three drafts/);
  await bob
    .get('/desk')
    .expect(/Bob's desk.*Three drafts/)
    .expect('Cache-Status', /hit/);
  await request(recipe.url)
    .get('/desk')
    .expect(/Guest's desk.*Log in/);
});
