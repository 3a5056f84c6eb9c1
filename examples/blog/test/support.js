const { join } = require('node:path');
const request = require('supertest');
const { launch } = require('../../../test/support/server-process');

const BLOG = join(__dirname, '..');
const ADDRESS = /(http:\/\/127\.0\.0\.1:\d+)\/\n/;
const UNSET = { REDIS_URL: '', DATABASE_FILE: '', SESSION_SECRET: '', NODE_ENV: '' };

const environmentOf = (env) => ({ ...process.env, ...UNSET, PORT: '0', ...env });

/** Runs the blog as a process of its own. */
async function startBlog(env) {
  const options = { ready: ADDRESS, env: environmentOf(env) };
  const blog = await launch(process.execPath, [join(BLOG, 'dist/server.js')], options);
  return { ...blog, url: ADDRESS.exec(blog.output())[1] };
}

/** Fetches a page, and answers a function that posts its hidden fields with others. */
async function openForm(agent, from, action = from) {
  const { text } = await agent.get(from).expect(200);
  const inputs = [...text.matchAll(/type="hidden" name="(\w+)" value="([^"]*)"/g)];
  const hidden = Object.fromEntries(inputs.map(([, name, value]) => [name, value]));
  return (fields) =>
    agent
      .post(action)
      .type('form')
      .send({ ...hidden, ...fields });
}

const submit = async (agent, from, action, fields) => (await openForm(agent, from, action))(fields);

async function logIn({ url }, account) {
  const agent = request.agent(url);
  expect((await submit(agent, '/login', '/login', { account })).status).toBe(303);
  await agent.get('/login').expect(/You are logged in/);
  return agent;
}

const edit = (agent, id, title) =>
  submit(agent, `/posts/${id}/edit`, `/posts/${id}/edit`, { title, body: 'Text' });

const isHit = (response) => /; hit/.test(response.headers['cache-status']);

module.exports = { BLOG, edit, environmentOf, isHit, logIn, openForm, startBlog, submit };
