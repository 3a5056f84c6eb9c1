const { randomUUID } = require('node:crypto');
const { join } = require('node:path');
const { createCache } = require('@x/cache-core');
const { redisStore } = require('@x/cache-core/redis');
const Redis = require('ioredis');
const { connect, startDatabase } = require('../../../test/support/databases');
const { describeWith } = require('../../../test/support/programs');
const { anyRedis } = require('../../../test/support/redis');
const { launch } = require('../../../test/support/server-process');
const { until } = require('../../../test/support/waiting');
const { createProject } = require('./support/project');

describeWith('redis', 'the command, against a running app on Redis', () => {
  let redis, sqlite, knex, project, settings, app;

  const environment = (changes) => ({ APP_SETTINGS: JSON.stringify({ ...settings, ...changes }) });
  const command = (args, options) => project.run(args, { env: environment(), ...options });
  const read = async (path, { url } = app) => (await fetch(url + path)).text();

  async function startApp(changes) {
    const env = { ...process.env, ...environment(changes) };
    const started = await launch(process.execPath, [require.resolve('./support/app')], {
      ready: /http:.*\n/,
      env,
    });
    return { ...started, url: /http:.*/.exec(started.output())[0] };
  }

  /** Which of two cached pages the app renders anew after `action`. */
  async function invalidatedBy(action) {
    const before = [await read('/a'), await read('/b')];
    const outcome = await action();
    const after = [await read('/a'), await read('/b')];
    return { ...outcome, invalidated: ['/a', '/b'].filter((_, index) => before[index] !== after[index]) };
  }

  beforeAll(async () => {
    [redis, sqlite] = await Promise.all([anyRedis(), startDatabase('sqlite')]);
    settings = { redisUrl: redis.url, keyPrefix: randomUUID(), database: await sqlite.create() };
    knex = connect(settings.database);
    await knex.raw('create view report as select 1 as n');
    const config = JSON.stringify(require.resolve('./support/app-config'));
    project = createProject({ 'x-cache.config.js': `module.exports = require(${config});` });
    app = await startApp();
  });

  afterAll(async () => {
    await Promise.all([app?.stop(), knex?.destroy()]);
    await Promise.all([redis?.stop(), sqlite?.stop(), project?.remove()]);
  });

  test('list shows each store', async () => {
    const { code, stdout } = await command(['list']);
    expect(stdout).toMatch(/^pages +redis +up +[\d,]+ items?, .*B.*\nother +redis +up/m);
    expect(code).toBe(0);
  });

  test.each([
    ['invalidate page:a unused', ['/a']],
    ['invalidate page:a --cache other', []],
    ['purge /b', ['/b']],
    ['purge http://elsewhere.test/b', []],
    ['flush pages --yes', ['/a', '/b']],
    ['flush other --yes', []],
    ['flush-all --yes', ['/a', '/b']],
  ])('%s invalidates %j', async (line, invalidated) => {
    expect(await invalidatedBy(() => command(line.split(' ')))).toMatchObject({
      code: 0,
      stderr: '',
      invalidated,
    });
  });

  test('inspect says what is stored, in words or in JSON, and changes nothing', async () => {
    await until(async () => /hit/.test((await fetch(`${app.url}/a`)).headers.get('cache-status')));
    const { code, stdout, invalidated } = await invalidatedBy(() => command(['inspect', '/a']));
    expect([code, invalidated]).toEqual([0, []]);
    expect(stdout).toMatch(
      /^pages: 1 stored page\n\n +State +valid\n[^]* Tags +page:a\n[^]*other: No page is stored/,
    );
    await command(['invalidate', 'page:a']);
    const asJson = await command(['inspect', `${app.url}/a`, '--json', '--cache', 'pages']);
    expect(JSON.parse(asJson.stdout)).toMatchObject({
      results: [{ name: 'pages', ok: true, pages: [{ valid: false, cause: 'invalidated', tag: 'page:a' }] }],
    });
  });

  test.each([
    ['/:smile', /a route's pattern/],
    ['/a*b', /only as a final/],
  ])('purge takes %s as it is written, and warns that it may be a slip', async (path, doubt) => {
    const before = await read(path);
    expect(await read(path)).toBe(before);
    expect(await command(['purge', path])).toMatchObject({ code: 0, stderr: expect.stringMatching(doubt) });
    expect(await read(path)).not.toBe(before);
  });

  test.each(['table:7', 'param:7'])(
    "invalidate reaches the app's own tag %s while the database is down",
    async (tag) => {
      const client = new Redis(redis.url);
      const cache = createCache({ store: redisStore(client), keyPrefix: settings.keyPrefix, timeout: '20s' });
      try {
        expect(await cache.set('booking', 1, { tags: tag })).toBe(true);
        const database = { ...settings.database, connection: { filename: join(project.path, 'gone', 'db') } };
        const { code } = await command(['invalidate', tag], { env: environment({ database }) });
        expect([code, await cache.get('booking')]).toEqual([1, undefined]);
      } finally {
        await cache.close();
        client.disconnect();
      }
    },
  );

  test.each([
    [['inspect', '/posts/:id'], /a route's pattern/],
    [['inspect', '/a /b'], /one URL at a time/],
    [['inspect', 'posts'], /the URL takes a path/],
  ])('%j is refused with its cause', async (args, cause) => {
    expect(await command(args)).toEqual({ code: 2, stdout: '', stderr: expect.stringMatching(cause) });
  });

  test('invalidate takes a parameter as the dashboard names it', async () => {
    const isHit = async () => /hit/.test((await fetch(`${app.url}/title`)).headers.get('cache-status'));
    await until(isHit);
    expect((await command(['invalidate', 'param:title'])).code).toBe(0);
    expect(await isHit()).toBe(false);
  });

  test('purge takes a whole URL, and answers in JSON', async () => {
    const { stdout, invalidated } = await invalidatedBy(() => command(['purge', `${app.url}/a`, '--json']));
    expect(JSON.parse(stdout).results).toEqual([
      { name: 'pages', ok: true },
      { name: 'other', ok: true },
    ]);
    expect(invalidated).toEqual(['/a']);
  });

  test.each([
    ['y\n', 0, ['/a', '/b'], /This will invalidate every entry of pages/],
    ['\n', 1, [], /Cancelled/],
    ['', 1, [], /Cancelled/],
    [undefined, 2, [], /pass --yes/],
  ])('flush asks first, and the answer %j exits with %i', async (typed, code, invalidated, message) => {
    const outcome = await invalidatedBy(() => command(['flush', 'pages'], { typed }));
    expect(outcome).toMatchObject({ code, invalidated, stderr: expect.stringMatching(message) });
  });

  test('flush-schema makes the app see a view that was changed by hand', async () => {
    await until(async () => /hit/.test((await fetch(`${app.url}/report`)).headers.get('cache-status')));
    await knex.raw('drop view report');
    await knex.raw('create view report as select 2 as n');
    expect(await read('/report')).toBe('[1]');
    expect(await command(['flush-schema', 'main'])).toEqual({
      code: 0,
      stdout: 'main: schema flushed\n',
      stderr: '',
    });
    expect(await read('/report')).toBe('[2]');
  });

  test('params set, import and purge each change the next page', async () => {
    expect(await read('/title')).toBe('Untitled');
    expect(await command(['params', 'set', 'title', 'Set'])).toMatchObject({ code: 0, stderr: '' });
    expect(await read('/title')).toBe('Set');
    project.write('saved.json', Buffer.from('\ufeff{\r\n"title": "Café"\r\n}', 'utf16le'));
    await command(['params', 'import', 'saved.json', '--yes']);
    expect(await read('/title')).toBe('Café');
    await command(['params', 'purge', 'title', '--yes']);
    expect(await read('/title')).toBe('Untitled');
  });

  test("an invalidation reaches a tiered app's local copies", async () => {
    const tiered = await startApp({ tiered: true });
    try {
      await read('/c', tiered);
      const before = await read('/c', tiered);
      const outcome = await command(['invalidate', 'page:c'], { env: environment({ tiered: true }) });
      expect(outcome.code).toBe(0);
      await until(async () => (await read('/c', tiered)) !== before);
    } finally {
      await tiered.stop();
    }
  });
});
