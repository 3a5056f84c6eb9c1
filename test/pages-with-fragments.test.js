const compression = require('compression');
const session = require('express-session');
const { createCache } = require('@x/cache-core');
const { dynamic, fragment, fragmentCache } = require('@x/fragment');
const { pageCache } = require('@x/page-cache');
const { HOSTS } = require('./support/frameworks');
const { serve } = require('./support/site');

const as = (name) => ({ 'x-who': name, 'accept-encoding': 'gzip' });
const whoIs = (req) => req.headers['x-who'];

describe.each(HOSTS)('on %s', (_, build) => {
  describe.each(['pageCache', 'fragmentCache'])('with %s first', (first) => {
    async function start(handler, before = []) {
      const cache = createCache({ factors: { who: whoIs } });
      const warnings = [];
      cache.on('warning', ({ code }) => warnings.push(code));
      const who = (req, res) => res.setHeader('Set-Cookie', `seen=${whoIs(req)}`) && whoIs(req);
      const both = [pageCache({ cache, shared: true }), fragmentCache({ cache, dynamic: { who } })];
      if (first === 'fragmentCache') both.reverse();
      const steps = [...before, ...both, compression({ threshold: 0 }), (req, res) => handler(req, res)];
      return { ...(await serve(build(steps))), warnings };
    }

    test('a hole that is placed among the arguments of end() is filled, before the headers go out', async () => {
      const site = await start((req, res) =>
        res.writeHead(200, { 'Content-Type': 'text/html' }).end(`Hi ${dynamic('who')}`),
      );
      for (const [name, hit] of [
        ['ann', false],
        ['bob', true],
      ]) {
        const headers = { 'cache-control': 'private', 'set-cookie': [`seen=${name}`] };
        expect(await site.get('/', as(name))).toMatchObject({ hit, text: `Hi ${name}`, headers });
      }
    });

    const byHeader = (name) => (req) => req.headers[name];
    test.each([
      ['a factor', () => ({ varyBy: ['who'] }), true],
      ['a session function', () => ({ varyBySession: whoIs }), true],
      ['a session function that is made anew', () => ({ varyBySession: byHeader('x-who') }), true],
      ['a closure over the request', (req) => ({ varyBySession: () => whoIs(req) }), false],
      [
        'a closure that ignores its argument',
        (req) => ({ varyBySession: (other) => (void other, whoIs(req)) }),
        false,
      ],
      ['a variations function', () => ({ variations: whoIs }), false],
    ])('each visitor gets their own page when a fragment varies by %s', async (_, optionsFor, isStored) => {
      const site = await start(async (req, res) =>
        res.end(await fragment('name', optionsFor(req), () => whoIs(req))),
      );
      for (const hit of [false, isStored]) {
        for (const name of ['ann', 'bob'])
          expect(await site.get('/', as(name))).toMatchObject({ hit, text: name });
      }
      expect(site.warnings).toEqual(isStored ? [] : ['inner-variations']);
    });

    test("a fragment's session makes the page private, and credentials without one never share it", async () => {
      const sessions = session({ secret: 'test', resave: false, saveUninitialized: true });
      const site = await start(
        async (req, res) => res.end(await fragment('name', { varyBySession: true }, () => whoIs(req))),
        [(req, res, next) => (req.headers.authorization ? next() : sessions(req, res, next))],
      );
      const cookie = (await site.get('/', as('ann'))).headers['set-cookie'][0].split(';')[0];
      expect(await site.get('/', { ...as('ann'), cookie })).toMatchObject({
        hit: true,
        text: 'ann',
        headers: { 'cache-control': 'private' },
      });
      for (const name of ['bob', 'cy'])
        expect(await site.get('/', { ...as(name), authorization: name })).toMatchObject({
          hit: false,
          text: name,
        });
    });
  });
});
