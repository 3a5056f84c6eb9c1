const request = require('supertest');
const { logIn, openForm, startBlog, submit } = require('./support');

let blog, guest, alice, bob;
beforeAll(async () => {
  blog = await startBlog();
  guest = request(blog.url);
  [alice, bob] = [await logIn(blog, 'alice'), await logIn(blog, 'bob')];
});
afterAll(() => blog?.stop());

const pageAt = async (path) => (await guest.get(path).expect(200)).text;

test.each([
  ['/posts/1/edit', { title: '  ', body: '<Typed>' }, /id="title-note"[^/]*Please fill this in/],
  ['/posts/1/edit', { title: 'x'.repeat(121), body: '<Typed>' }, /value="x{121}"[^]*at most 120 characters/],
  ['/settings', { siteTitle: '<Typed>', postsPerPage: '0' }, /value="0"[^]*from 1 to 50/],
  ['/posts/1/comments', { body: '<Typed>'.repeat(200) }, /at most 1000 characters/],
])('%s comes back with the typed text and the problem (%#)', async (action, fields, problem) => {
  const response = await submit(alice, '/posts/1', action, fields);
  expect(response).toMatchObject({ status: 400, text: expect.stringMatching(problem) });
  expect(response.text).toContain('&lt;Typed&gt;');
  expect(await pageAt('/posts/1')).not.toContain('Typed');
});

test('an expired form comes back with its text and a token that works', async () => {
  const visitor = request.agent(blog.url);
  const post = (_csrf) => visitor.post('/posts/1/comments').type('form').send({ _csrf, body: 'Late' });
  const { text } = await post('old').expect(403, /had expired[^]*Late<\/textarea>/);
  expect(await pageAt('/posts/1')).not.toContain('Late');
  await post(/name="_csrf" value="([^"]+)"/.exec(text)[1]).expect(303);
  expect(await pageAt('/posts/1')).toContain('Late');
});

test("another site's form is refused, and starts no session", async () => {
  const post = guest.post('/posts/1/comments').set('Sec-Fetch-Site', 'cross-site').type('form');
  const { text, headers } = await post.send({ body: 'Forged' }).expect(403);
  expect(text).not.toContain('Forged');
  expect(headers).not.toHaveProperty('set-cookie');
});

test('an editor whose session has ended finds their text again after logging in', async () => {
  const editor = request.agent(blog.url);
  const saving = editor.post('/posts/2/edit').type('form').send({ title: 'Draft', body: 'Text' });
  const { text } = await saving.expect(403, /You are logged out[^]*value="Draft"/);
  const [, login] = /role="alert">[^<]*<a href="([^"]+)"/.exec(text);
  const { headers } = await submit(editor, login, login, { account: 'alice' });
  await editor.get(headers.location).expect(200, /value="Draft"/);
  expect(await pageAt('/posts/2')).not.toContain('Draft');
});

test.each([
  ['/posts/3/edit', (title) => ({ title, body: 'Text' })],
  ['/settings', (siteTitle) => ({ siteTitle, postsPerPage: 4 })],
])("%s doesn't save over a newer version until the editor has seen it", async (path, titled) => {
  const [saveAsAlice, saveAsBob] = [await openForm(alice, path), await openForm(bob, path)];
  const [first, second] = [`First at ${path}`, `Second at ${path}`];
  // The repeat is a double click.
  for (let click = 0; click < 2; click++) await saveAsAlice(titled(first)).expect(303);
  const { text } = await saveAsBob(titled(second)).expect(409);
  expect(text).toMatch(new RegExp(`value="${second}"[^]*Saved meanwhile:</b> ${first}`));
  expect(await pageAt('/posts/3')).toContain(first);
  await saveAsBob({ ...titled(second), version: /name="version" value="([^"]+)"/.exec(text)[1] }).expect(303);
  expect(await pageAt('/posts/3')).toContain(second);
});

test('a form that is sent twice posts one comment, but the same words can be posted again', async () => {
  const open = (user) => openForm(user, '/posts/2', '/posts/2/comments');
  const [asAlice, asBob] = [await open(alice), await open(bob)];
  await Promise.all([asAlice, asAlice, asBob].map((send) => send({ body: 'Yes' }).expect(303)));
  expect(await pageAt('/posts/2')).toContain('2 comments');
  await submit(alice, '/posts/2', '/posts/2/comments', { body: 'Yes' });
  expect(await pageAt('/posts/2')).toContain('3 comments');
});

test('the links to another language and to the log-in keep the page', async () => {
  const text = await pageAt('/?page=2&lang=en');
  expect(text).toContain('href="/?page=2&amp;lang=de"');
  expect(text).toContain('href="/login?next=%2F%3Fpage%3D2"');
});

test.each(['//other.test', '/\\other.test', 'https://other.test', '/\t/other.test', ''])(
  'logging in does not lead on to %j',
  async (next) => {
    const login = `/login?next=${encodeURIComponent(next)}`;
    const { headers } = await submit(request.agent(blog.url), login, login, { account: 'bob' });
    expect(headers.location).toBe('/');
  },
);

test('an expired log-out form says that the user is still logged in', async () => {
  await alice
    .post('/logout')
    .redirects(1)
    .expect(200, /id="visitor">Alice<[^]*still logged in/);
});

test('it has warned of nothing', () => {
  expect(blog.output()).toBe(`The blog is at ${blog.url}/\n`);
});
