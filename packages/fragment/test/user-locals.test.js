// A template can test `res.locals.user` without reading a field of it.
const { pageCache } = require('@x/page-cache');
const { ENGINES, engineNamed } = require('./support/engines.js');
const { site } = require('./support/site.js');

const userInLocals = () => (req, res, next) => {
  res.locals.user = req.user;
  next();
};
const ignoreInputs = ['locals.user'];
const pages = (cache) => pageCache({ cache, shared: true });

/** `yes`, an expression, for a user, and 'Guest' otherwise. */
const ifUser = {
  ejs: (yes) => `<%= user ? ${yes} : 'Guest' %>`,
  eta: (yes) => `<%= it.user ? ${yes.replace('user', 'it.user')} : 'Guest' %>`,
  pug: (yes) => `= user ? ${yes} : 'Guest'`,
  hbs: (yes) => `{{#if user}}{{#with ${yes}}}{{this}}{{/with}}{{else}}Guest{{/if}}`,
  njk: (yes) => `{{ ${yes} if user else 'Guest' }}`,
  liquid: (yes) => `{% if user %}{{ ${yes} }}{% else %}Guest{% endif %}`,
};

async function visits({ get }, users) {
  const texts = [];
  for (const user of users) texts.push(await get('page', {}, { user }));
  return texts;
}

describe.each([
  ['a fragment', (body) => [{ fragment: 'nav', body }], [userInLocals]],
  ['a shared page', (body) => body, [userInLocals, pages]],
])('%s', (level, wrap, before) => {
  // Liquid's `render`, which the dialect writes, would hide the locals from the file.
  const pageIn = ({ name }) =>
    wrap([{ call: 'note', args: ['"ran"'] }, name === 'Liquid' ? "{% include 'nav' %}" : { include: 'nav' }]);

  describe.each(ENGINES)('in $name', (engine) => {
    test('that names the user is caught although a guest came first', async () => {
      const views = { page: pageIn(engine), nav: ifUser[engine.extension]('user.name') };
      const app = await site(engine, views, { before });
      expect(await visits(app, ['', 'ann', 'bob', ''])).toEqual(['Guest', 'ann', 'bob', 'Guest']);
      expect(app.warnings.map(({ message }) => message)).toEqual([expect.stringContaining('req.user.name')]);
    });

    test('that only tests for a user has one copy for users and one for guests', async () => {
      const views = { page: pageIn(engine), nav: ifUser[engine.extension]('"Member"') };
      const app = await site(engine, views, { before, viewCache: false });
      expect(await visits(app, ['ann', '', 'bob', ''])).toEqual(['Member', 'Guest', 'Member', 'Guest']);
      expect([app.notes.length, app.warnings]).toEqual([2, []]);
    });
  });

  test('that ignores the local has one copy for all', async () => {
    const engine = engineNamed('EJS 7');
    const app = await site(
      engine,
      { page: pageIn(engine), nav: ["<% const kind = 'user' %>", { hole: 'who' }] },
      {
        before: [
          userInLocals,
          ...(level === 'a fragment' ? [] : [(cache) => pageCache({ cache, shared: true, ignoreInputs })]),
        ],
        viewCache: false,
        options: { ignoreInputs },
      },
    );
    expect(await visits(app, ['', 'ann', 'bob'])).toEqual(['Guest', 'ann', 'bob']);
    expect(app.notes).toHaveLength(1);
  });
});
