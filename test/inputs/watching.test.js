// Watching changes nothing that the app can see.
const { inspect } = require('node:util');
const { fragment, fragmentCache } = require('@x/fragment');
const mongoose = require('mongoose');
const mongoose5 = require('mongoose5');
const { as, each, sessions, siteOf, whoOf } = require('./support');

class User {
  name = 'Ann';
  roles = ['editor'];
}

test('the objects keep their identity, class, keys, JSON and printed form', async () => {
  const describe = (req, res) => {
    const objects = [req.user, req.shop, req.shop.tags, req.session, res.locals];
    const looks = [...objects, req.headers].map((object) => [
      Object.keys(object),
      JSON.stringify(object),
      inspect(object),
    ]);
    return {
      objects,
      looks: [
        looks,
        Object.keys(req.shop),
        structuredClone(req.shop),
        'auth' in req,
        req.user instanceof User,
      ],
    };
  };
  let before, during;
  const decorate = (req, res) => {
    Object.assign(req, { user: new User(), shop: { tags: ['a'], open: true } });
    res.locals.user = req.user;
    before = describe(req, res);
  };
  const site = await siteOf((req, res) => (during = describe(req, res)), {
    before: [sessions(), each(decorate)],
    options: { shared: 'auto' },
  });
  expect((await site.get('/')).cacheStatus).toContain('stored');
  expect(during.looks).toEqual(before.looks);
  during.objects.forEach((object, at) => expect(object).toBe(before.objects[at]));
});

test('they are ordinary again afterwards, with every change that was made', async () => {
  const shop = { kept: 1, changed: 1, deleted: 1, list: [3, 1, 2] };
  const user = new User();
  let request;
  const site = await siteOf(
    (req) => {
      Object.assign(req.shop, { changed: 2, added: 3 }).list.sort().shift();
      delete req.shop.deleted;
    },
    { before: [each((req) => (request = Object.assign(req, { shop, user })))], options: { shared: 'auto' } },
  );
  await site.get('/');
  expect(Object.getOwnPropertyDescriptors(shop)).toEqual(
    Object.getOwnPropertyDescriptors({ kept: 1, changed: 2, list: [2, 3], added: 3 }),
  );
  expect(Object.getOwnPropertyDescriptor(shop.list, 0).value).toBe(2);
  expect(Object.getPrototypeOf(user)).toBe(User.prototype);
  expect(Object.getPrototypeOf(request)).toBe(request.app.request);
  expect(structuredClone(request.headers).host).toBe('site.test');
  expect(Object.hasOwn(request, 'ip')).toBe(false);
});

test('two requests can share an object, and each is judged by its own reads', async () => {
  const user = new User();
  let release;
  const quietHasEnded = new Promise((resolve) => (release = resolve));
  const site = await siteOf(
    async (req, res) =>
      req.url === '/quiet' ? (res.on('finish', release), 'quiet') : (await quietHasEnded, user.name),
    {
      before: [each((req) => (req.user = user))],
      options: { shared: true },
    },
  );
  const [loud, quiet] = await Promise.all([site.get('/loud'), site.get('/quiet')]);
  expect([loud.cacheStatus, quiet.cacheStatus]).toEqual([
    expect.stringContaining('leak-guard'),
    expect.stringContaining('stored'),
  ]);
  expect(Object.getOwnPropertyDescriptor(user, 'name').value).toBe('Ann');
});

test('a fragment that is still rendering when its response has ended is still watched', async () => {
  const rendered = [];
  const show = (req, res) => {
    const ended = new Promise((resolve) => res.on('close', resolve));
    rendered.push(fragment('f', async () => (await ended, req.shop.code)));
  };
  const site = await siteOf(show, {
    before: (cache) => [each((req) => (req.shop = { code: whoOf(req) })), fragmentCache({ cache })],
    options: { enabled: false },
  });
  for (const who of ['a', 'b']) {
    await site.get('/', as(who));
    expect(await rendered.at(-1)).toBe(who);
  }
});

describe.each([
  ['Mongoose', mongoose],
  ['Mongoose 5', mongoose5],
])('a user of %s', (_, { Mongoose }) => {
  const library = new Mongoose();
  const schema = new library.Schema(
    { name: String, role: String, prefs: { theme: String }, tags: [String] },
    { toJSON: { transform: () => ({}) } },
  );
  const Person = library.model('Person', schema);
  const logIn = each(
    (req) =>
      (req.user = Person.hydrate({
        name: whoOf(req),
        role: 'member',
        prefs: { theme: whoOf(req) },
        tags: [whoOf(req)],
      })),
  );
  const visits = ['ann', 'bob', 'ann'].map(as);

  test.each([
    ['a field', (user) => user.name],
    ['a nested field', (user) => user.prefs.theme],
    ['a list', (user) => user.tags[0]],
    ['get()', (user) => user.get('name')],
    ['toObject()', (user) => user.toObject().name],
    ['_doc', (user) => user._doc.name],
  ])('is keyed by %s', async (_, read) => {
    const site = await siteOf((req) => read(req.user), { before: [logIn], options: { shared: 'auto' } });
    expect(await site.texts(...visits)).toEqual(['ann', 'bob', 'hit ann']);
  });

  test('shares a page that reads only what members have in common', async () => {
    const site = await siteOf((req) => req.user.role, { before: [logIn], options: { shared: 'auto' } });
    expect(await site.texts(...visits)).toEqual(['member', 'hit member', 'hit member']);
  });

  test('is named by its field in a warning', async () => {
    const site = await siteOf((req) => req.user.name, { before: [logIn], options: { shared: true } });
    await site.texts(as('ann'));
    expect(site.warnings).toEqual([
      expect.stringMatching(/reads req\.user\.name outside a hole \(at .*watching\.test\.js:\d+\)/),
    ]);
  });
});
