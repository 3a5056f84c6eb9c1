const { randomBytes } = require('node:crypto');
const zlib = require('node:zlib');
const compression = require('compression');
const fc = require('fast-check');
const { remoteStore } = require('../../../test/support/stores');
const { until } = require('../../../test/support/waiting');
const { acceptedCodings } = require('../dist/page/compression/codings');
const { compressed } = require('../dist/page/compression/jobs');
const { deflateTexts, inflateTexts, stitch } = require('../dist/page/compression/stitch');
const { html, onEachFramework, PAGE } = require('./support');

const accepting = (codings) => (codings ? { 'accept-encoding': codings } : {});
const PLACES = {
  alone: () => ({}),
  before: () => ({ before: [compression()] }),
  after: () => ({ after: [compression()] }),
};

onEachFramework((start) => {
  describe.each(Object.keys(PLACES))('with compression() %s', (place) => {
    test.each(['gzip', 'br', undefined])(
      'one entry serves every client, after a miss that took %s',
      async (first) => {
        const site = await start((req, res) => html(res, PAGE, { ETag: '"v1"' }), PLACES[place]());
        expect((await site.get('/', accepting(first))).text).toBe(PAGE);
        const strong = [];
        for (const coding of ['gzip', undefined, 'br', 'gzip']) {
          const { hit, text, headers, raw } = await site.get('/', accepting(coding));
          expect([hit, text, headers['content-encoding']]).toEqual([true, PAGE, coding]);
          expect(headers).toMatchObject({ vary: 'Accept-Encoding', 'content-length': String(raw.length) });
          if (!headers.etag.startsWith('W/')) strong.push(coding);
          expect((await site.get('/', { ...accepting(coding), 'if-none-match': headers.etag })).status).toBe(
            304,
          );
        }
        expect(strong.filter(Boolean)).toEqual([]);
      },
    );

    test('compress: false still gives each client what it can read', async () => {
      const site = await start((req, res) => html(res, PAGE), { ...PLACES[place](), compress: false });
      for (const coding of ['gzip', undefined, 'gzip', undefined]) {
        const { text, headers } = await site.get('/', accepting(coding));
        expect([text, headers['content-encoding']]).toEqual([PAGE, place === 'alone' ? undefined : coding]);
      }
      expect(site.runs).toBe(place === 'after' ? 2 : 1);
    });
  });

  test.each([
    ['before', true],
    ['before', false],
    ['after', true],
  ])(
    'with compression() %s and compress: %s, no encoded copy has the strong ETag',
    async (place, compress) => {
      const handler = (req, res) => html(res, PAGE, { ETag: '"a"' });
      const site = await start(handler, { [place]: [compression()], compress });
      const copies = [];
      for (const coding of ['gzip', 'gzip', 'deflate'])
        copies.push((await site.get('/', accepting(coding))).headers);
      expect(copies.map(({ etag }) => etag)).toEqual(['W/"a"', 'W/"a"', 'W/"a"']);
    },
  );

  test.each([
    ['small', 'tiny', {}],
    ['not text', PAGE, { 'Content-Type': 'image/png' }],
    ['sent with its digest', PAGE, { 'Content-Digest': 'sha-256=:AA==:' }],
    ['marked no-transform', PAGE, { 'Cache-Control': 'no-transform' }],
  ])('a page that is %s is sent as it is', async (_, body, headers) => {
    const site = await start((req, res) => html(res, body, headers));
    await site.get('/');
    expect(await site.get('/', accepting('gzip'))).toMatchObject({ hit: true, raw: Buffer.from(body) });
  });

  test('a body in a coding that we lack is only replayed to clients like the first', async () => {
    const site = await start((req, res) =>
      req.headers['accept-encoding']
        ? html(res, 'packed', { 'Content-Encoding': 'other' })
        : html(res, 'plain'),
    );
    await site.get('/', accepting('other'));
    expect(await site.get('/')).toMatchObject({ hit: false, text: 'plain' });
    expect(await site.get('/', accepting('other'))).toMatchObject({ hit: true, text: 'packed' });
  });

  test('a small body that decodes to more than the limit is not stored', async () => {
    const packed = zlib.gzipSync('x'.repeat(100_000));
    const site = await start((req, res) => html(res, packed, { 'Content-Encoding': 'gzip' }), {
      maxBodySize: '10kb',
    });
    await site.get('/', accepting('gzip'));
    expect((await site.get('/', accepting('gzip'))).hit).toBe(false);
  });

  test('a remote entry is compressed once, and then moves few bytes', async () => {
    const sizes = [];
    const store = remoteStore((name, [items], proceed) => {
      for (const { key, value } of name === 'swap' ? items : [])
        if (key.includes('#xc:page:')) sizes.push(value.length);
      return proceed();
    });
    const site = await start((req, res) => html(res, PAGE), { using: { store, timeout: '10s' } });
    await site.get('/');
    await Promise.all(Array.from({ length: 5 }, () => site.get('/', accepting('gzip'))));
    await until(() => sizes.length > 1);
    for (const coding of ['br', 'gzip', undefined])
      expect(await site.get('/', accepting(coding))).toMatchObject({ hit: true, text: PAGE });
    expect(sizes).toHaveLength(2);
    expect(sizes[1]).toBeLessThan(sizes[0] / 3);
  });
});

test.each([
  ['gzip, deflate, br, zstd', ['br', 'gzip']],
  ['GZIP;q=1, br;q=0.5', ['gzip', 'br']],
  ['gzip;q=0, *', ['br']],
  ['identity, gzip;q=0.5', []],
  ['gzip;q=high', []],
  [';;,=', []],
])('Accept-Encoding: %s allows %j', (header, codings) => {
  expect(acceptedCodings(header)).toEqual(codings);
});

test('the queue of compression jobs is bounded, and what does not fit is sent plain', async () => {
  const work = [];
  const core = { inBackground: (job) => work.push(job), writer: { amend: async () => ({}) } };
  const entries = Array.from({ length: 100 }, (_, id) => ({
    id: `queued-${id}`,
    meta: { codings: ['identity'] },
    bodies: [Buffer.from(PAGE)],
  }));
  const pages = await Promise.all(entries.map((entry) => compressed(core, 'key', entry)));
  await Promise.all(work);
  expect(pages.filter((page) => page.meta.compressed)).toHaveLength(32);
  expect(pages[99]).toBe(entries[99]);
  expect((await compressed(core, 'key', entries[99])).meta.compressed).toBe(true);
});

test('stitched gzip decodes to the texts and values, whatever their sizes', async () => {
  const text = fc.oneof(
    fc.string({ unit: 'grapheme' }),
    fc.constantFrom('', PAGE, randomBytes(70_000).toString('hex')),
  );
  const check = async (pairs, last) => {
    const texts = [...pairs.map(([piece]) => piece), last].map((piece) => Buffer.from(piece));
    const [parts, deflated] = await deflateTexts(texts);
    const gzip = stitch(
      parts,
      { deflated, lengths: texts.map(({ length }) => length) },
      pairs.map(([, value]) => value),
    );
    expect(String(zlib.gunzipSync(gzip))).toBe(pairs.flat().join('') + last);
    expect((await inflateTexts(parts)).equals(Buffer.concat(texts))).toBe(true);
  };
  await fc.assert(fc.asyncProperty(fc.array(fc.tuple(text, text), { maxLength: 5 }), text, check), {
    seed: 7,
    numRuns: 60,
  });
});
