// `variations: [user.role]` is a value by the time we get it, and some engines can write nothing else.
const { pageCache } = require('@x/page-cache');
const { ENGINES, engineNamed } = require('./support/engines.js');
const { site, STORES } = require('./support/site.js');

const EJS = engineNamed('EJS 7');
const nav = (by, ...shown) => [
  {
    fragment: 'nav',
    by: [by],
    body: [{ call: 'note', args: ['"ran"'] }, ...shown.map((print) => ({ print }))],
  },
];

async function visits({ get }, users, locals = {}) {
  const texts = [];
  for (const user of users) texts.push(await get('page', locals, { user }));
  return texts;
}

test.each(ENGINES)('in $name, a fragment may show the property that it varies by', async (engine) => {
  const app = await site(engine, { page: nav('user.role', 'user.role') });
  expect(await visits(app, ['ann', 'bob'])).toEqual(['member', 'member']);
  expect([app.notes.length, app.warnings]).toEqual([1, []]);
});

test('it may show no other', async () => {
  const app = await site(EJS, { page: nav('user.role', 'user.role', 'user.name') });
  expect(await visits(app, ['ann', 'bob'])).toEqual(['memberann', 'memberbob']);
  expect(app.warnings.map(({ message }) => message)).toEqual([expect.stringContaining('req.user.name')]);
});

test.each(STORES)(
  'a value that is equal by chance goes to nobody else, on a %s store',
  async (kind, create) => {
    const app = await site(EJS, { page: nav('topic', 'user.name') }, { store: create() });
    expect(await visits(app, ['ann', 'bob', 'ann'], { topic: 'ann' })).toEqual(['ann', 'bob', 'ann']);
  },
);

test('a shared page around it has read the user for the variations, and is not stored', async () => {
  const before = [(cache) => pageCache({ cache, shared: true })];
  const app = await site(EJS, { page: nav('user.name', 'user.name') }, { before });
  expect(await visits(app, ['ann', 'bob', 'ann'])).toEqual(['ann', 'bob', 'ann']);
  expect(app.warnings.map(({ message }) => message)).toEqual([expect.stringContaining('shared page')]);
});

test('a guest is not taken for a user who lacks the property', async () => {
  const page =
    "<% fragment('nav', { variations: [userNow()?.plan] }, () => { %>" +
    "<%= userNow() ? (userNow().plan ?? 'free') : 'Guest' %><% }) %>";
  const helper = () => (req, res, next) => {
    if (req.user) req.user.plan = undefined;
    res.locals.userNow = () => req.user;
    delete res.locals.user;
    next();
  };
  const app = await site(EJS, { page }, { before: [helper] });
  expect(await visits(app, ['ann', '', 'bob'])).toEqual(['free', 'Guest', 'free']);
  expect(app.warnings).toEqual([]);
});
