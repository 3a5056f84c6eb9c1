const request = require('supertest');
const { describeWith } = require('../support/programs');
const { HOST, launch } = require('../support/server-process');
const { until } = require('../support/waiting');

describeWith('bun', 'under Bun, behind compression() and express-session', () => {
  let bun, url;
  beforeAll(async () => {
    const env = { ...process.env, DO_NOT_TRACK: '1' };
    bun = await launch('bun', ['--no-install', require.resolve('./bun-app')], { ready: /ready/, env });
    url = `http://${HOST}:${/port (\d+)/.exec(bun.output())[1]}`;
  });
  afterAll(() => bun?.stop());
  const get = (path, headers = {}) => request(url).get(path).set(headers);
  afterEach(async () => expect((await get('/state')).body.said).toEqual([]));

  test('a page is stored, answers conditions, and is invalidated', async () => {
    await get('/page').expect('Cache-Status', 'x-cache; fwd=miss; stored');
    const { headers } = await get('/page').expect('Cache-Status', /hit/).expect('run 1');
    await get('/page', { 'if-none-match': headers.etag }).expect(304);
    await request(url).post('/page');
    await get('/page').expect('run 2');
  });

  test.each([
    ['get', '/hole', /hit/],
    ['get', '/hole/uncached', /^$/],
    ['get', '/hole/after-head', /^$/],
    ['get', '/hole/streamed', /^$/],
    ['post', '/hole/event', /^$/],
  ])("%s %s is private, with each visitor's hole", async (method, path, cacheStatus) => {
    const send = request(url)[method];
    const as = (name) =>
      send(path).set('x-who', name).buffer(true).expect('Cache-Control', 'private, max-age=60');
    const answers = [await as('ann'), await as('bob')];
    expect(answers.map(({ text, body }) => text ?? String(body))).toEqual(['ann', 'bob']);
    expect(answers[1].headers['cache-status'] ?? '').toMatch(cacheStatus);
  });

  test.each([
    ['/cookie', 'set-cookie'],
    ['/private', 'private'],
  ])('%s is not stored', async (path, reason) => {
    for (let round = 0; round < 2; round++)
      await get(path).expect('Cache-Status', `x-cache; fwd=miss; detail=${reason}`);
  });

  test("a session's cookie, which comes on the way out, is seen, and each session has its own page", async () => {
    const visitors = [request.agent(url), request.agent(url)];
    for (const visitor of visitors)
      await visitor
        .get('/log-in')
        .expect('Cache-Status', /detail=set-cookie/)
        .expect('Cache-Control', /private/);
    for (const state of [/stored/, /hit/]) {
      for (const [index, visitor] of visitors.entries()) {
        const answer = visitor.get('/own').expect(200, [index + 1, index + 1]);
        await answer.expect('Cache-Status', state).expect('Cache-Control', 'private, max-age=60');
      }
    }
  });

  test('a stale page is refreshed in the background, which leaves no socket behind', async () => {
    await get('/stale');
    await until(async () => {
      const { body, headers } = await get('/stale');
      expect(headers['cache-status']).toMatch(/hit/);
      return body > 3;
    });
    await until(async () => (await get('/state')).body.sockets === 1);
  });
});
