// What is copied while a page renders: the arguments of holes, and the request's watched objects.
const { dynamic, fragmentCache } = require('@x/fragment');
const mongoose5 = require('mongoose5');
const { each, siteOf } = require('./support');

class Account {
  name = 'ann';
  toJSON() {
    return {};
  }
}
class Price {
  cents = 250;
  get euros() {
    return this.cents / 100;
  }
  toJSON() {
    return this.cents;
  }
}
const Post = mongoose5.model('Post', new mongoose5.Schema({ tags: [String] }));
const link = () => new URL('http://site.test/a?b=1');

/** A page that is one hole, which shows `show(argument)`. */
const holeSite = (argumentOf, show) =>
  siteOf((req) => dynamic('show', argumentOf(req)), {
    before: (cache) => [
      each((req) => Object.assign(req, { shop: { code: 'de' }, link: link() })),
      fragmentCache({ cache, dynamic: { show: (req, res, argument) => show(argument) } }),
    ],
  });

describe("a hole's argument", () => {
  test.each([
    ['a date', () => new Date(7), (date) => date.getTime(), '7'],
    ['a URL', link, (url) => url.searchParams.get('b'), '1'],
    ['a URL inside plain data', () => ({ links: [link()] }), ({ links }) => links[0].pathname, '/a'],
    ['a URL that is on the request', (req) => req.link, (url) => url.pathname, '/a'],
    ['an object of the request', (req) => req.shop, (shop) => shop.code, 'de'],
    ['the headers', (req) => req.headers, (headers) => headers['x-theme'], 'dark'],
    ['data with the headers', ({ headers }) => ({ headers }), ({ headers }) => headers['x-theme'], 'dark'],
  ])('comes whole if it is %s', async (_, argumentOf, show, text) => {
    const { texts, warnings } = await holeSite(argumentOf, show);
    const headers = { 'x-theme': 'dark' };
    expect([await texts(headers, headers), warnings]).toEqual([[text, `hit ${text}`], []]);
  });

  test.each([
    ['Account', () => new Account(), (account) => account.name, 'ann'],
    ['Price', () => ({ price: new Price() }), ({ price }) => price.cents, '250'],
    ['CoreMongooseArray', () => new Post({ tags: ['a', 'b'] }).tags, (tags) => tags.join(), 'a,b'],
  ])('comes as its own fields, with a warning, if it holds %s', async (name, argumentOf, show, text) => {
    const { texts, warnings } = await holeSite(argumentOf, show);
    expect(await texts({}, {})).toEqual([text, `hit ${text}`]);
    expect(warnings).toEqual([expect.stringMatching(new RegExp(`hole "show".*instance of ${name}`))]);
  });
});

test('the headers can be stored in a value, and a copy of them can be cloned', async () => {
  const site = await siteOf(async ({ headers }) => {
    await site.cache.set('last', { headers });
    return structuredClone({ ...headers }).host === headers.host;
  });
  expect(await site.texts({ 'x-theme': 'dark' })).toEqual(['true']);
  expect(await site.cache.get('last')).toMatchObject({ headers: { 'x-theme': 'dark' } });
});
