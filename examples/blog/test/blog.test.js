const { once } = require('node:events');
const request = require('supertest');
const { edit, isHit, logIn, startBlog, submit } = require('./support');

describe.each(['development', 'production'])('the blog in %s', (NODE_ENV) => {
  let blog, guest, alice, bob;
  beforeAll(async () => {
    blog = await startBlog({ NODE_ENV });
    guest = request(blog.url);
    [alice, bob] = [await logIn(blog, 'alice'), await logIn(blog, 'bob')];
  });
  afterAll(() => blog?.stop());

  test('the second request for / is a hit, and the page says so', async () => {
    expect(isHit(await guest.get('/').expect(200, /Cache miss/))).toBe(false);
    const second = await guest.get('/').expect(200, /Cache hit/);
    expect(isHit(second)).toBe(true);
    expect(second.headers).not.toHaveProperty('set-cookie');
  });

  test('users share a page and guests another, each with their own name and edit link', async () => {
    await alice.get('/posts/1').expect(/id="visitor">Alice</);
    await guest.get('/posts/1');
    const [asBob, asGuest] = [await bob.get('/posts/1'), await guest.get('/posts/1')];
    expect([isHit(asBob), isHit(asGuest)]).toEqual([true, true]);
    expect(asBob.text).toMatch(/id="visitor">Bob<[^]*Edit post/);
    expect(asGuest.text).toContain('id="visitor">Guest<');
    expect(asGuest.text).not.toContain('Edit post');
  });

  test('an edit changes the list, the post and the feed at once, and markup stays text', async () => {
    const paths = ['/', '/posts/5', '/feed.xml'];
    for (const path of paths) await guest.get(path).expect(200);
    await edit(alice, 5, '<b>New</b>');
    for (const path of paths) {
      const { text } = await guest.get(path).buffer().expect(200);
      expect(text).toContain('&lt;b&gt;New&lt;/b&gt;');
    }
  });

  test('the feed answers 304 until a post changes', async () => {
    const { etag, 'last-modified': date } = (await guest.get('/feed.xml')).headers;
    await guest.get('/feed.xml').set('If-None-Match', etag).expect(304);
    await guest.get('/feed.xml').set('If-Modified-Since', date).expect(304);
    await edit(bob, 4, 'Changed');
    await guest.get('/feed.xml').set('If-None-Match', etag).expect(200);
  });

  test("a new guest's form on a cached page posts, and the comment shows at once", async () => {
    await guest.get('/posts/2').expect(/0 comments/);
    const posted = await submit(request.agent(blog.url), '/posts/2', '/posts/2/comments', { body: 'Hello' });
    expect(posted.status).toBe(303);
    await bob.get('/posts/2').expect(/1 comment<[^]*Hello/);
  });

  test("a comment leaves other posts' pages cached, and only its writer gets the notice, once", async () => {
    for (const path of ['/posts/1', '/posts/2']) await alice.get(path);
    await submit(bob, '/posts/2', '/posts/2/comments', { body: 'Again' });
    await bob.get('/posts/2').expect(/Your comment is posted/);
    for (const user of [alice, bob]) expect((await user.get('/posts/2')).text).not.toContain('is posted');
    expect(isHit(await alice.get('/posts/1'))).toBe(true);
  });

  test('each language has its own copy', async () => {
    const visitor = request.agent(blog.url);
    await guest.get('/posts/3').expect(/1 comment</);
    await visitor.get('/posts/3?lang=de').expect(/1 Kommentar</);
    await visitor.get('/posts/3').expect(/1 Kommentar</);
    expect(
      isHit(
        await guest
          .get('/posts/3')
          .set('Accept-Language', 'de')
          .expect(/1 Kommentar</),
      ),
    ).toBe(true);
    await guest.get('/posts/3').expect(/1 comment</);
  });

  test('new settings reach cached pages and the feed', async () => {
    const { etag, 'last-modified': date } = (await guest.get('/feed.xml')).headers;
    for (const path of ['/', '/posts/1']) await guest.get(path);
    await submit(alice, '/settings', '/settings', { siteTitle: 'Renamed', postsPerPage: 2 });
    expect((await guest.get('/').expect(/<h1>Renamed/)).text.match(/<article/g)).toHaveLength(2);
    await guest.get('/posts/1').expect(/Renamed<\/title>/);
    await guest.get('/feed.xml').set('If-Modified-Since', date).expect(200);
    await guest.get('/feed.xml').set('If-None-Match', etag).expect(200);
  });

  test.each(['/admin/cache/', '/settings', '/posts/1/edit'])('%s needs a log-in', async (path) => {
    const login = `/login?next=${encodeURIComponent(path)}`;
    await guest.get(path).expect(303).expect('Location', login);
    expect((await submit(request.agent(blog.url), login, login, { account: 'bob' })).headers.location).toBe(
      path,
    );
    await alice.get(path).expect(200);
  });

  test('bad requests get an error page with its holes filled, and change nothing', async () => {
    await alice.post('/posts/1/edit').type('form').send({ title: 'Forged', body: 'x' }).expect(403, /Alice/);
    expect((await edit(alice, 1, ' ')).status).toBe(400);
    for (const path of ['/posts/99', '/posts/x', '/?page=0', '/?page=1&page=2', '/nowhere'])
      await bob.get(path).expect(404, /id="visitor">Bob</);
    await guest.get('/posts/1').expect(/When the store goes away/);
  });

  test('it has warned of nothing, and ends cleanly when asked to', async () => {
    blog.child.kill('SIGTERM');
    expect(await once(blog.child, 'exit')).toEqual([0, null]);
    expect(blog.output()).toBe(`The blog is at ${blog.url}/\n`);
  });
});
