const { gzipSync } = require('node:zlib');
const express = require('express');
const { createCache } = require('@x/cache-core');
const { pageCache } = require('@x/page-cache');
const { serve } = require('../../../test/support/site');
const { createProject } = require('./support/project');

const entries = (root, tag, urls) =>
  `<?xml version="1.0"?>\n<${root} xmlns="http://www.sitemaps.org/schemas/sitemap/0.9">${urls.map((url) => `<${tag}><loc>\n ${url} </loc></${tag}>`).join('')}</${root}>`;
const sitemap = (...urls) => entries('urlset', 'url', urls);
const index = (...urls) => entries('sitemapindex', 'sitemap', urls);

let project;
let site;
let cache;
let rendered;
let served;

beforeAll(() => (project = createProject({})));
afterAll(() => project.remove());

beforeEach(async () => {
  [cache, rendered, served] = [createCache().on('warning', () => {}), [], {}];
  const app = express().set('trust proxy', 'loopback');
  app.use((req, res, next) => (req.path in served ? res.type('xml').send(served[req.path]) : next()));
  app.get('/uncached', (req, res) => res.send('x'));
  app.use(pageCache({ cache }));
  app.get('/private/:id', (req, res) => res.set('Cache-Control', 'private').send('x'));
  app.get('/away', (req, res) => res.redirect(req.query.to));
  app.get('/broken', (req, res) => res.sendStatus(500));
  app.get('/hangs', () => {});
  app.use((req, res) => {
    rendered.push(`${req.protocol}://${req.headers.host}${req.url}`);
    res.send(`<p>${req.get('accept-language')}`);
  });
  site = await serve(app);
});
afterEach(() => cache.close());

const warm = (args, options) =>
  project.run(['warm', '--origin', `http://127.0.0.1:${site.port}`, ...args], options);
const forHost = (...args) => warm(['--host', 'example.com', ...args]);

test("fills the keys of the visitors' host, and counts what became of each page", async () => {
  await site.get('/b', { host: 'example.com' });
  const { code, stdout, stderr } = await forHost('/', '/b', '/', '/private/1', '/private/2', '/uncached');
  expect(stdout.split('\n')).toEqual([
    expect.stringMatching(
      /^private \(2, such as http:\/\/example.com\/private\/1\): The response says Cache-Control: private/,
    ),
    expect.stringMatching(/^no-page-cache \(1, .*did not pass pageCache/),
    '1 stored, 1 already cached, 3 refused, 0 failed',
    '',
  ]);
  expect([code, stderr]).toEqual([0, expect.stringContaining('Requested 5 of 5 pages')]);
  expect((await site.get('/', { host: 'example.com' })).hit).toBe(true);
});

test('sends the scheme and the headers that visitors would', async () => {
  await warm(['--host', 'https://example.com', '--header', 'Accept-Language: de', '/a']);
  const visitor = { host: 'example.com', 'x-forwarded-proto': 'https', 'accept-language': 'de' };
  expect(await site.get('/a', visitor)).toMatchObject({ hit: true, text: '<p>de' });
});

test('goes on after a page that fails or hangs, and exits with 1', async () => {
  const { code, stdout } = await forHost('--json', '--timeout', '2s', '/broken', '/hangs', '/fine');
  expect([code, JSON.parse(stdout)]).toMatchObject([
    1,
    {
      stored: 1,
      failures: [
        { url: 'http://example.com/broken', error: 'the app answered 500' },
        { url: 'http://example.com/hangs', error: 'no complete answer within 2000 ms' },
      ],
    },
  ]);
});

test('reads files as people save them', async () => {
  const list = '\ufeff/a\r\n\r\n# old\r\n  https://example.com/b?x=1#top \r\n/crème brûlée';
  project.write('list.txt', list);
  project.write('wide.txt', Buffer.from('\ufeff/wide\r\n', 'utf16le'));
  const image =
    '<url><image:image><image:loc>/no.png</image:loc></image:image><loc><![CDATA[/d?a&b]]></loc></url>';
  const xml = sitemap('http://example.com/c?a=1&amp;b=&#50;').replace(
    '</urlset>',
    `<!-- <url><loc>/no</loc></url> -->${image}$&`,
  );
  project.write('map.xml.gz', gzipSync(`\ufeff${xml}`));
  expect(
    (await warm(['--host', 'example.com', 'list.txt', 'wide.txt', 'map.xml.gz', '-'], { input: '/piped' }))
      .code,
  ).toBe(0);
  const paths = ['/a', '/c?a=1&b=2', '/cr%C3%A8me%20br%C3%BBl%C3%A9e', '/d?a&b', '/piped', '/wide'];
  expect(rendered.sort()).toEqual([
    ...paths.map((path) => `http://example.com${path}`),
    'https://example.com/b?x=1',
  ]);
});

test("fetches an index's sitemaps from the origin, each once, and takes a feed for a page", async () => {
  served = {
    '/sitemap.xml': index('https://example.com/one.xml.gz', 'https://example.com/sitemap.xml', '/cut.xml'),
    '/one.xml.gz': gzipSync(sitemap('https://example.com/a')),
    '/cut.xml': sitemap('/b').slice(0, -9),
  };
  const { stdout, stderr } = await forHost('/sitemap.xml', '/feed.xml');
  expect(rendered).toEqual(['http://example.com/feed.xml', 'https://example.com/a']);
  expect(stdout).toBe('2 stored, 0 already cached, 0 refused, 1 failed\n');
  expect(stderr).toContain('/cut.xml: the sitemap is cut off');
});

test('connects to nothing but the origin', async () => {
  const other = await serve((req, res) => res.end());
  const connected = jest.fn();
  other.server.on('connection', connected);
  const elsewhere = `http://127.0.0.1:${other.port}`;
  project.write('index.xml', index(`${elsewhere}/pages`));
  served = { '/pages': sitemap(`${elsewhere}/a`, `/away?to=${elsewhere}`) };
  expect((await warm(['index.xml'])).stdout).toContain('1 stored, 0 already cached, 1 refused');
  expect((await forHost('/', `${elsewhere}/b`)).stderr).toContain(
    `Skipped 1 on other hosts than --host, such as ${elsewhere}/b`,
  );
  expect(rendered).toEqual([`${elsewhere}/a`, 'http://example.com/']);
  expect(connected).not.toHaveBeenCalled();
});

test.each([
  [['/', 'bad.txt'], '/a\n\nexample.com/b', /bad.txt: line 3: "example.com\/b" is neither a path nor/],
  [['bad.txt'], '<html></html>', /neither a sitemap nor a list/],
  [['bad.txt'], gzipSync('/a').subarray(0, 12), /gzip data is damaged/],
  [['bad.txt'], gzipSync(Buffer.alloc(51 * 2 ** 20), { level: 1 }), /larger than the limit of 50 MB/],
  [['bad.txt'], '\n', /no page to request/],
  [['missing.txt'], '', /missing.txt is not a file, a path/],
  [['--origin', '127.0.0.1:3000', '/'], '', /--origin takes a URL/],
  [['--concurrency', '0', '/'], '', /whole number from 1 to 100/],
])('refuses %p before any request (%#)', async (args, content, message) => {
  project.write('bad.txt', content);
  expect(await forHost(...args)).toMatchObject({ code: 2, stderr: expect.stringMatching(message) });
  expect(rendered).toEqual([]);
});
