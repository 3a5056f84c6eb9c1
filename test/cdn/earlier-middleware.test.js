const { pageCache, purgePage } = require('@x/page-cache');
const { varnish } = require('@x/page-cache/cdn');
const { describeWith } = require('../support/programs');
const { until } = require('../support/waiting');
const { openCache, useVarnish } = require('./support');

const EXPRESS = { 4: require('express4'), 5: require('express') };

describeWith('varnish', 'what earlier middleware chose for one guest', () => {
  const site = useVarnish();

  describe.each([4, 5])('in Express %i', (major) => {
    /** `choose` gets the value of a request header that is in no `Vary`. */
    function open({ choose = () => {}, page = () => 'page', route = '/menu', options, cdn }) {
      const opened = openCache({ cdn: varnish({ urls: site.urls, timeout: '20s', repeatAfter: 400 }) });
      site.app = EXPRESS[major]()
        .set('trust proxy', true)
        .get(
          route,
          (req, res, next) => (choose(req, res, req.get('x-choice')), next()),
          pageCache({ cache: opened.cache, cdn: { duration: '1d', ...cdn }, ...options }),
          (req, res) => res.send(page(req, res)),
        );
      return opened;
    }
    const hold = (path, headers) => until(async () => (await site.get(path, headers)).isHit);

    /** Express 5 parses the query anew for each read. */
    const setQuery = (req, more) =>
      Object.defineProperty(req, 'query', { value: { ...req.query, ...more }, configurable: true });

    const CHOICES = {
      'response.content-type': { choose: (req, res, choice) => res.type(`text/${choice}`) },
      'response.content-language': { choose: (req, res, choice) => res.set('Content-Language', choice) },
      'response.status': {
        choose: (req, res, choice) => res.status(choice === 'en' ? 203 : 404),
        options: { statuses: [203, 404] },
      },
      'response.locale': {
        choose: (req, res, locale) => Object.assign(res, { locale, __: () => res.locale }),
        page: (req, res) => res.__('Hello'),
      },
      'req.params': {
        choose: (req, res, choice) => (req.params.lang = choice),
        page: (req) => req.params.lang,
      },
      'req.body': { choose: (req, res, lang) => (req.body = { lang }), page: (req) => req.body.lang },
      'req.client': { choose: (req, res, choice) => (req.client = choice), page: (req) => req.client },
      'req.query': { choose: (req, res, lang) => setQuery(req, { lang }), page: (req) => req.query.lang },
      'header.x-language': {
        choose: (req, res, choice) => (req.headers['x-language'] = choice),
        page: (req) => req.get('x-language'),
      },
      'header.accept-language': {
        choose: (req, res, choice) => (req.headers['accept-language'] = choice),
        page: (req) => req.acceptsLanguages('en', 'de'),
      },
    };
    const view = async (choice) => {
      const { status, text, headers } = await site.get('/menu', {
        'x-choice': choice,
        'accept-language': 'en',
      });
      return JSON.stringify([status, text, headers['content-type'], headers['content-language']]);
    };

    test.each(Object.keys(CHOICES))('is not served to another: %s', async (name) => {
      const { warnings } = open(CHOICES[name]);
      const first = [await view('de'), await view('de'), await view('de')];
      expect(first).not.toContain(await view('en'));
      expect(warnings.map(({ message }) => message)).toEqual([expect.stringContaining(`depends on ${name}`)]);
    });

    test.each(Object.keys(CHOICES))('is offered at the word of the app: %s', async (name) => {
      const { warnings } = open({ ...CHOICES[name], cdn: { ignoreInputs: [name] } });
      await hold('/menu', { 'x-choice': 'de' });
      expect(warnings).toEqual([]);
    });

    test.each([
      ['parameters of the route', '/v2/caf%C3%A9-7.json', { route: '/v:version/:name-:id.:type' }],
      ['a wildcard', '/files/a/b', { route: major === 4 ? '/files/*' : '/files/*path' }],
      ['a parameter made a number', '/7', { route: '/:id', choose: (req) => (req.params.id *= 1) }],
      ['a nested query', '/menu?a[b]=1&c=2&c=3', { page: (req) => req.query }],
      ['a query that it does not read', '/menu', { choose: (req) => setQuery(req, { limit: 10 }) }],
      ['a header that it does not read', '/menu', { choose: (req) => (req.headers['x-start'] = '1') }],
      ['a repeated header', '/menu', { page: (req) => req.get('x-list') }],
      ['an empty body', '/menu', { choose: (req) => (req.body = {}) }],
    ])('leaves a page with %s offered', async (_, path, app) => {
      const { warnings } = open(app);
      await hold(path, { 'x-list': ['a', 'b'] });
      expect(warnings).toEqual([]);
    });

    test('a page for a forwarded host is not kept for the host that the request named', async () => {
      const { cache } = open({});
      await hold('/menu', { 'x-forwarded-host': 'other.test' });
      await purgePage(cache, `http://${site.host}/menu`);
      expect((await site.get('/menu')).isHit).toBe(false);
    });
  });
});
